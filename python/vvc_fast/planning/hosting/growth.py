"""Adds PV step by step until the first criterion fails.

PV on one phase can lower the voltage on another, so more PV may pass where less has failed. Hence every step up to
the first failure is solved, and only that last step is then bisected. A *series* is one placement, or one bus.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.control.base import Control
from vvc_fast.planning.hosting.criteria import COSTS, CRITERIA, Judge, Verdicts

# When few series are left, each solves its next steps at once, to fill the lanes.
_MIN_CASES = 8


class Growth(ABC):
    """How PV grows in some series. An *amount* is a number of homes, or a plant's kW."""

    steps: Floats
    """(series, steps) of rising amounts."""
    errors_pu: Floats | None
    """(series, existing inverters and sites)"""

    @abstractmethod
    def kw(self, series: Ints, amounts: Floats) -> Floats:
        """(cases, sites)"""

    @abstractmethod
    def middle(self, passed: Floats, failed: Floats) -> Floats:
        """The amount to try between these; NaN where they are near enough."""

    def errors_of(self, series: Ints) -> Floats | None:
        return None if self.errors_pu is None else self.errors_pu[series]


@dataclass
class Bracket:
    """Of each series: the last amount that passed and the first that failed, which is infinite if none did."""

    passed: Floats
    failed: Floats
    at_passed: Verdicts
    at_failed: Verdicts

    @classmethod
    def open(cls, count: int) -> Bracket:
        shape = (count, len(CRITERIA))
        ends = (
            Verdicts(np.full(shape, -np.inf), np.zeros(shape, np.int64), np.zeros((count, len(COSTS))))
            for _ in range(2)
        )
        return cls(np.zeros(count), np.full(count, np.inf), *ends)

    def narrow(self, series: Ints, amounts: Floats, verdicts: Verdicts) -> None:
        """The amounts of a series rise, so those after its first failure are passed over."""
        for case, (own, amount, passed) in enumerate(zip(series, amounts, verdicts.passed, strict=True)):
            if amount < self.failed[own]:
                end, kept = (self.passed, self.at_passed) if passed else (self.failed, self.at_failed)
                end[own] = amount
                for field, found in zip(kept, verdicts, strict=True):
                    field[own] = found[case]


Solver = Callable[[Ints, Floats], Verdicts]
"""Judges each of these series at its amount."""


def solver_of(judge: Judge, growth: Growth, control: Control, before: Floats) -> Solver:
    """`before` is from `Judge.without_new_pv`."""
    before = np.broadcast_to(before, (len(growth.steps), before.shape[1]))
    return lambda series, amounts: judge.verdicts(
        control, growth.kw(series, amounts), growth.errors_of(series), before[series]
    )


def first_failures(
    solve: Solver, growth: Growth, *, bisect: bool = True, report: Callable[[float], None] = lambda _: None
) -> Bracket:
    """`report` is told how many series have had their last step."""
    count, steps = growth.steps.shape
    bracket, step = Bracket.open(count), 0
    while step < steps and len(series := np.flatnonzero(np.isinf(bracket.failed))):
        report(count - len(series))
        amounts = growth.steps[series, step : step + max(_MIN_CASES // len(series), 1)]
        cases = np.repeat(series, amounts.shape[1]), amounts.ravel()
        bracket.narrow(*cases, solve(*cases))
        step += amounts.shape[1]
    while bisect and np.isfinite(middles := growth.middle(bracket.passed, bracket.failed)).any():
        series = np.flatnonzero(np.isfinite(middles))
        bracket.narrow(series, middles[series], solve(series, middles[series]))
    return bracket
