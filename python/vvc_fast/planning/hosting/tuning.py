"""Searches a grid code's ranges for the setting that hosts most, on placements that are not the judged ones.

The search estimates each setting's mean capacity from a sample of the rows and a few steps of penetration. Its best
settings then meet the code's default on more rows and placements, in the study's own steps, and that decides.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.baselines import NoControl, VoltVarCurve
from vvc_fast.exceptions import DivergenceError, InputError, collected_warnings
from vvc_fast.planning.hosting.capacities import inputs_of
from vvc_fast.planning.hosting.criteria import Judge, Thresholds
from vvc_fast.planning.hosting.growth import Bracket, first_failures, solver_of
from vvc_fast.planning.hosting.placements import Homes, Placements
from vvc_fast.planning.hosting.screening import deciding_rows
from vvc_fast.planning.lattice import Lattice
from vvc_fast.planning.memo import Arrays, Memo
from vvc_fast.planning.rows import Rows, Timeline
from vvc_fast.planning.search import Search

_SAMPLED_ROWS, _PLACEMENTS, _STEPS, _GENERATIONS = 48, 16, 8, 15
_FINAL_ROWS, _FINAL_PLACEMENTS, _FINALISTS = 192, 32, 6
# Of the default's mean capacity: what a value must gain to be changed from the default.
_NEARNESS = 0.001


def tuned_setting(
    homes: Homes, thresholds: Thresholds, memo: Memo, progress: bool, *, volt_watt: bool = True
) -> VoltVarCurve:
    candidates, count = homes.candidates, len(homes.scene.grid.homes)
    model, lattice = candidates.model, _lattice(homes, volt_watt)
    rows = deciding_rows(candidates, lattice.default, thresholds)

    def mean_homes(judge: Judge, placements: Placements, settings: list[VoltVarCurve], bisect: bool) -> Floats:
        def compute() -> Arrays:
            return {"homes": np.array([_mean_homes(judge, placements, one, bisect) for one in settings])}

        inputs = [*inputs_of(homes, thresholds), judge.rows.ids, placements.steps, [model.law(one) for one in settings]]
        return np.asarray(memo.recall(model, ["tuning", bisect, *inputs], compute)["homes"])

    with progress_bar("tune the setting", _GENERATIONS + 2 * _FINALISTS, progress) as report:
        importance = memo.recall(
            model, ["importance", *inputs_of(homes, thresholds)], lambda: {"rows": _importance(homes, rows)}
        )["rows"]
        rough, fine = (
            Judge(candidates, thresholds, _sample(model.timeline, rows, importance, size))
            for size in (_SAMPLED_ROWS, _FINAL_ROWS)
        )
        # Where the capacity is only a few of many homes, the steps must be shorter.
        reach = max(mean_homes(rough, homes.for_tuning(_PLACEMENTS, count), [lattice.default], True)[0], 1)
        few = homes.for_tuning(_PLACEMENTS, math.ceil(min(count, 4 * reach) / _STEPS))
        search = Search(lattice, lambda settings: -mean_homes(rough, few, settings, False), _NEARNESS * reach)
        search.explore(homes.seed, _GENERATIONS, report)
        search.descend()
        points = [lattice.home, *search.best(_FINALISTS)]
        finalists = [one for one in dict.fromkeys(map(lattice.setting, points)) if one is not None]
        if not finalists:
            raise InputError("no setting within the grid code's ranges is stable with PV at every home")
        more, means = homes.for_tuning(_FINAL_PLACEMENTS, homes.step_homes), list[float]()
        for setting in finalists:
            report(_GENERATIONS + _FINALISTS + len(means))
            means.append(mean_homes(fine, more, [setting], True)[0])
    return finalists[int(np.argmax(means))]


def _sample(timeline: Timeline, rows: Rows, importance: Floats, size: int) -> Rows:
    """As one week, which tolerates the rows above the mean that the criterion would judge in the worst week."""
    by_week = np.split(rows.block_means(importance), rows.week_ends[:-1])
    judged = max(np.sort(means)[::-1][: timeline.tolerated[0] + 1][-1] for means in by_week)
    at_judged = np.where((importance > judged + 1e-9) | (rows.hours == 0), -np.inf, importance).argmax()
    sample = timeline.sample(rows, importance, size, always=np.arange(len(rows)) == at_judged)
    sampled = importance[(rows.hours > 0) & np.isin(rows.ids, sample.ids)]
    tolerated = min(int((sampled > judged + 1e-9).sum()), len(sample) - 1)
    return replace(
        sample, weeks=sample.weeks[:1], week_ends=sample.week_ends[-1:], tolerated=np.array([[tolerated, 0]])
    )


def _lattice(homes: Homes, volt_watt: bool) -> Lattice:
    """A setting must be stable when every home has the largest size."""
    scene, sites = homes.scene, np.arange(len(homes.scene.grid.homes))
    with collected_warnings():
        full = scene.model_of(scene.grid_with(homes.add, sites, np.full(len(sites), homes.sizes_kw.max())))
    vm_max_pu = float(full.limits_pu[:, 0].max())
    return Lattice(full.grid, vm_max_pu, lambda setting: not full.setup.oscillates(setting), volt_watt=volt_watt)


def _importance(homes: Homes, rows: Rows) -> Floats:
    """Each row's highest voltage without control and with PV at half the homes, as a mean over placements."""
    candidates, placements, series = homes.candidates, homes.for_tuning(_PLACEMENTS, 1), np.arange(_PLACEMENTS)
    model, amounts = candidates.model, np.ceil(placements.steps[:, -1] / 2)
    while True:
        sizes = candidates.sizes(placements.kw(series, amounts))
        steady = model.solve(rows, [NoControl()], sizes=sizes, by_row=True)
        if not steady.failed.all():
            return np.asarray(steady.by_row[~steady.failed, :, 0].mean(axis=0))
        if not amounts.any():
            raise DivergenceError(f"the power flow diverges at {model.failure(rows, steady)}, even without new PV")
        amounts = amounts // 2


def _mean_homes(judge: Judge, placements: Placements, setting: VoltVarCurve, bisect: bool) -> float:
    before, failure = judge.without_new_pv(setting, placements.errors_pu)
    if failure:
        return 0.0
    bracket = first_failures(solver_of(judge, placements, setting, before), placements, bisect=bisect)
    return float((bracket.passed if bisect else _crossings(bracket)).mean())


def _crossings(bracket: Bracket) -> Floats:
    """Where the first criterion fails, if each margin runs straight through the last step."""
    low, high = bracket.at_passed.margins, bracket.at_failed.margins
    known = (high > 0) & np.isfinite(high)
    # Nothing is known of the margin before the first step, so a larger excess there only ranks a setting lower.
    low = np.where(np.isfinite(low), low, -0.01)
    shares = np.where(known, low / (low - np.where(known, high, 1.0)), np.where(high > 0, 0.0, 1.0)).min(axis=1)
    return np.asarray(bracket.passed + shares * np.nan_to_num(bracket.failed - bracket.passed, posinf=0))
