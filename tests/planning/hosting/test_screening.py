"""Screening of rows changes no answer: each study is also solved with every step on every row."""

import numpy as np
import pandas as pd
import pytest
from hosting_scenes import BOTH, HOMES, NONE, QUIET, VOLT_VAR, write_lane

import vvc_fast as vvc
from vvc_fast.planning.hosting import capacities, screening
from vvc_fast.planning.steady import SteadyModel

pytestmark = pytest.mark.filterwarnings("ignore:.*without new PV")
CONTROLS = NONE | {"volt_var": VOLT_VAR, "both": BOTH}


def hard_week(seed, evening_kw=0.0):
    """The sunniest rows are not the hardest: the source's voltage jumps, and single homes draw or export a lot."""
    random, times = np.random.default_rng(seed), pd.date_range("2025-06-01", periods=1200, freq="10min")
    sun = np.sin((times.hour + times.minute / 60 - 5) * np.pi / 14).to_numpy().clip(min=0)
    sun *= random.uniform(0.2, 1, len(times))
    shape = (len(times), len(HOMES))
    load_kw = random.uniform(0.1, 1.5, shape) + random.choice([0, 5, -3], shape, p=[0.98, 0.01, 0.01])
    load_kw += evening_kw * (times.hour == 21)[:, None]
    return vvc.Profiles(
        sgen_p_pu=pd.Series(sun, times),
        load_p_mw=pd.DataFrame(load_kw / 1000, times, [f"h{k}" for k in range(len(HOMES))]),
        source_vm_pu=pd.Series(1.03 + 0.015 * (random.random(len(times)) < 0.02), times),
    )


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Gives the result, and the share of the work that screening left."""
    solve, work = SteadyModel.solve, []

    def counting(model, rows, *arguments, **options):
        work[-1] += len(rows) * len(options["sizes"])
        return solve(model, rows, *arguments, **options)

    def both_ways(study, profiles, code=None, **options):
        feeder, results = vvc.Feeder.from_opendss(write_lane(tmp_path), grid_code=code), []
        for _ in range(2):
            work.append(0)
            results.append(study(feeder, profiles, CONTROLS, **{"criterion": "en50160", **QUIET} | options))
            monkeypatch.setattr(screening, "MIN_ROWS", np.inf)
            monkeypatch.setattr(capacities, "deciding_rows", lambda candidates, *_: candidates.model.timeline.whole())
        for name in ("table", "existing_violations"):
            pd.testing.assert_frame_equal(*(getattr(one, name) for one in results), rtol=1e-3, atol=1e-6)
        return results[0], work[0] / work[1]

    monkeypatch.setattr(SteadyModel, "solve", counting)
    return both_ways


@pytest.mark.parametrize(
    ("seed", "options", "limit"),
    [
        (0, {}, "overvoltage"),
        (1, {"code": "as_nzs_4777_a", "criterion": None}, "overvoltage"),
        (2, {"max_curtailment": 0.004, "imperfections": vvc.Imperfections(bias_pu=0.003)}, "curtailment"),
        (3, {"max_loading_percent": 50, "vm_max_pu": 1.2}, "line_loading"),
    ],
)
def test_placements(compare, seed, options, limit):
    study, share = compare(vvc.hosting_capacity, hard_week(seed), kw=[6, 9], placements=20, seed=seed, **options)
    assert limit in set(study.table["limited_by"])
    assert share < 0.75


@pytest.mark.parametrize("options", [{"vm_min_pu": 0.95, "criterion": None}, {"max_loading_percent": 60}])
def test_violations_in_the_evening(compare, options):
    profiles = hard_week(4, evening_kw=8)
    study, _ = compare(vvc.hosting_capacity, profiles, "as_nzs_4777_a", kw=8, placements=8, **options)
    assert len(study.existing_violations)
    assert study.table["homes"].median() > 1


def test_buses(compare):
    assert compare(vvc.nodal_hosting_capacity, hard_week(5), max_curtailment=0.02)[1] < 0.75


def test_a_sample_that_misses_the_hardest_rows_is_found_out(compare, monkeypatch):
    def weakest_sun(judge, *_):
        timeline, sun = judge.candidates.model.timeline, screening._sun(judge.candidates, judge.rows)
        return timeline.sample(judge.rows, sun, 50, among=sun < 0.6 * sun.max())

    monkeypatch.setattr(screening, "_sample", weakest_sun)
    compare(vvc.hosting_capacity, hard_week(6), kw=7, placements=20)
