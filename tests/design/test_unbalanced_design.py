"""Designs on an X that is not symmetric, against plain algebra and the closed loop."""

import json
import warnings

import circuits
import numpy as np
import pandas as pd
import pytest
from scenes import ERRORS, levels, of_record, recorded, series, steady

import vvc_fast as vvc
from vvc_fast.control.stability import margin_of
from vvc_fast.design.paper.problem_p4 import LinearProblem
from vvc_fast.design.shared.linear_model import LinearModel, Part
from vvc_fast.design.shared.options import DesignOptions
from vvc_fast.network.feeder import grid_of

SUN = levels([0.8, 0.8], step="5min")


def constant(gain_mvar_per_pu, leak, deadband=0.0):
    return vvc.Schedule.constant(
        eta=gain_mvar_per_pu / 10, alpha=leak / (1 - gain_mvar_per_pu / 10), base_mva=10, deadband=deadband
    )


def own_x():
    return grid_of(circuits.street()).topologies[0].reactance.islands[0].x_inverters


@pytest.mark.parametrize("seed", range(4))
def test_the_kernels_match_a_direct_solve_and_m_bounds_the_curvature(seed):
    generator, x, rows = np.random.default_rng(seed), own_x() / 100, np.arange(8)
    rho, weights = generator.normal(1.03, 0.01, (8, 30)), generator.uniform(0.5, 2, 8)
    model = LinearModel(
        rows, rows, x, x, weights, -np.ones(8), np.ones(8), np.tile([0.95, 1.05], (8, 1)), DesignOptions(), False
    )
    problem, sigma = LinearProblem([Part(model, 0, rho, rho)], 1e-5), 10 ** generator.uniform(-3, -1)

    def upper_h(sigma):
        q = np.linalg.solve(x + np.diag(sigma / weights), 1 - rho)
        return np.vstack([q - 1, rho + x @ q - 1.05])

    h, slope = problem.kernel.linearise(sigma, problem.all_rows).reshape(16, 2, 2, 30)[:, 0].transpose(1, 0, 2)
    np.testing.assert_allclose(h, upper_h(sigma), atol=1e-9)
    np.testing.assert_allclose(
        slope, (upper_h(sigma * 1.00001) - upper_h(sigma * 0.99999)) / (2e-5 * sigma), rtol=1e-5, atol=1e-6
    )
    assert problem.kernel.objective(sigma)[0] == pytest.approx(((h[:8] + 1) ** 2 / weights[:, None]).sum() / 30)
    uncontrolled = problem.kernel.linearise(np.inf, problem.all_rows)[8:, :30]
    np.testing.assert_allclose(uncontrolled, rho - 1.05)
    bounds = problem.bounds(0.9 * sigma, problem.all_rows)[:, 0]
    for step in sigma * np.array([-0.1, 0.05, 1, 10]):
        assert (upper_h(sigma + step) <= h + slope * step + bounds * step**2 / 2 + 1e-12).all()


def test_algorithm_1_agrees_with_the_search():
    tables = [
        vvc.design_gains(circuits.street(), SUN, ERRORS, method=method, n_samples=300, epsilon=0.2).table
        for method in ("sca", "search")
    ]
    assert [table["status"].item() for table in tables] == ["optimal"] * 2
    assert tables[0]["sigma"].item() == pytest.approx(tables[1]["sigma"].item(), rel=2e-4)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_the_loop_turns_unstable_at_the_exact_bound(share):
    eigenvalues, sigma = np.linalg.eigvals(own_x()), 0.5
    gain = share * (2 * (sigma + eigenvalues.real) / np.abs(sigma + eigenvalues) ** 2).min()
    assert gain < 0.8 * 2 / (sigma + np.abs(eigenvalues).max())
    # Near 1 pu no inverter saturates, so the loop is as good as linear.
    level = series([1.0, 1.0], "30s")
    near_nominal = vvc.Profiles(sgen_p_pu=0.1 * level, load_p_pu=0.5 * level, source_vm_pu=level)
    with warnings.catch_warnings(record=True, action="always") as caught:
        q_mvar = vvc.simulate(
            circuits.street(),
            near_nominal,
            constant(gain, gain * sigma),
            trace=vvc.Trace(step=0.1),
            protection=None,
        ).q_mvar
    assert (np.ptp(q_mvar.to_numpy()[-20:], axis=0).max() > 1e-4) == (share > 1)
    assert any("unstable" in str(one.message) or "oscillat" in str(one.message) for one in caught) == (share > 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_margin_under_delay_puts_a_root_on_the_unit_circle(seed):
    generator = np.random.default_rng(seed)
    leak, delay, feedback = (
        generator.uniform(0.01, 0.3),
        int(generator.integers(0, 9)),
        0.4 * np.exp(1j * generator.uniform(0.1, 1.4)),
    )

    def radius(factor):
        return np.abs(np.roots(np.polyadd([1, factor * leak - 1] + [0] * delay, [factor * feedback]))).max()

    margin = margin_of(leak, feedback, delay)
    assert max(map(radius, margin * np.linspace(0.02, 0.999, 30))) < 1 < radius(1.001 * margin)


@pytest.mark.parametrize(("sun", "options"), [(0.8, {}), (0.8, {"deadband": 0.03}), (1.15, {"deadband": 0.02})])
def test_the_ac_design_rests_on_the_limit_in_the_closed_loop(sun, options):
    feeder, profiles = circuits.street(), steady(sun, seconds=600)
    schedule = vvc.design_gains(feeder, profiles, vvc.Hindsight(), physics="ac", risk="quantile", **options)
    run = vvc.simulate(feeder, profiles, schedule, protection=None, trace=vvc.Trace(step=599))
    assert run.vm_pu[feeder.watched_buses].iloc[-1].max() == pytest.approx(1.05, abs=5e-6)
    assert schedule.table["stability_margin"].item() >= 2 - 1e-9


def test_a_three_phase_inverter_reads_the_mean_and_trips_on_the_worst():
    feeder, phases = circuits.street(), ["b5.1.4", "b5.2.4", "b5.3.4"]
    line = vvc.VoltVarCurve(v_pu=[0.9, 1.1], q_pu=[0.1, -0.1], response_time_s=1)
    run = vvc.simulate(feeder, steady(0.8), line, protection=None, trace=vvc.Trace())
    vm_pu = run.vm_pu[phases].iloc[-1]
    assert run.q_mvar["farm"].iloc[-1] / 0.015 == pytest.approx(1 - vm_pu.mean(), abs=1e-6)
    between = vvc.Protection(trip_pu=(vm_pu.mean() + vm_pu.max()) / 2, sustained_pu=1.2, reconnect_pu=1.0)
    assert (
        vvc.simulate(feeder, steady(0.8), line, protection=between, vm_max_pu=1.03, settled=True).inverters.at[
            "farm", "trips"
        ]
        == 1
    )


def test_a_tuned_curve_keeps_its_promise_and_its_file_keeps_the_terminals(tmp_path):
    feeder = circuits.street()
    schedule = vvc.tune_gains(feeder, SUN, ERRORS, n_samples=128)
    options = {"settled": True, "imperfections": vvc.Imperfections(bias_pu=0.003), "seed": 5}
    days = vvc.monte_carlo(
        feeder, SUN, ERRORS, {"tuned": schedule, "none": vvc.NoControl()}, days=48, checkpoint=tmp_path, **options
    )
    assert days.summary.loc["tuned", "worst_breach_rate"] <= 0.05 < days.summary.loc["none", "worst_breach_rate"]
    alone = vvc.monte_carlo(feeder, SUN, ERRORS, {"tuned": schedule}, days=1, **options)
    pd.testing.assert_frame_equal(alone.table, days.table.iloc[:1], check_exact=True)
    days.save(tmp_path)
    schedule.save(tmp_path / "tuned.json")
    pd.testing.assert_frame_equal(vvc.Schedule.load(tmp_path / "tuned.json").table, schedule.table)
    assert schedule.table["worst_bus"].item() in feeder.watched_buses
    assert schedule.to_ieee1547(feeder)["sgen"].tolist() == feeder.inverters.index.tolist()


def test_a_backtest_runs_on_phases():
    curve = vvc.VoltVarCurve(v_pu=[1.03, 1.05], q_pu=[0, -1], response_time_s=60)
    result = vvc.backtest(
        circuits.street(), of_record(recorded(2), interpolate=True), {"curve": curve}, history="1D", step_s=1
    )
    assert result.summary.at["curve", "reactive_energy_kvarh"] > 0
    assert set(result.violation_rates["bus"]) == set(circuits.street().watched_buses)


def test_a_study_reports_the_phases_apart(tmp_path):
    from vvc_fast.cli.main import main

    circuits.write(tmp_path, "new loadshape.s npts=2 minterval=5 mult=[0.1 0.2]\nbatchedit load..* daily=s")
    (tmp_path / "pv.csv").write_text("time,pv\n2025-06-21 00:00,0.8\n2025-06-21 00:05,0.7\n")
    study = """
    network.file = "master.dss"
    profiles = { opendss = true, sgen_p = { file = "pv.csv", unit = "pu" } }
    uncertainty.model = "hindsight"
    simulation.settled = true
    """
    (tmp_path / "study.toml").write_text(study)
    assert main(["run", str(tmp_path), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    assert "The worst terminal of each phase" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "out/incremental_0.05.json").read_text())["windows"][0]["binding_bus"].startswith("b")
