"""Other tools, given our exports, confirm what `simulate` finds."""

import copy
import logging

import numpy as np
import pandapower as pp
import pandas as pd
import peers
import pytest
from pandapower.control import ConstControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from peers import START, by_rating, droop, hourly, street

import vvc_fast as vvc

INTEGRATOR = vvc.Schedule.constant(eta=0.05, alpha=0, base_mva=1)


def case(source_pu, sun, **options):
    net = street(source_pu, sun)
    return net, vvc.Feeder.from_pandapower(net, **options)


@pytest.fixture(scope="module")
def sunny():
    return case(1.02, 0.8)


@pytest.fixture(scope="module")
def full_sun():
    return case(1.05, 1.0)


@pytest.fixture(scope="module")
def night():
    """Low voltage, with uneven reactive limits below the ratings."""
    return case(0.94, 0.0, q_max_mvar=0.004, q_min_mvar=-0.006)


@pytest.mark.parametrize(
    ("name", "schedule", "power_pu", "vm_pu"),
    [
        ("sunny", droop(0), 1e-9, 1e-9),
        ("sunny", droop(100, 0.01), 2e-4, 5e-6),
        ("sunny", by_rating(8, deadband=0.04), 2e-4, 5e-6),
        ("sunny", droop(3000, 0.02), 5e-3, 5e-5),
        ("full_sun", droop(100, 0.01), 2e-4, 5e-6),
        ("night", droop(70), 2e-4, 5e-6),
        ("night", INTEGRATOR, 1e-2, 3e-4),
    ],
)
def test_opendss_settles_where_we_do(request, name, schedule, power_pu, vm_pu):
    gap = peers.opendss_snapshot_gap(*request.getfixturevalue(name), schedule)
    assert gap.q_pu < power_pu and gap.p_pu < power_pu and gap.vm_pu < vm_pu


def test_opendss_absorbs_up_to_its_own_limit():
    net, feeder = case(1.05, 0.8, q_max_mvar=0.002, q_min_mvar=-0.006)
    assert peers.opendss_snapshot_gap(net, feeder, droop(100)).q_pu < 2e-4


def test_opendss_follows_our_response(sunny):
    assert peers.opendss_response_gap(*sunny, droop(100, 0.01)) < 2e-3


def test_opendss_runs_the_windows_in_turn_over_a_circuits_own_settings(full_sun):
    net, feeder = full_sun
    windows = [droop(100), droop(0), droop(50, 0.02)]
    engine = peers.opendss_engine(peers.opendss_circuit(net), "BatchEdit PVSystem..* WattPriority=yes kvarMax=1")
    scripts = hourly(*windows).to_opendss(feeder)
    assert list(scripts) == list(pd.date_range(START, periods=3, freq="h"))
    for window, script in zip(windows, scripts.values(), strict=True):
        engine.Text.Commands(f"{script}Solve")
        state = peers.opendss_state(engine, net, {sgen: f"sgen_{sgen}" for sgen in net.sgen.index})
        assert np.max(peers.gap_to_equilibrium(feeder, window, *state)) < 2e-4


def test_opendss_converges_on_the_corner_of_a_curve():
    net, feeder = case(0.98, 0.0)
    scripts = droop(3000, 0.02).to_opendss(feeder).values()
    engine = peers.opendss_engine(peers.opendss_circuit(net), "BatchEdit Load..* Enabled=no", *scripts)
    for source_pu in np.linspace(0.98, 0.9799, 50):
        engine.Text.Commands(f"Edit Vsource.source pu={source_pu}\nSolve")
        assert engine.Solution.ControlIterations() < engine.Solution.MaxControlIterations()


@pytest.mark.parametrize("sun", [0.8, 0.97], ids=["on the curve", "limited by P"])
def test_der_controller_agrees_with_the_static_curve(sun):
    assert np.max(peers.der_controller_gap(*case(1.02, sun))) < 2e-5


@pytest.mark.parametrize(
    ("name", "schedule", "tolerance"),
    [
        ("sunny", by_rating(8, deadband=0.04), 2e-6),
        ("sunny", INTEGRATOR, 1e-4),
        ("full_sun", droop(3000, 0.02), 2e-6),
        ("night", droop(70), 2e-6),
    ],
)
def test_controller_settles_where_we_do(request, name, schedule, tolerance):
    assert np.max(peers.controller_gap(*request.getfixturevalue(name), schedule)) < tolerance


def test_controller_takes_a_steep_slope_behind_a_transformer():
    net = street(1.04, 0.9)
    net.ext_grid["bus"] = pp.create_bus(net, 20)
    pp.create_transformer(net, net.ext_grid.bus[0], 0, "0.25 MVA 20/0.4 kV")
    pp.create_sgen(net, 4, 0.008, sn_mva=0.005, scaling=0.5)
    feeder = vvc.Feeder.from_pandapower(net, ratings_mva=dict(net.sgen.sn_mva))
    assert np.max(peers.controller_gap(net, feeder, droop(20_000, 0.03, response_time_s=60))) < 2e-6


def test_controller_in_a_time_series_follows_windows_and_keeps_the_available_power(full_sun):
    net, feeder = copy.deepcopy(full_sun[0]), full_sun[1]
    # The steep first window takes P to zero, which must not be mistaken for the night that follows.
    schedule = hourly(droop(3000), droop(0), droop(100, 0.01))
    times = pd.date_range(START, periods=6, freq="30min")
    sun = pd.Series([1, 0, 1, 1, 1, 0.5], times, dtype=float)
    driven = [3, 5]
    available_mw = pd.DataFrame([net.sgen.p_mw] * 6, times)
    available_mw[driven] = available_mw[driven].mul(sun, axis=0)
    schedule.to_pandapower(net, feeder, times=times)
    ConstControl(net, "sgen", "p_mw", driven, driven, DFData(available_mw.reset_index(drop=True)))
    writer = OutputWriter(net, log_variables=[("res_sgen", "p_mw"), ("res_sgen", "q_mvar")])
    run_timeseries(net, range(6), verbose=False, numba=False)

    profiles = vvc.Profiles(sgen_p_mw=available_mw, load_p_pu=pd.Series(1.0, times))
    trace = vvc.Trace(start=START + pd.Timedelta("29min"), step="30min")
    ours = vvc.simulate(feeder, profiles, schedule, protection=None, trace=trace)
    assert ours.p_mw.iloc[0, 0] < 1e-5
    np.testing.assert_allclose(writer.output["res_sgen.q_mvar"], ours.q_mvar, atol=1e-7)
    np.testing.assert_allclose(writer.output["res_sgen.p_mw"], ours.p_mw, atol=1e-5)
    np.testing.assert_array_equal(net.sgen.p_mw, available_mw.iloc[-1])


@pytest.mark.parametrize("replaced", [False, True])
@pytest.mark.parametrize("windows", [1, 3])
def test_a_time_series_finds_its_steps_when_our_controller_is_the_first(sunny, windows, replaced):
    net, feeder = copy.deepcopy(sunny[0]), sunny[1]
    if replaced:
        droop(1).to_pandapower(net, feeder)
    else:
        hourly(*[droop(100)] * windows).to_pandapower(net, feeder, times=["12:00"] * 3 if windows > 1 else None)
    ConstControl(net, "sgen", "p_mw", [3], [3], DFData(pd.DataFrame({3: [0.0, 0.01, 0.02]})))
    if replaced:
        hourly(*[droop(100)] * windows).to_pandapower(net, feeder, times=["12:00"] * 3 if windows > 1 else None)
    writer = OutputWriter(net, log_variables=[("res_sgen", "q_mvar"), ("res_bus", "vm_pu")])
    run_timeseries(net, verbose=False, numba=False)
    q_mvar, vm_pu = writer.output["res_sgen.q_mvar"], writer.output["res_bus.vm_pu"]
    assert len(q_mvar) == 3
    np.testing.assert_allclose(q_mvar, 0.1 * (1 - vm_pu[net.sgen.bus]), atol=1e-7)


def test_controller_is_replaced_saved_and_skips_what_is_off(full_sun):
    net, feeder = copy.deepcopy(full_sun[0]), full_sun[1]
    droop(3000).to_pandapower(net, feeder)
    with pytest.raises(pp.ControllerNotConverged):
        run_control(net, max_iter=0, numba=False)
    hourly(droop(0), droop(100)).to_pandapower(net, feeder, times=["13:00"])
    net = pp.from_json_string(pp.to_json(net))
    net.sgen.loc[3, "in_service"] = net.line.loc[4, "in_service"] = False
    run_control(net, numba=False)
    on = net.sgen.loc[[5, 8]]
    assert len(net.controller) == 1
    np.testing.assert_allclose(net.sgen.p_mw, net.sgen.sn_mva)
    np.testing.assert_allclose(net.res_sgen.q_mvar[on.index], 0.1 * (1 - net.res_bus.vm_pu[on.bus]), atol=1e-7)


def test_opender_follows_our_response_and_accepts_the_settings(sunny, caplog):
    with caplog.at_level(logging.WARNING):
        assert peers.opender_gap(*sunny, droop(100, 0.01), 1.04, seconds=6) < 6e-3
    assert not caplog.records


def test_opender_follows_a_steep_curve_on_the_middle_segment():
    net, feeder = case(1.0, 0.2)
    assert peers.opender_gap(net, feeder, by_rating(60, response_time_s=20), 1.003, seconds=6) < 2e-3


def test_opender_enters_saturation_as_the_standard_curve_does():
    net = street(1.0, 0.5)
    feeder = vvc.Feeder.from_pandapower(net, q_max_mvar=0.44 * net.sgen.sn_mva)
    curve = vvc.VoltVarCurve(v_pu=(0.956, 1.044), q_pu=(0.44, -0.44), response_time_s=5)
    assert peers.opender_gap(net, feeder, by_rating(10), 1.05, seconds=6, control=curve) < 1e-2


@pytest.mark.parametrize("schedule", [droop(0), droop(1, 0.03), droop(1e5), droop(195, 0.03), droop(500)])
def test_opender_finds_extreme_settings_in_range(schedule, caplog):
    feeder = case(1.0, 0.5, q_min_mvar={8: -0.0044})[1]
    with caplog.at_level(logging.WARNING):
        peers.opender_inverter(schedule.to_ieee1547(feeder).iloc[2], feeder.inverters.loc[8])
    assert not caplog.records


def test_presets_are_openders_defaults():
    assert (peers.preset_gap("A"), peers.preset_gap("B"), peers.volt_watt_gap()) == (0, 0, 0)
