"""What new PV must not break: the voltage limits, the loading of each branch, and each customer's curtailment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vvc_fast.common import checks
from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import show
from vvc_fast.control.base import Control
from vvc_fast.planning.hosting.new_pv import Candidates
from vvc_fast.planning.rows import Rows
from vvc_fast.planning.steady import FLOOR, OVER, UNDER, Steady

CRITERIA = ("overvoltage", "undervoltage", "line_loading", "transformer_loading", "curtailment", "no_steady_state")
"""If several fail at once, the first is named."""
COSTS = ("curtailed_share", "kvarh_per_kwh")
"""The curtailed and the reactive energy of all inverters, over their available energy."""
NO_STEADY_STATE = len(CRITERIA) - 1
# By how much an existing violation may grow before it counts as worse. Less than this cannot be measured.
WORSE_BY_PU, WORSE_BY_SHARE = 1e-4, 1e-3


@dataclass(frozen=True)
class Thresholds:
    max_curtailment: float
    max_loading_percent: float

    def __post_init__(self) -> None:
        if checks.number("max_curtailment", self.max_curtailment, at_least=0, infinite=True) > 1:
            checks.number("max_curtailment, a share such as 0.05,", self.max_curtailment, at_least=0, at_most=1)
        checks.number("max_loading_percent", self.max_loading_percent, above=0, infinite=True)


class Verdicts(NamedTuple):
    """The first axis is the cases."""

    margins: Floats
    """(cases, CRITERIA): the largest excess over what is allowed. A case passes if none is above zero."""
    places: Ints
    """(cases, CRITERIA): where that is, for `Judge.label`."""
    costs: Floats
    """(cases, COSTS)"""

    @property
    def passed(self) -> Bools:
        return np.asarray((self.margins <= 0).all(axis=1))


class Violation(NamedTuple):
    criterion: str
    where: str
    value: float
    limit: float


class Judge:
    """Solves cases over the same rows. A *place* is a bus under one rule, a branch or an inverter."""

    def __init__(self, candidates: Candidates, thresholds: Thresholds, rows: Rows) -> None:
        self.candidates, self.rows, self.thresholds = candidates, rows, thresholds
        model = self._model = candidates.model
        self._rules = [OVER, *model.sides[1]]
        self._loading = bool(np.isfinite(thresholds.max_loading_percent))
        lines, *trafos = (len(kind) * self._loading for kind in model.grid.network.branch_kinds)
        buses, inverters = len(model.grid.watched), len(model.grid.inverters)
        counts = [buses, buses * (len(self._rules) - 1), lines, sum(trafos), inverters]
        self._edges = np.append(0, np.cumsum(counts))
        self._worse_by = np.repeat([WORSE_BY_PU] * 2 + [WORSE_BY_SHARE] * 3, counts)

    def steady(self, control: Control, kw: Floats, errors_pu: Floats | None, *, by_row: bool = False) -> Steady:
        sizes, errors_pu = (
            self.candidates.sizes(kw),
            None if errors_pu is None else self.candidates.by_inverter(errors_pu),
        )
        return self._model.solve(
            self.rows, [control], sizes=sizes, errors_pu=errors_pu, loading=self._loading, by_row=by_row
        )

    def _solve(self, control: Control, kw: Floats, errors_pu: Floats | None) -> tuple[Steady, Floats]:
        """With (cases, places) of excess over the limits."""
        steady = self.steady(control, kw, errors_pu)
        excess = [steady.bus_excess_pu[..., rule] for rule in self._rules]
        excess += [steady.loading - self.thresholds.max_loading_percent / 100] if self._loading else []
        # Rounding must not break a limit of zero.
        return steady, np.hstack([*excess, steady.curtailed_share - min(self.thresholds.max_curtailment, 1) - 1e-9])

    def without_new_pv(self, control: Control, errors_pu: Floats | None) -> tuple[Floats, str | None]:
        """(installations, places) of excess, and the time of a row that has no steady state, if there is one."""
        count = 1 if errors_pu is None else len(errors_pu)
        if errors_pu is not None and not np.ptp(errors_pu[:, : self.candidates.existing], axis=0).any():
            errors_pu = errors_pu[:1]
        kw = np.zeros((1 if errors_pu is None else len(errors_pu), len(self.candidates.names)))
        steady, excess = self._solve(control, kw, errors_pu)
        failure = self._model.failure(self.rows, steady) if steady.failed.any() else None
        return np.broadcast_to(excess, (count, excess.shape[1])), failure

    def verdicts(self, control: Control, kw: Floats, errors_pu: Floats | None, before: Floats) -> Verdicts:
        """`before` is each case's excess without new PV. Where that is a violation, it only must not grow."""
        steady, excess = self._solve(control, kw, errors_pu)
        excess[steady.failed] = -np.inf
        excess[:, : self._edges[2]][~np.tile(self.candidates.watched(kw), len(self._rules))] = -np.inf
        margins, places = self._worst(excess, before)
        margins[steady.failed, NO_STEADY_STATE], places[:, NO_STEADY_STATE] = np.inf, steady.failed_row
        energies = np.column_stack([steady.curtailed_kwh.sum(axis=1), steady.reactive_kvarh.sum(axis=1)])
        return Verdicts(
            margins, places, energies.clip(min=0) / steady.inverter_available_kwh.sum(axis=1)[:, None].clip(min=1e-9)
        )

    def margins(self, before: Floats) -> Floats:
        """Of each criterion without new PV."""
        return np.asarray(self._worst(before, before)[0].max(axis=0))

    def _worst(self, excess: Floats, before: Floats) -> tuple[Floats, Ints]:
        excess, shape = excess - np.where(before > 0, before + self._worse_by, 0.0), (len(excess), len(CRITERIA))
        margins, places = np.full(shape, -np.inf), np.zeros(shape, np.int64)
        for criterion in np.flatnonzero(np.diff(self._edges)).tolist():
            first, end = self._edges[criterion : criterion + 2]
            margins[:, criterion] = excess[:, first:end].max(axis=1)
            places[:, criterion] = first + excess[:, first:end].argmax(axis=1)
        return margins, places

    def label(self, criterion: int, place: int) -> str:
        """Such as "bus 34.1". For a case without a steady state it is the time."""
        grid = self._model.grid
        if criterion == NO_STEADY_STATE:
            return show(self._model.time_of(self.rows.starts_ms[place]))
        if place < self._edges[2]:
            return grid.buses.label(grid.watched[place % len(grid.watched)])
        if place < self._edges[4]:
            elements, row = grid.network.branch(place - self._edges[2])
            return elements.label(elements.ids[row])
        return self.candidates.inverter_label(place - self._edges[4])

    def violations(self, before: Floats, kw: Floats) -> list[Violation]:
        """Those without new PV, at the places that count in these cases. In pu, or else in per cent."""
        excess, found, buses = before.max(axis=0), [], len(self._model.grid.watched)
        excess[: self._edges[2]][~np.tile(self.candidates.watched(kw).any(axis=0), len(self._rules))] = -np.inf
        for place in np.flatnonzero(excess > 0).tolist():
            criterion = int(np.searchsorted(self._edges, place, side="right")) - 1
            if place < self._edges[2]:
                rule = self._rules[place // buses]
                limit, scale = self._model.limits_pu[place % buses, rule], -1 if rule in (UNDER, FLOOR) else 1
            elif place < self._edges[4]:
                limit, scale = self.thresholds.max_loading_percent, 100
            else:
                limit, scale = 100 * self.thresholds.max_curtailment, 100
            value = float(limit + scale * excess[place])
            found.append(Violation(CRITERIA[criterion], self.label(criterion, place), value, float(limit)))
        return found
