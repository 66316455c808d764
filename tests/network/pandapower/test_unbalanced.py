"""Unbalanced pandapower nets against runpp_3ph."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import run_control
from scenes import levels

import vvc_fast as vvc

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def net_with(vector_group="Dyn"):
    net = pp.create_empty_network(sn_mva=0.1)
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=50, rx_max=0.2, r0x0_max=0.3, x0x_max=1.5)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    shift = 0 if vector_group == "YNyn" else 150
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.25, 20, 0.4, 1, 4, 0.5, 0.3, shift, vector_group=vector_group, **zero
    )
    for start, end in ((1, 2), (2, 3), (2, 4)):
        pp.create_line_from_parameters(
            net, start, end, 0.15, 0.32, 0.08, 200, 0.15, r0_ohm_per_km=1.2, x0_ohm_per_km=0.3, c0_nf_per_km=100
        )
    pp.create_load(net, 2, 0.012, 0.004)
    pp.create_load(net, 4, 0.006, 0.001, type="delta", scaling=0.5)
    pp.create_asymmetric_load(net, 3, 0.004, 0.001, 0, 0.001, 0.0008, 0, name="farm")
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.008, sn_mva=0.01)
    pp.create_asymmetric_sgen(net, 4, p_a_mw=0.005, sn_mva=0.006)
    return net


def gap_pu(net, vm_pu):
    pp.runpp_3ph(net, numba=False)
    volts = {
        number: net.res_bus_3ph[f"vm_{phase}_pu"] * np.exp(1j * np.radians(net.res_bus_3ph[f"va_{phase}_degree"]))
        for number, phase in enumerate("abc", 1)
    }

    def across(label):
        bus, one, *other = map(int, label.split("."))
        return abs(volts[one][bus] - volts[other[0]][bus]) / 3**0.5 if other else abs(volts[one][bus])

    return max(abs(across(label) - value) for label, value in vm_pu.items())


@pytest.mark.parametrize("vector_group", ["Dyn", "YNyn", "Yzn"])
def test_voltages_and_loading_match(vector_group):
    net = net_with(vector_group)
    feeder = vvc.Feeder.from_pandapower(net, unbalanced=True)
    assert feeder.inverters["bus"].tolist() == ["3.2", "4.1"]
    assert gap_pu(net, feeder.power_flow().vm_pu.iloc[0]) < 1e-6
    summary = vvc.simulate(feeder, levels([1.0] * 2, 1.0, "5s"), vvc.NoControl(), protection=None).summary
    assert summary["max_line_loading_percent"] == pytest.approx(net.res_line_3ph["loading_percent"].max(), rel=1e-3)


def test_open_switches_and_parts_out_of_service_match():
    net = net_with()
    net.line.loc[3], net.line.loc[4] = net.line.loc[2], net.line.loc[2]
    net.line.loc[3, "from_bus"], net.line.loc[2, "in_service"] = 3, False
    pp.create_switch(net, 4, 3, "l", closed=False)
    pp.create_load(net, pp.create_bus(net, 0.4, in_service=False), 0.01)
    with pytest.warns(vvc.VvcWarning, match="left out"):
        feeder = vvc.Feeder.from_pandapower(net, unbalanced=True)
    assert gap_pu(net, feeder.power_flow().vm_pu.iloc[0]) < 1e-6


def test_asymmetric_elements_take_profiles_control_and_changes():
    net = net_with()
    feeder = vvc.Feeder.from_pandapower(net, unbalanced=True)
    feeder = feeder.with_changes([vvc.Change(time="12:00:05", element="ext_grid", index=0, column="vm_pu", value=1.0)])
    run = vvc.simulate(feeder, levels([0.5] * 2, 1.5, "5s"), vvc.FixedPowerFactor(), trace=vvc.Trace())
    net.ext_grid["vm_pu"], net.asymmetric_load["scaling"], net.load["scaling"] = 1.0, 1.5, net.load["scaling"] * 1.5
    for sgen, phase in enumerate("ba"):
        net.asymmetric_sgen.loc[sgen, [f"p_{phase}_mw", f"q_{phase}_mvar"]] = (
            run.p_mw[sgen].iloc[-1],
            run.q_mvar[sgen].iloc[-1],
        )
    assert run.q_mvar.iloc[-1].max() < 0
    assert gap_pu(net, run.vm_pu.iloc[-1]) < 1e-6


def test_what_runpp_3ph_leaves_out_in_silence_is_kept_or_refused():
    net = net_with()
    pp.create_sgen(net, 2, 0.02, sn_mva=0.025, type="PV")
    pp.create_storage(net, 3, 0.006, 1)
    with pytest.warns(vvc.VvcWarning, match="sgen 0 is taken as wye"):
        feeder = vvc.Feeder.from_pandapower(net, unbalanced=True)
    assert feeder.inverters.index.tolist() == ["0", "asymmetric_0", "asymmetric_1"]
    net.sgen["type"] = "wye"
    pp.create_load(net, 3, 0.006)
    assert gap_pu(net, feeder.power_flow().vm_pu.iloc[0]) < 1e-6
    pp.create_ward(net, 2, 0.01, 0, 0, 0)
    with pytest.raises(vvc.InputError, match="ward 0: runpp_3ph does not model"):
        vvc.Feeder.from_pandapower(net, unbalanced=True)


def test_a_balanced_opening_warns_and_missing_data_are_named():
    net = net_with()
    with pytest.warns(vvc.VvcWarning, match="asymmetric_sgen 0, 1 is spread evenly"):
        vvc.Feeder.from_pandapower(net)
    net.line = net.line.drop(columns="r0_ohm_per_km")
    with pytest.raises(vvc.InputError, match="zero-sequence"):
        vvc.Feeder.from_pandapower(net, unbalanced=True)


def test_the_exported_controller_rests_where_simulate_does_also_once_saved():
    net = net_with()
    pp.create_sgen(net, 2, 0.02, sn_mva=0.025, type="wye")
    feeder = vvc.Feeder.from_pandapower(net, unbalanced=True)
    schedule = vvc.Schedule.constant(eta=0.02, alpha=0.05, base_mva=1, deadband=0.01)
    ours = vvc.simulate(feeder, levels([1.0] * 2, 1.0, "1min"), schedule, protection=None, trace=vvc.Trace(step=119))
    assert ours.summary["curtailed_kwh"] > 0
    schedule.to_pandapower(net, feeder)
    net = pp.from_json_string(pp.to_json(net))
    run_control(net, run=pp.runpp_3ph, numba=False)
    assert net.res_asymmetric_sgen_3ph.at[0, "q_b_mvar"] == pytest.approx(
        ours.q_mvar["asymmetric_0"].iloc[-1], abs=1e-5
    )
    assert net.res_bus_3ph.at[3, "vm_b_pu"] == pytest.approx(ours.vm_pu["3.2"].iloc[-1], abs=2e-5)
    assert net.asymmetric_sgen.at[0, "p_b_mw"] == 0.008
