"""pandapower's tap and shunt controllers against `run_control`, and in time."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
import scenes
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control
from pandapower.control.controller.shunt_control import DiscreteShuntController

import vvc_fast as vvc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def discrete():
    DiscreteTapControl(net := scenes.village_net(), 0, 0.985, 1.005)
    return net


def on_the_low_side():
    (net := scenes.village_net()).trafo[["tap_side", "tap_step_percent", "tap_pos"]] = ["lv", -1.5, -3]
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.0)
    return net


def at_its_stop():
    DiscreteTapControl(net := scenes.village_net(), 0, 0.92, 0.94)
    return net


def continuous():
    ContinuousTapControl(net := scenes.village_net(), 0, 0.995)
    return net


def in_parallel():
    net = scenes.village_net()
    pp.create_transformer(net, 7, 0, "0.4 MVA 20/0.4 kV")
    DiscreteTapControl(net, [0, 1], 0.98, 1.005)
    return net


def in_cascade_with_a_shunt():
    net = discrete()
    net.ext_grid["bus"], net.ext_grid["vm_pu"] = pp.create_bus(net, 110.0), 1.06
    pp.create_transformer3w(net, 8, 7, pp.create_bus(net, 10.0), "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, 9, 12.0, 4.0)
    net.trafo3w["tap_changer_type"] = "Ratio"
    DiscreteTapControl(net, 0, 1.0, 1.02, side="mv", element="trafo3w")
    DiscreteShuntController(net, pp.create_shunt(net, 5, q_mvar=-0.01, p_mw=0.0005, step=4, max_step=4), 1.0, tol=0.02)
    return net


def in_a_mesh():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"], net.sgen["sn_mva"] = True, 1.1 * net.sgen.p_mw
    net.trafo[["tap_min", "tap_max", "tap_neutral", "tap_pos", "tap_step_percent"]] = [-9, 9, 0, 0, 1.25]
    net.trafo[["tap_side", "tap_changer_type"]] = ["hv", "Ratio"]
    DiscreteTapControl(net, 0, 1.02, 1.04)
    DiscreteTapControl(net, 1, 1.01, 1.03)
    return net


def positions_in(net, labels):
    return [net[kind].at[int(at), "step" if kind == "shunt" else "tap_pos"] for kind, at in map(str.split, labels)]


def own_inputs(net, seconds):
    return scenes.levels([1.0] * 2, 1.0, f"{seconds * 500}ms")


@pytest.mark.parametrize(
    "make", [discrete, on_the_low_side, at_its_stop, continuous, in_parallel, in_cascade_with_a_shunt, in_a_mesh]
)
def test_they_rest_where_run_control_leaves_them(make):
    net = make()
    feeder, rested = vvc.Feeder.from_pandapower(net, regulators=True), copy.deepcopy(net)
    run_control(rested, numba=False, tolerance_mva=1e-10)
    flow = feeder.power_flow()
    expected = positions_in(rested, flow.tap_positions)
    assert all(np.not_equal(expected, positions_in(net, flow.tap_positions)))
    np.testing.assert_allclose(flow.tap_positions.iloc[0], expected, atol=1e-4)
    np.testing.assert_allclose(flow.vm_pu.iloc[0], rested.res_bus.vm_pu, atol=2e-6, rtol=0)
    losses_mw = sum(rested[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
    assert flow.losses_mw[0] == pytest.approx(losses_mw, rel=1e-4)

    options = {"protection": None, "trace": vvc.Trace()}
    timed = vvc.simulate(feeder, own_inputs(net, 300), vvc.NoControl(), **options)
    settled = vvc.simulate(feeder, own_inputs(net, 40), vvc.NoControl(), settled=True, **options)
    np.testing.assert_allclose(timed.tap_positions.iloc[-1], expected, atol=1e-4)
    np.testing.assert_allclose(settled.tap_positions.iloc[[0, -1]], [expected] * 2, atol=1e-4)
    assert settled.summary["tap_operations"] == 0
    loading = max(rested[f"res_{kind}"].loading_percent.to_numpy().max(initial=0) for kind in ("trafo", "trafo3w"))
    assert settled.summary["max_trafo_loading_percent"] == pytest.approx(loading, rel=1e-4)


def moves_s(feeder, profiles=None, label="trafo 0"):
    result = vvc.simulate(
        feeder, profiles or scenes.steady(seconds=200), vvc.NoControl(), protection=None, trace=vvc.Trace()
    )
    return (np.flatnonzero(np.diff(result.tap_positions[label])) + 1).tolist()


def test_each_step_waits_for_the_delay():
    assert moves_s(vvc.Feeder.from_pandapower(discrete(), regulators=True)) == [30, 60, 90]
    assert moves_s(vvc.Feeder.from_pandapower(discrete(), regulators=True, regulator_delay_s=7)) == [7, 14, 21]
    added = vvc.Regulator(trafo="Kiosk", vm_pu=0.98, delay_s=20, tap_delay_s=3)
    assert moves_s(vvc.Feeder.from_pandapower(discrete(), regulators=[added])) == [20, 23, 26]


def test_a_return_to_the_band_starts_the_delay_anew():
    source = scenes.series([1.03, 1.03, 0.995, 1.03, 1.03, 1.03, 1.03], "10s")[0]
    profiles = vvc.Profiles(sgen_p_pu=0.5 + 0 * source, load_p_pu=0.1 + 0 * source, source_vm_pu=source)
    assert moves_s(vvc.Feeder.from_pandapower(discrete(), regulators=True), profiles) == [60]


def test_positions_and_timers_outlast_a_change_of_the_network():
    def changed(element, index, column, value):
        change = vvc.Change(time="12:00:45", element=element, index=index, column=column, value=value)
        return vvc.Feeder.from_pandapower(in_parallel(), regulators=True).with_changes([change])

    assert moves_s(changed("trafo", 1, "in_service", False)) == [30, 60, 90]
    assert moves_s(changed("trafo", 1, "in_service", False), label="trafo 1") == [30]
    with pytest.raises(vvc.InputError, match="a regulator sets the tap_pos of trafo 0"):
        changed("trafo", 0, "tap_pos", 1)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_saved_net_keeps_its_regulators_and_runs_no_code(tmp_path, name, monkeypatch):
    net = in_cascade_with_a_shunt()
    expected = vvc.Feeder.from_pandapower(net, regulators=True).power_flow().tap_positions
    scenes.save_net(net, tmp_path / name)
    for kind in (DiscreteTapControl, DiscreteShuntController):
        monkeypatch.setattr(kind, "from_dict", None)
    assert vvc.Feeder.from_file(tmp_path / name, regulators=True).power_flow().tap_positions.equals(expected)
    with pytest.warns(vvc.VvcWarning, match="3 stored controller.* regulators=True"):
        assert vvc.Feeder.from_file(tmp_path / name).power_flow().tap_positions.empty


def test_a_transformer_without_taps_gets_them():
    net = scenes.village_net()
    net.trafo[["tap_min", "tap_max", "tap_neutral", "tap_pos", "tap_step_percent"]] = np.nan
    net.trafo[["tap_side", "tap_changer_type"]] = None
    flow = vvc.Feeder.from_pandapower(net, regulators=[{"trafo": 0, "vm_pu": 0.97}]).power_flow()
    (net := scenes.village_net()).trafo[["tap_pos", "tap_step_percent"]] = [2, 2.5]
    pp.runpp(net, numba=False)
    assert flow.tap_positions.at[0, "trafo 0"] == 2
    np.testing.assert_allclose(flow.vm_pu.iloc[0], net.res_bus.vm_pu, atol=1e-7)


def test_an_unbalanced_net_regulates_the_mean_of_its_phases():
    net = discrete()
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = [100, 0.1, 1, 0.1]
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = [0.8, 0.3, 100]
    zero_sequence = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial", "vector_group"]
    net.trafo[zero_sequence], net.sgen["type"] = [6, 1.44, 100, 0, 0.9, "Dyn"], "wye"
    pp.create_asymmetric_load(net, 4, p_a_mw=0.02)
    feeder = vvc.Feeder.from_pandapower(net, unbalanced=True, regulators=True, watched_buses=["0", "4"])
    flow = feeder.power_flow()
    assert flow.tap_positions.at[0, "trafo 0"] == 2
    net.trafo["tap_pos"] = 2
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph.loc[[0, 4], ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
    np.testing.assert_allclose(flow.vm_pu[[f"{bus}.{k}" for bus in "04" for k in "123"]].iloc[0], expected, atol=1e-6)
    settled = vvc.simulate(feeder, own_inputs(net, 2), vvc.NoControl(), settled=True, protection=None)
    assert settled.summary["max_trafo_loading_percent"] == pytest.approx(net.res_trafo_3ph.loading_percent[0], rel=1e-3)


@pytest.mark.parametrize(
    ("regulators", "message"),
    [
        ("yes", "regulators"),
        ([{"trafo": 5}], "no trafo has the id or name '5'"),
        ([{"trafo": 0, "band": 0.02}], "no key 'band'.*band_pu"),
        ([{"vm_pu": 1.0}], "needs trafo"),
        ([{"trafo": 0, "vm_pu": 230}], "vm_pu of a regulator"),
        ([{"trafo": 0}, {"trafo": "Kiosk"}], "twice"),
    ],
)
def test_bad_regulators_are_named(regulators, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.Feeder.from_pandapower(scenes.village_net(), regulators=regulators)


def test_a_controller_that_cannot_act_is_named():
    (net := discrete()).trafo["tap_changer_type"] = None
    with pytest.warns(vvc.VvcWarning) as notices:
        vvc.Feeder.from_pandapower(net, regulators=True)
    assert "controller of trafo 0 does nothing: it needs tap_changer_type" in str(notices[0].message)
    DiscreteTapControl(net := discrete(), 0, 1.0, 1.02)
    with pytest.raises(vvc.InputError, match="trafo 0 has two controllers"):
        vvc.Feeder.from_pandapower(net, regulators=True)
