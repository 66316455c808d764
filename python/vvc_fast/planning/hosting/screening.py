"""Spares the rows that cannot decide a capacity.

1. In the dark, inverters that give no Q at night do nothing, so the feeder is as it is without new PV. If it then
   keeps every limit, the block adds no violation and no energy to any case, and is left out.
2. Each step is first solved on a *sample*: the hardest rows for each criterion, and some that stand for the energy
   of the others. A step is *cleared* if it keeps every limit there by a guard, and by twice the most that the sample
   has missed in any case that was solved on all rows.
3. Every other step is solved on all rows. So are the capacity itself and the failure after it, always.

A regulator's position depends on the rows before, so a feeder with one has all steps solved on all rows.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import CosPhiP, FixedPowerFactor, NoControl, VoltWatt
from vvc_fast.planning.hosting.criteria import Judge, Thresholds, Verdicts
from vvc_fast.planning.hosting.growth import Bracket, Growth, Solver, first_failures, solver_of
from vvc_fast.planning.hosting.new_pv import Candidates
from vvc_fast.planning.rows import Rows

MIN_ROWS = 400
"""Fewer are not sampled."""
_GUARD_PU, _GUARD_LOADING = 0.002, 0.02
_GUARD_CURTAILMENT, _MIN_GUARD_CURTAILMENT = 0.2, 0.002
# So many series are solved row by row near their capacity, to find the hardest rows.
_PILOTS = 4
_FIRST_ROWS, _MIN_SAMPLE, _ROWS_FOR_A_SAMPLED_ONE = 24, 96, 32


def _sun(candidates: Candidates, rows: Rows) -> Floats:
    """The power that all inverters have available in each row."""
    weights = np.zeros(len(candidates.model.signals.constants))
    weights[candidates.model.grid.inverters.rows] = 1
    return candidates.model.signals.weighted_sum(weights, rows.inputs_ms)


def _idle_rows(candidates: Candidates, control: Control, rows: Rows) -> Bools:
    inverters = candidates.model.grid.inverters
    idle_at_night = isinstance(control, NoControl | VoltWatt | FixedPowerFactor | CosPhiP)
    idle_at_night |= not inverters.q_range_mvar(np.zeros((1, len(inverters)))).any()
    return np.asarray((_sun(candidates, rows) == 0) & idle_at_night)


def deciding_rows(candidates: Candidates, control: Control, thresholds: Thresholds) -> Rows:
    model, rows = candidates.model, candidates.model.timeline.whole()
    if model.grid.equipment or not (idle := _idle_rows(candidates, control, rows)).any():
        return rows
    kw = np.zeros((1, len(candidates.names)))
    by_row = Judge(candidates, thresholds, rows).steady(NoControl(), kw, None, by_row=True).by_row[0]
    # A hair inside the limits, for the solver's tolerance.
    limits = np.array([0, 0, *[thresholds.max_loading_percent / 100] * 2]) - 1e-3
    kept = rows.block_means(~idle | (by_row[:, :4] > limits).any(axis=1)) > 0
    return model.timeline.chosen({week: rows.blocks[kept & (rows.block_weeks == week)] for week in rows.weeks.tolist()})


def screened_failures(
    judge: Judge, growth: Growth, control: Control, before: Floats, report: Callable[[float], None]
) -> Bracket:
    """What `first_failures` gives on the rows of `judge`."""
    whole = solver_of(judge, growth, control, before)
    if len(judge.rows) < MIN_ROWS or judge.candidates.model.grid.equipment:
        return first_failures(whole, growth, report=report)
    sample = Judge(judge.candidates, judge.thresholds, _sample(judge, growth, control, before))
    guard = max(_GUARD_CURTAILMENT * min(judge.thresholds.max_curtailment, 1), _MIN_GUARD_CURTAILMENT)
    guards = np.array([_GUARD_PU] * 2 + [_GUARD_LOADING] * 2 + [guard, 0])
    screen = _Screen(_Known(solver_of(sample, growth, control, before)), _Known(whole), guards, judge.margins(before))
    # The sample alone tells which cases will need all rows, and solving those together fills the lanes.
    bracket = first_failures(screen.sampled, growth)
    report(len(growth.steps) / 3)
    series, steps = np.nonzero(growth.steps <= bracket.passed[:, None])
    open_steps = screen.open(series, growth.steps[series, steps])
    cases = np.hstack([_ends(bracket), [series[open_steps], growth.steps[series, steps][open_steps]]])
    while True:
        screen.settle(cases[0].astype(np.int64), cases[1])
        report(len(growth.steps) * 2 / 3)
        solved, bracket = len(screen.whole), first_failures(screen, growth)
        cases = _ends(bracket)
        if len(screen.whole) == solved and all(case in screen.whole for case in zip(*cases.tolist(), strict=True)):
            return bracket


def _ends(bracket: Bracket) -> Floats:
    """([series, amount], cases)"""
    ends = np.array([np.tile(np.arange(len(bracket.passed)), 2), np.append(bracket.passed, bracket.failed)])
    return np.asarray(ends[:, (ends[1] > 0) & np.isfinite(ends[1])])


def _sample(judge: Judge, growth: Growth, control: Control, before: Floats) -> Rows:
    candidates, rows, timeline = judge.candidates, judge.rows, judge.candidates.model.timeline
    sun, idle = _sun(candidates, rows), _idle_rows(candidates, control, rows)
    first = Judge(candidates, judge.thresholds, timeline.sample(rows, sun, _FIRST_ROWS, among=~idle))
    amounts = first_failures(solver_of(first, growth, control, before), growth).passed
    pilots = np.argsort(amounts)[np.linspace(0, len(amounts) - 1, _PILOTS).round().astype(np.int64)]
    steady = judge.steady(control, growth.kw(pilots, amounts[pilots]), growth.errors_of(pilots), by_row=True)
    by_row, size = steady.by_row[~steady.failed], max(len(rows) // _ROWS_FOR_A_SAMPLED_ONE, _MIN_SAMPLE)
    # Voltages and loadings, of which those that are not read are flat.
    hardness = by_row[..., :4].transpose(0, 2, 1).reshape(-1, len(rows))
    hardness = np.where(idle | (rows.hours == 0), -np.inf, hardness[np.ptp(hardness, axis=1) > 0])
    always = np.isin(np.arange(len(rows)), np.argsort(-hardness, axis=1)[:, : size // 12])
    importance = by_row[..., 0].mean(axis=0) + 0.02 * sun / sun.max() if len(by_row) else sun
    return timeline.sample(rows, importance, size, among=~idle, always=always)


class _Known:
    """Solves each case once."""

    def __init__(self, solve: Solver) -> None:
        self._solve, self._found = solve, dict[tuple[int, float], tuple[Floats, Ints, Floats]]()

    def __len__(self) -> int:
        return len(self._found)

    def __contains__(self, case: tuple[int, float]) -> bool:
        return case in self._found

    def __call__(self, series: Ints, amounts: Floats) -> Verdicts:
        cases = list(zip(series.tolist(), amounts.tolist(), strict=True))
        # Neighbouring lanes then take about as many iterations.
        if new := sorted({case for case in cases if case not in self}):
            verdicts = self._solve(*map(np.array, zip(*new, strict=True)))
            self._found |= zip(new, zip(*verdicts, strict=True), strict=True)
        return Verdicts(*map(np.array, zip(*map(self._found.__getitem__, cases), strict=True)))


class _Screen:
    """A solver that takes the sample's word for the cases that are cleared."""

    def __init__(self, sampled: _Known, whole: _Known, guards: Floats, margins_before: Floats) -> None:
        self.sampled, self.whole, self._guards, self._margins_before = sampled, whole, guards, margins_before
        self._missed = np.zeros(len(guards))

    def open(self, series: Ints, amounts: Floats) -> Bools:
        if not len(series):
            return np.zeros(0, dtype=bool)
        known = np.array([case in self.whole for case in zip(series.tolist(), amounts.tolist(), strict=True)])
        return np.asarray((self.sampled(series, amounts).margins + self._guards + 2 * self._missed > 0).any(1) | known)

    def settle(self, series: Ints, amounts: Floats) -> Verdicts:
        """Solves these on all rows, and notes what the sample missed."""
        verdicts, sampled = self.whole(series, amounts), self.sampled(series, amounts).margins
        # The sample has no idle rows, so it rightly misses what is as it was without new PV.
        compared = np.isfinite(verdicts.margins) & np.isfinite(sampled)
        compared &= np.abs(verdicts.margins - np.nan_to_num(self._margins_before)) > 3e-5
        missed = np.subtract(verdicts.margins, sampled, out=np.zeros(sampled.shape), where=compared)
        self._missed = np.maximum(self._missed, missed.max(axis=0))
        return verdicts

    def __call__(self, series: Ints, amounts: Floats) -> Verdicts:
        verdicts, chosen = self.sampled(series, amounts), self.open(series, amounts)
        if chosen.any():
            for field, exact in zip(verdicts, self.settle(series[chosen], amounts[chosen]), strict=True):
                field[chosen] = exact
        return verdicts
