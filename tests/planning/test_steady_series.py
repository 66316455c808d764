"""The core's sums over chosen rows, against `simulate`, NumPy and pandapower."""

from dataclasses import replace

import circuits
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scenes

import vvc_fast as vvc
from vvc_fast.network.feeder import grid_of
from vvc_fast.planning.closed_loop import MAX_SWING_PU, ClosedLoop
from vvc_fast.planning.memo import Memo
from vvc_fast.planning.rows import hardest_blocks
from vvc_fast.planning.steady import FLOOR, HIGHEST, OVER, UNDER, SteadyModel, steady_setup
from vvc_fast.profiles.matching import match
from vvc_fast.simulation.setup import LoopOptions

LIMIT = vvc.VoltWatt(v_pu=[1.02, 1.05], p_pu=[1, 0.2], response_time_s=10)
CURVE = vvc.VoltVarCurve(v_pu=[1.01, 1.04], q_pu=[0, -0.5], response_time_s=10, volt_watt=LIMIT)
OPTIONS = {"criterion": "as_61000_3_100", "vm_min_pu": 0.99, "vm_max_pu": 1.03, "protection": None}


def model_of(feeder, profiles, **options):
    grid = grid_of(feeder)
    signals = match(grid, profiles)
    return SteadyModel(steady_setup(grid, signals, LoopOptions(**OPTIONS | options)), signals)


def feeder_of(kind):
    if kind == "regulated":
        return vvc.Feeder.from_pandapower(scenes.village_net(), regulators=[vvc.Regulator(trafo=0, vm_pu=1.01)])
    if kind == "switched":
        return scenes.street().with_changes(
            [vvc.Change(time="2025-06-03 10:00", element="ext_grid", index=0, column="vm_pu", value=1.01)]
        )
    return circuits.street() if kind == "unbalanced" else scenes.street()


@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
@pytest.mark.parametrize(
    ("kind", "step", "weeks"),
    [("balanced", "15min", 2.5), ("unbalanced", "2min", 0.3), ("regulated", "5min", 0.5), ("switched", "1h", 1)],
)
def test_the_sums_are_those_of_a_quasi_static_run(kind, step, weeks):
    feeder, profiles = feeder_of(kind), scenes.seasons(weeks, step, start="2025-06-01")
    model, errors = model_of(feeder, profiles), vvc.Imperfections(offset_pu=0.002)
    errors_pu = np.full((1, len(feeder.inverters)), errors.offset_pu)
    steady = model.solve(model.timeline.whole(), [CURVE], errors_pu=errors_pu, loading=True)
    run = vvc.simulate(feeder, profiles, CURVE, mode="quasi_static", imperfections=errors, **OPTIONS)
    assert run.summary["curtailed_kwh"] > 0.01
    for ours, name in (("reactive_kvarh", "reactive_energy_kvarh"), ("losses_kwh",) * 2, ("curtailed_kwh",) * 2):
        assert getattr(steady, ours).sum() == pytest.approx(run.summary[name], rel=2e-3)
    np.testing.assert_allclose(steady.inverter_curtailed_kwh[0], run.inverters["curtailed_kwh"], rtol=5e-3, atol=1e-4)
    np.testing.assert_allclose(steady.excess_pu[0, :, HIGHEST] + 1.03, run.weeks["vm_max_10min_pu"], atol=1e-5)
    np.testing.assert_allclose(0.99 - steady.excess_pu[0, :, FLOOR], run.weeks["vm_min_10min_pu"], atol=1e-5)
    assert 100 * steady.loading.max() == pytest.approx(run.loading["loading_percent"].max(), rel=1e-3)
    assert ((steady.excess_pu[0][:, [OVER, UNDER]] <= 0).all(axis=1) == run.weeks["met"]).all()


def test_the_tolerated_means_are_passed_over_bus_by_bus():
    profiles = scenes.seasons(2, "10min")
    model = model_of(scenes.street(), profiles)
    steady = model.solve(model.timeline.whole(), [CURVE])
    trace = vvc.Trace(step="10min")
    run = vvc.simulate(scenes.street(), profiles, CURVE, mode="quasi_static", trace=trace, **OPTIONS)
    ranked = np.sort(run.vm_pu[scenes.street().watched_buses].to_numpy().reshape(2, 1008, -1), axis=1)
    np.testing.assert_allclose(steady.excess_pu[0, :, OVER], ranked[:, -11].max(axis=1) - 1.03, atol=1e-5)
    np.testing.assert_allclose(steady.excess_pu[0, :, UNDER], 0.99 - ranked[:, 10].min(axis=1), atol=1e-5)
    np.testing.assert_allclose(steady.bus_excess_pu[0, :, OVER], ranked[:, -11].max(axis=0) - 1.03, atol=1e-5)
    assert steady.blocks[0, 0, HIGHEST] == run.vm_pu[:1008].max(axis=1).argmax()


def test_each_lane_has_its_own_sizes():
    sizes = np.random.default_rng(0).choice([0, 0.5, 1.5], (11, 6))
    model = model_of(scenes.street(), scenes.levels([0.9, 0.9], step="10min"))
    steady = model.solve(model.timeline.whole(), [vvc.NoControl()], sizes=sizes)
    for case in (0, 5, 10):
        net = scenes.street_net()
        net.sgen["p_mw"] *= 0.9 * sizes[case]
        net.load[["p_mw", "q_mvar"]] *= 0.1
        pp.runpp(net, numba=False)
        assert steady.excess_pu[case, 0, HIGHEST] + 1.03 == pytest.approx(net.res_bus["vm_pu"].max(), abs=1e-5)
        assert steady.available_kwh[case, 0] == pytest.approx(1000 * net.sgen["p_mw"].sum() / 3)


def test_a_case_does_not_depend_on_its_neighbours():
    model, errors_pu = (
        model_of(scenes.street(), scenes.seasons(2, start="2025-06-01")),
        np.random.default_rng(1).normal(0, 0.003, (5, 6)),
    )
    curves = [CURVE, replace(CURVE, volt_watt=None), replace(CURVE, q_pu=[0, -0.3])]
    together = model.solve(model.timeline.whole(), curves, errors_pu=errors_pu)
    alone = model.solve(model.timeline.whole(), curves[2:], errors_pu=errors_pu[3:4])
    np.testing.assert_array_equal(together.excess_pu[13], alone.excess_pu[0])
    assert len(np.unique(together.reactive_kvarh.sum(axis=1))) == 15


@pytest.mark.parametrize("kind", ["balanced", "regulated"])
def test_the_hardest_blocks_give_the_excess_of_all(kind):
    model = model_of(feeder_of(kind), scenes.seasons(2))
    rows = model.timeline.whole()
    whole = model.solve(rows, [CURVE], by_row=True, band_edge=1)
    chosen = model.timeline.chosen(hardest_blocks(rows, rows.block_means(whole.by_row[0, :, 0]), 20))
    few = model.solve(chosen, [CURVE], band_edge=1)
    np.testing.assert_allclose(few.excess_pu[..., OVER], whole.excess_pu[..., OVER], atol=1e-5)


def test_regulators_stand_at_the_edge_that_is_asked_for():
    feeder = vvc.Feeder.from_pandapower(scenes.village_net(), regulators=[vvc.Regulator(trafo=0, band_pu=0.05)])
    model = model_of(feeder, scenes.levels([0.9, 0.9]))
    top, bottom = (model.solve(model.timeline.whole(), [vvc.NoControl()], band_edge=edge) for edge in (1, -1))
    assert 0.025 < (top.inverter_vm_pu - bottom.inverter_vm_pu).min() < 0.05


def test_a_sample_gives_the_energy_of_all_rows():
    model = model_of(scenes.street(), scenes.seasons(12))
    rows = model.timeline.whole()
    sample = model.timeline.sample(rows, model.solve(rows, [vvc.NoControl()], by_row=True).by_row[0, :, 0], 300)
    assert sample.hours.sum() == pytest.approx(12 * 168)
    assert len(sample) <= 300
    whole, few = (model.solve(some, [CURVE]) for some in (rows, sample))
    assert few.curtailed_kwh.sum() == pytest.approx(whole.curtailed_kwh.sum(), rel=0.03)


def test_a_rise_is_seen_by_the_inverters_and_the_criterion():
    model = model_of(scenes.street(), scenes.levels([0.9, 0.9]))
    excess = [
        [model.solve(model.timeline.whole(), [control], rise_pu=rise).excess_pu[0, 0, HIGHEST] for rise in (0, 0.01)]
        for control in (vvc.NoControl(), CURVE)
    ]
    assert np.diff(excess[0]) == pytest.approx(0.01)
    assert 0.002 < np.diff(excess[1]) < 0.008


def test_a_case_without_a_steady_state_is_infinitely_bad_and_spares_the_others():
    model = model_of(scenes.street(), scenes.levels([0.0, 0.9], step="10min"))
    rows = model.timeline.whole()
    steady = model.solve(rows, [vvc.NoControl()], sizes=np.array([[1.0] * 6, [500.0] * 6]))
    assert steady.failed_row.tolist() == [-1, 1]
    assert np.isposinf(steady.excess_pu[1]).all()
    assert np.isfinite(steady.excess_pu[0]).all()
    assert model.failure(rows, steady) == "2025-06-21 12:10"


def test_a_day_in_the_closed_loop_is_that_of_simulate():
    profiles, protection = (
        scenes.seasons(0.5, "10min", start="2025-06-01", interpolate=True),
        vvc.Protection(trip_pu=1.025, reconnect_pu=1.02),
    )
    model = model_of(scenes.street(), profiles)
    options = OPTIONS | {"protection": protection, "tolerance_pu": 1e-5}
    day = ClosedLoop(model, LoopOptions(**options)).run(CURVE, np.full(6, -0.004), 35 * 3_600_000, 37 * 3_600_000)
    with pytest.warns(vvc.VvcWarning):
        run = vvc.simulate(
            scenes.street(),
            profiles.between("2025-06-02 11:00", pd.Timestamp("2025-06-02 13:00")),
            CURVE,
            imperfections=vvc.Imperfections(offset_pu=-0.004),
            settled=True,
            **options,
        )
    assert day.trips == run.summary["trips"] > 0
    assert day.vm_max_10min_pu == pytest.approx(run.summary["vm_max_10min_pu"], abs=1e-5)


@pytest.mark.parametrize(("response_time_s", "swings"), [(0.0, True), (5.0, False)])
def test_oscillation_is_seen_on_held_inputs(response_time_s, swings):
    model = model_of(scenes.street(), scenes.levels([0.1, 0.7]))
    curve = vvc.VoltVarCurve(v_pu=[1.035, 1.04], q_pu=[0, -0.6], response_time_s=response_time_s)
    swing_pu = ClosedLoop(model, LoopOptions(**OPTIONS)).swing_pu(curve, np.zeros(6), np.array([0, 1_800_000]))
    assert (swing_pu > MAX_SWING_PU) == swings


def test_saved_work_is_found_only_for_the_same_inputs(tmp_path):
    calls = []

    def recall(memo, pv_pu, inputs):
        model = model_of(scenes.street(), scenes.levels([pv_pu, 0.5]))
        return memo.recall(model, inputs, lambda: calls.append(0) or {"calls": len(calls)})["calls"]

    first, second = Memo(tmp_path), Memo(tmp_path)
    assert [recall(first, 0.9, [1]), recall(first, 0.8, [1]), recall(first, 0.9, [2])] == [1, 2, 3]
    assert recall(second, 0.8, [1]) == 2
    (tmp_path / "notes.txt").write_text("mine")
    second.forget_unused()
    (piece,) = tmp_path.glob("*.npz")
    piece.write_bytes(piece.read_bytes()[:100])
    with pytest.warns(vvc.VvcWarning, match="damaged"):
        assert recall(second, 0.8, [1]) == 4
    assert (tmp_path / "notes.txt").exists()
