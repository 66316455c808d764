"""Design and simulation on each kind of network, and the choice of inverters and buses."""

import network_zoo as zoo
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl

import vvc_fast as vvc


def assert_settles_on_the_droop(result, schedule, net, weights=1.0):
    """Returns the solution of `runpp` at the last row of the traces."""
    reference = zoo.assert_trace_agrees_with_runpp(result, "12:55", net)
    q_mvar = result.q_mvar.iloc[-1]
    vm_pu = reference.res_bus.vm_pu[net.sgen.bus[q_mvar.index]].to_numpy()
    np.testing.assert_allclose(1000 * q_mvar, weights * zoo.droop(schedule) * (1 - vm_pu), rtol=1e-5, atol=1e-4)
    return reference


@pytest.mark.parametrize("kind", [kind for kind in zoo.KINDS if kind != "cigre_mv"])
def test_designed_gains_bring_the_highest_voltage_to_its_limit(kind):
    net = zoo.KINDS[kind][0]()
    feeder = zoo.convert(net)
    limit_pu = feeder.power_flow().vm_pu.max(axis=None) - 0.001
    schedule = zoo.design(feeder, vm_max_pu=limit_pu)
    assert schedule.table.status.tolist() == ["optimal"]
    result = zoo.traced(feeder, schedule)
    reference = assert_settles_on_the_droop(result, schedule, net)
    assert limit_pu - 1e-4 < reference.res_bus.vm_pu.max() <= limit_pu + 1e-7
    assert result.intervals.losses_kwh.iloc[-1] == pytest.approx(500 * zoo.losses_mw(reference), rel=1e-5)
    available_mw = (net.sgen.p_mw * net.sgen.scaling)[feeder.inverters.index]
    np.testing.assert_allclose(result.p_mw.iloc[-1], available_mw, rtol=1e-12)


@pytest.mark.parametrize(
    "kind", ["ring", "fused_buses", "generator", "two_islands", "devices_on_the_source", "unsupplied_parts"]
)
@pytest.mark.filterwarnings("ignore:.*under the AC power flow")
def test_the_linear_design_is_the_flattest_droop_that_keeps_the_limit(kind):
    net = zoo.KINDS[kind][0]()
    feeder, rho = zoo.convert(net), zoo.solved(net).res_bus.vm_pu
    limit_pu, x, buses = rho.max() - 0.002, feeder.reactance_pu_per_mvar(), feeder.inverters.bus
    schedule = zoo.design(feeder, physics="linear", vm_max_pu=limit_pu, xi=1e-8)
    sigma = 1000 / zoo.droop(schedule)[0]
    q_mvar = np.linalg.solve(x.loc[buses] + sigma * np.eye(len(buses)), 1 - rho[buses])
    assert (rho + x @ q_mvar).max() == pytest.approx(limit_pu, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*under the AC power flow")
@pytest.mark.parametrize("make", [zoo.street, zoo.ring])
def test_the_design_does_not_depend_on_the_phase_shift_or_the_power_base(make):
    model = vvc.Gaussian(pv_common=0.05, pv_local=0.02, load_common=0.05, load_local=0.1)
    outcomes = []
    for sn_mva, shift in [(1.0, 0.0), (1.0, 150.0), (0.1, 150.0), (100.0, 150.0)]:
        feeder = vvc.Feeder.from_pandapower(make(sn_mva=sn_mva, shift_degree=shift))
        schedule = vvc.design_gains(feeder, zoo.steady(), model, n_samples=100, vm_max_pu=1.044)
        summary = vvc.simulate(feeder, zoo.steady(), schedule).summary
        outcomes.append([*zoo.droop(schedule), summary["reactive_energy_kvarh"], summary["losses_kwh"]])
    assert min(outcomes[0]) > 1
    np.testing.assert_allclose(outcomes[1:], [outcomes[0]] * 3, rtol=1e-5)


def test_only_the_chosen_inverters_act_and_the_others_keep_their_q():
    net = zoo.street()
    net.sgen.loc[2, ["q_mvar", "sn_mva"]] = [0.005, np.nan]
    feeder = vvc.Feeder.from_pandapower(net, inverters={"far": "B"}.values())
    schedule = zoo.design(feeder)
    result = zoo.traced(feeder, schedule)
    assert result.q_mvar.columns.tolist() == [1]
    reference = assert_settles_on_the_droop(result, schedule, net)
    assert reference.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)


def test_only_watched_buses_are_constrained_and_counted():
    net = zoo.street()
    feeder = vvc.Feeder.from_pandapower(net, watched_buses=["a1", "b2"])
    assert feeder.watched_buses.tolist() == [2, 6]
    assert zoo.design(feeder).table.status[0] == "no_control"
    schedule = zoo.design(feeder, vm_max_pu=1.03)
    result = zoo.traced(feeder, schedule)
    vm_pu = assert_settles_on_the_droop(result, schedule, net).res_bus.vm_pu
    assert vm_pu[2] == pytest.approx(1.03, abs=1e-4) and vm_pu[4] > 1.045
    assert result.summary["vm_max_pu"] < 1.032 and result.summary["violation_share"] < 0.02


def test_reactive_limits_default_to_the_rating_and_never_exceed_it():
    feeder = vvc.Feeder.from_pandapower(
        zoo.street(), ratings_mva={"C": 0.04}, q_max_mvar={"A": 0.01, "B": 1.0}, q_min_mvar={2: -0.02}
    )
    limits = feeder.inverters[["rating_mva", "q_min_mvar", "q_max_mvar"]]
    np.testing.assert_array_equal(limits, [[0.06, -0.01, 0.01], [0.08, -0.08, 0.08], [0.04, -0.02, 0.04]])


def test_reactive_limits_bind_the_design_and_clamp_the_simulation():
    net = zoo.street()
    limited = vvc.Feeder.from_pandapower(net, q_min_mvar={"B": -0.001})
    with pytest.warns(vvc.VvcWarning, match="infeasible"):
        assert zoo.design(limited, physics="linear").table.status[0] == "infeasible"
    result = zoo.traced(limited, zoo.design(vvc.Feeder.from_pandapower(net), vm_max_pu=1.045))
    assert result.q_mvar[1].iloc[-1] == pytest.approx(-0.001) and result.q_mvar[0].iloc[-1] < -0.005
    zoo.assert_trace_agrees_with_runpp(result, "12:55", net)


def test_gains_scaled_by_rating_spare_a_small_inverter():
    net = zoo.street()
    pp.create_sgen(net, 4, 0.0005, sn_mva=0.002)
    feeder = vvc.Feeder.from_pandapower(net)
    with pytest.warns(vvc.VvcWarning, match="infeasible"):
        zoo.design(feeder, physics="linear", vm_max_pu=1.045)
    schedule = zoo.design(feeder, vm_max_pu=1.045, scale_by_rating=True)
    weights = (net.sgen.sn_mva / net.sgen.sn_mva.mean()).to_numpy()
    reference = assert_settles_on_the_droop(zoo.traced(feeder, schedule), schedule, net, weights)
    assert reference.res_bus.vm_pu.max() == pytest.approx(1.045, abs=1e-4)


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
def test_oberrhein_has_two_islands_and_its_pv_scaled_to_nothing():
    net = pn.mv_oberrhein()
    with pytest.warns(vvc.VvcWarning, match="scaled to nothing"):
        feeder = vvc.Feeder.from_pandapower(net)
    zoo.assert_agrees_with_runpp(feeder, net, zoo.random_cases(net, 1))
    net.sgen["scaling"], net.load["scaling"] = 0.8, 0.1
    feeder = vvc.Feeder.from_pandapower(net)
    schedule = zoo.design(feeder, scale_by_rating=True)
    weights = (net.sgen.sn_mva / net.sgen.sn_mva.mean()).to_numpy()
    reference = assert_settles_on_the_droop(zoo.traced(feeder, schedule), schedule, net, weights)
    assert reference.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)


def test_what_has_no_supply_is_left_out_with_one_notice():
    net = zoo.unsupplied_parts()
    reference = zoo.solved(net)
    net.load.loc[7, "p_mw"] = np.nan
    with pytest.warns(vvc.VvcWarning, match="bus 7, 8, 9; sgen 3, 4, 5; load 5, 6, 7") as notices:
        feeder = vvc.Feeder.from_pandapower(net)
    assert len([notice for notice in notices if notice.category is vvc.VvcWarning]) == 1
    assert feeder.inverters.index.tolist() == [0, 1, 2] and feeder.watched_buses.tolist() == list(range(7))
    zoo.assert_same_voltages(feeder.power_flow().vm_pu.iloc[0], reference)


def test_a_tap_without_a_changer_type_is_ignored_with_a_warning():
    with pytest.warns(vvc.VvcWarning, match="trafo 0: tap_pos is off neutral"):
        feeder = vvc.Feeder.from_pandapower(zoo.street(tap_pos=2, tap_changer_type=None))
    zoo.assert_same_voltages(feeder.power_flow().vm_pu.iloc[0], zoo.solved(zoo.street()))


def test_stored_controllers_are_ignored_with_a_warning():
    net = zoo.street()
    ContinuousTapControl(net, 0, 1.0)
    with pytest.warns(vvc.VvcWarning, match="1 stored controller"):
        feeder = vvc.Feeder.from_pandapower(net)
    zoo.assert_same_voltages(feeder.power_flow().vm_pu.iloc[0], zoo.solved(zoo.street()))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda sgen: sgen.drop(columns=["sn_mva", "name"]), "sgen 0, 1, 2 has no rating.*ratings_mva"),
        (lambda sgen: sgen.assign(sn_mva=[0.1, np.nan, 0.1]), "sgen 1 has no rating.*ratings_mva"),
        (lambda sgen: sgen.assign(sn_mva=[0.1, 0.1, 0.01]), "sgen 2 has sn_mva below p_mw.*inverters"),
    ],
)
def test_a_faulty_rating_stops_the_design_until_ratings_are_given(edit, message):
    net = zoo.street()
    net.sgen = edit(net.sgen)
    feeder = vvc.Feeder.from_pandapower(net)
    assert feeder.power_flow().converged.all()
    with pytest.raises(vvc.InputError, match=message):
        zoo.design(feeder)
    rated = vvc.Feeder.from_pandapower(net, ratings_mva=pd.Series([0.06, 0.08, 0.05]))
    assert rated.inverters.rating_mva.tolist() == [0.06, 0.08, 0.05]
    assert zoo.design(rated).table.status[0] == "optimal"


def test_an_sgen_of_zero_size_is_not_controlled_unless_it_is_named_or_rated():
    net = zoo.street()
    pp.create_sgen(net, 2, 0.0, sn_mva=0.0)
    with pytest.warns(vvc.VvcWarning, match="sgen 3 has zero p_mw and sn_mva"):
        feeder = vvc.Feeder.from_pandapower(net)
    assert feeder.inverters.index.tolist() == [0, 1, 2]
    assert zoo.design(feeder).table.status[0] == "optimal"
    assert len(vvc.Feeder.from_pandapower(net, ratings_mva={3: 0.01}).inverters) == 4
    with pytest.raises(vvc.InputError, match="sgen 3 has no rating"):
        zoo.design(vvc.Feeder.from_pandapower(net, inverters=[0, 3]))


def test_a_net_without_sgens_solves_but_has_nothing_to_control():
    net = zoo.street()
    net.sgen = net.sgen.iloc[:0]
    feeder = vvc.Feeder.from_pandapower(net)
    zoo.assert_same_voltages(feeder.power_flow().vm_pu.iloc[0], zoo.solved(net))
    with pytest.raises(vvc.InputError, match=r"no inverter to control.*create_sgen"):
        zoo.design(feeder)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inverters": "A"}, "inverters must be a list"),
        ({"inverters": [0, 9]}, "no sgen has the id or name '9'"),
        ({"watched_buses": []}, "watched_buses names no bus"),
        ({"ratings_mva": [0.1, 0.1]}, "each of the 3 sgens"),
        ({"ratings_mva": True}, "ratings_mva must be a number"),
        ({"ratings_mva": {"B": 0}}, "ratings_mva must be positive.* sgen 1"),
        ({"q_min_mvar": 0.01}, "q_min_mvar must be negative"),
    ],
)
def test_bad_choices_are_named(options, message):
    with pytest.raises(vvc.InputError, match=message):
        vvc.Feeder.from_pandapower(zoo.street(), **options)
