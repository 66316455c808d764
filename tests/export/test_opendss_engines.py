"""The scripts do the same in EPRI's own OpenDSS and in OpenDSSDirect."""

import numpy as np
import opendss_engines
import pandas as pd
import peers
import pytest
from peers import START, droop, hourly, street
from scenes import levels

import vvc_fast as vvc

_NO_EPRI = pytest.mark.skipif(not opendss_engines.HAS_EPRI, reason="py-dss-interface has no build for this platform")
pytestmark = pytest.mark.parametrize("engine", [pytest.param("epri", marks=_NO_EPRI), "direct"])

NAMES = [f"sgen_{sgen}" for sgen in street().sgen.index]


def assert_as_simulated(engine, circuit, scripts, cases, tolerance_pu=2e-4):
    """`cases` has the feeder and the constant schedule that each script stands for."""
    solved = np.array(opendss_engines.solve_each(engine, circuit, scripts, NAMES)) / 1000
    for theirs, (feeder, schedule) in zip(solved, cases, strict=True):
        ours, rating_mva = peers.trace(feeder, schedule, 1200, step=599), feeder.inverters.rating_mva.to_numpy()
        expected = [ours.p_mw.iloc[-1], ours.q_mvar.iloc[-1]] / rating_mva
        np.testing.assert_allclose(theirs.T / rating_mva, expected, atol=tolerance_pu)
    return solved[:, :, 1]


def test_windows_of_several_days_run_in_one_circuit_in_any_order_and_again(engine):
    net = street(1.02, 0.8)
    feeder = vvc.Feeder.from_pandapower(net)
    today, tomorrow = [droop(100), droop(0), droop(50, 0.02), droop(200)], [droop(30), droop(100)]
    days = hourly(*today), hourly(*tomorrow, start=START + pd.Timedelta(days=1)), droop(70)
    scripts = [script for day in days for script in day.to_opendss(feeder).values()]
    windows, order = [*today, *tomorrow, droop(70)], [*range(7), 2, 2, 0]
    assert_as_simulated(
        engine, peers.opendss_circuit(net), [scripts[k] for k in order], [(feeder, windows[k]) for k in order]
    )


def test_a_disabled_pvsystem_a_cut_in_and_another_control_do_no_harm(engine):
    net = street(0.96, 0.1)
    feeder = vvc.Feeder.from_pandapower(net)
    circuit = peers.opendss_circuit(net).replace("%CutIn=0 %CutOut=0", "%PminNoVars=15") + (
        "\nNew XYCurve.own npts=2 Xarray=[0.9 1.1] Yarray=[-1 1]"
        "\nNew InvControl.own Mode=VOLTVAR vvc_curve1=own\nSolve\nDisable PVSystem.sgen_5"
    )
    assert_as_simulated(engine, circuit, [*droop(100).to_opendss(feeder).values()], [(feeder, droop(100))])


def test_an_inverter_can_be_taken_out_after_a_solution(engine):
    net = street(1.02, 0.8)
    (script,) = droop(100).to_opendss(vvc.Feeder.from_pandapower(net)).values()
    solved = opendss_engines.solve_each(engine, peers.opendss_circuit(net), [script, "Disable PVSystem.sgen_5"], NAMES)
    net.sgen.loc[5, "p_mw"] = 0.0
    ours = peers.trace(vvc.Feeder.from_pandapower(net, inverters=[3, 8, 13]), droop(100), 1200, step=599)
    np.testing.assert_allclose(np.array(solved)[1, [0, 2, 3], 1], 1000 * ours.q_mvar.iloc[-1], atol=5e-3)


@pytest.mark.parametrize(("source_pu", "sun", "load_pu"), [(1.025, 0.8, 1), (0.975, 0.01, 3.5)], ids=["over", "under"])
def test_tuned_windows_run_in_turn(engine, source_pu, sun, load_pu):
    net = street(source_pu, sun)
    net.load[["p_mw", "q_mvar"]] *= load_pu
    feeder, errors = vvc.Feeder.from_pandapower(net), vvc.Gaussian(pv_common=0.03, load_common=0.03)
    forecast = levels([1.0, 0.5, 1.05], [1.0, 0.5, 1.05], step="2min")
    schedule = vvc.tune_gains(feeder, forecast, errors, window="2min", interval="2min", n_samples=64)
    scripts = [*schedule.to_opendss(feeder).values()]
    solved = np.array(opendss_engines.solve_each(engine, peers.opendss_circuit(net), scripts, NAMES)) / 1000
    p_mw, q_mvar = solved.transpose(2, 0, 1)
    voltages_pu = feeder.power_flow(sgen_p_mw=p_mw, sgen_q_mvar=q_mvar).vm_pu[net.sgen.bus].to_numpy()
    for curve, vm_pu, q_pu in zip(
        schedule.table.itertuples(), voltages_pu, q_mvar / net.sgen.sn_mva.to_numpy(), strict=True
    ):
        corners_pu = curve.reference_pu + np.array([-1, -1, 1, 1]) * curve.deadband_pu
        corners_pu += np.array([-1, 0, 0, 1]) * curve.ramp_pu
        expected_pu = np.interp(vm_pu, corners_pu, [curve.q_inject_pu, 0, 0, -curve.q_absorb_pu])
        np.testing.assert_allclose(q_pu, expected_pu, atol=2e-5 / curve.ramp_pu)
    assert np.ptp(q_mvar.sum(axis=1)) > 0.001


@pytest.mark.parametrize(("category", "source_pu"), [("A", 1.04), ("B", 0.96)])
def test_a_category_limits_q_in_weak_sun(engine, category, source_pu):
    scripts, cases = [], []
    for sun in (0.03, 0.06, 0.15, 0.5):
        feeder = vvc.Feeder.from_pandapower(street(source_pu, sun), category=category)
        (script,) = droop(100).to_opendss(feeder).values()
        scripts.append("".join(f"Edit PVSystem.{name} irradiance={sun}\n" for name in NAMES) + script)
        cases.append((feeder, droop(100)))
    assert_as_simulated(engine, peers.opendss_circuit(street(source_pu)), scripts, cases)
