"""What one window's search knows of a curve. Each figure is worked out only when it is asked for.

An *estimate* has its cost from steady states, and its rates and trips from the closed loop on a sample of the segments.
A *check* simulates all segments, and shows which of them the next estimates need.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.design.tuning.installations import Installations
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.design.tuning.scoring import (
    Costs,
    Rates,
    Sample,
    costs_of,
    deciding_rows,
    hardness_of,
    rates_of,
    trips_of,
)
from vvc_fast.design.tuning.segments import AS_DRAWN, SIGNS, Conditions, SegmentResults, Segments

# The sizes of an interval's samples: for an estimate's rates, and at most and at least for costs.
_FOR_RATES, _FOR_COSTS, _MIN_FOR_COSTS = 48, 48, 12
# Estimates begin with so many intervals for each side. A check adds those that use this share of a limit.
_FIRST_INTERVALS, _WORTH_WATCHING = 3, 0.7
_SAME_EXCESS_PU = 2e-4


@dataclass(frozen=True)
class _Task:
    """How one interval is simulated."""

    segments: Segments
    sample: Sample
    conditions: tuple[Conditions, ...]
    """With the margin and the hardest installation, for each side that can be violated."""

    def without_margin(self) -> _Task:
        return replace(self, conditions=tuple(dict.fromkeys(replace(one, shift_pu=0.0) for one in self.conditions)))

    def simulate(self, curve: VoltVarCurve | None) -> SegmentResults:
        """The worse of each figure over the conditions."""
        found: Any = [self.segments.simulate(curve, self.sample.rows, one) for one in self.conditions]
        return SegmentResults._make(reduce(np.maximum, values) for values in zip(*found, strict=True))


class Evaluation:
    def __init__(self, curve: VoltVarCurve, window: Window, tasks: list[_Task], other_trips: float | None) -> None:
        """`other_trips` are those of the intervals that an estimate leaves out. A check has None."""
        self.curve, self._window, self._tasks = curve, window, tasks
        self._is_check, self._other_trips = other_trips is None, other_trips or 0.0
        self._runs: dict[tuple[Segments, tuple[Conditions, ...]], tuple[Rates, SegmentResults]] = {}

    def at_steady_cost(self) -> Evaluation:
        """A check as an estimate, whose cost compares with those of the others."""
        twin = Evaluation(self.curve, self._window, self._tasks, 0.0)
        twin._runs, twin.rates = self._runs, self.rates
        return twin

    def run(self, task: _Task, results: SegmentResults | None = None) -> tuple[Rates, SegmentResults]:
        if (key := (task.segments, task.conditions)) not in self._runs:
            results = results or task.simulate(self.curve)
            rates = rates_of(task.segments, task.sample, results, self._window.options.confidence)
            self._runs[key] = rates, results.without_counts()
        return self._runs[key]

    @cached_property
    def rates(self) -> list[Rates]:
        """With the margin."""
        self._window.simulated += 1
        return [self.run(task)[0] for task in self._tasks]

    @property
    def rates_without_margin(self) -> list[Rates]:
        return [self.run(task.without_margin())[0] for task in self._tasks]

    @cached_property
    def rough_trips(self) -> list[float]:
        """Too high, by the margin and by short segments, but at hand with the rates."""
        return [trips_of(task.segments, task.sample, self.run(task)[1]) for task in self._tasks]

    @cached_property
    def trips_by_interval(self) -> list[float]:
        found = []
        for task in map(_Task.without_margin, self._tasks):
            segments, results = task.segments, self.run(task)[1]
            rows, above = task.sample.rows, results.above_sustained
            lasting = max(segments.share_that_lasts(self.curve, rows, above, one) for one in task.conditions)
            found.append(trips_of(segments, task.sample, results._replace(above_sustained=lasting * above)))
        return found

    @property
    def trips(self) -> float:
        return self._other_trips + sum(self.trips_by_interval)

    @cached_property
    def costs(self) -> Costs:
        """Of a check, in the closed loop, as the mean over installations."""
        found = []
        for task, sample in zip(self._tasks, self._window.samples_for_costs(2, steady=False), strict=True):
            if (plain := task.without_margin()).conditions == (AS_DRAWN,):
                found.append(costs_of(task.segments, task.sample, self.run(plain)[1]))
            else:
                found.append(costs_of(task.segments, sample, task.segments.simulate(self.curve, sample.rows)))
        return Costs(*np.sum([list(vars(one).values()) for one in found], axis=0).tolist())

    @cached_property
    def cost(self) -> float:
        window = self._window
        return self.costs.of(window.options.objective) if self._is_check else window.steady_cost(self.curve)

    @property
    def _by_rate(self) -> float:
        return max((one.bound for one in self.rates), default=0.0) / self._window.options.epsilon

    def _by_trips(self, matters_from: float) -> float:
        allowed = self._window.allowed_trips
        rough = (self._other_trips + sum(self.rough_trips)) / allowed
        return rough if rough <= matters_from else self.trips / allowed

    @property
    def constraint_violation(self) -> float:
        """The bound on the rate over epsilon, or the trips over those allowed, whichever is larger."""
        return max(self._by_rate, self._by_trips(self._by_rate))

    @property
    def trips_bind(self) -> bool:
        return self._by_trips(self._by_rate) > self._by_rate

    @property
    def feasible(self) -> bool:
        return self._by_rate <= 1 and self._by_trips(1) <= 1

    def beats(self, other: Evaluation, by: float = 0.0) -> bool:
        if other.feasible:
            return self.cost < other.cost - by - 1e-9 and self.feasible
        if self.feasible:
            return True
        if abs(self.constraint_violation / other.constraint_violation - 1) > 0.02:
            return self.constraint_violation < other.constraint_violation
        # Curves that violate all the time differ only in how far, and the cheapest of them would do nothing.
        own_pu, others_pu = (max(rates.excess_pu for rates in one.rates) for one in (self, other))
        if abs(own_pu - others_pu) > _SAME_EXCESS_PU and not (self.trips_bind or other.trips_bind):
            return own_pu < others_pu
        return self.cost < other.cost - 1e-9


class Window:
    """The intervals of one window, with a share of their margins, and the evaluations of curves on them."""

    def __init__(
        self,
        intervals: list[Segments],
        installations: Installations,
        options: TuningOptions,
        allowed_trips: float,
        share_of_margin: float,
    ) -> None:
        self.intervals, self.options, self.allowed_trips = intervals, options, allowed_trips
        self._installations, self.simulated = installations, 0
        """How many curves were simulated in the closed loop."""
        self._margins_pu = share_of_margin * np.array([one.margins_pu for one in intervals])
        self.reach_pu: Floats = self._margins_pu + [one.excursion_pu.max(axis=0) for one in intervals]
        """(intervals, sides): how far each comes beyond a limit or a level of the protection, with its margin."""
        self._conditions = self._conditions_for(None)
        self._steady_costs: dict[VoltVarCurve, float] = {}
        self._estimates: dict[VoltVarCurve, Evaluation] = {}
        self._checks: dict[VoltVarCurve, Evaluation] = {}
        self._samples: dict[int, Sample] = {}
        self._certain = [np.zeros(0, dtype=np.int64) for _ in intervals]
        self._other_trips, bounds = 0.0, []
        for number, task in enumerate(self._whole_tasks()):
            results = task.simulate(None)
            bounds.append(rates_of(task.segments, task.sample, results, options.confidence).side_bounds)
            if number in self._first_watched:
                self._watch(number, results)
        self.uncontrolled_bounds: Floats = np.max(bounds, axis=0)
        """For each side."""

    @property
    def margin_pu(self) -> float:
        """The largest that takes an interval beyond a limit."""
        return float(self._margins_pu[self.reach_pu > 0].max(initial=0))

    @property
    def confidence(self) -> float:
        found = (
            margin.confidence_with(kept_pu)
            for one, margins_pu in zip(self.intervals, self._margins_pu, strict=True)
            for margin, kept_pu in zip(one.margins, margins_pu, strict=False)
        )
        return min(found, default=self.options.confidence)

    @cached_property
    def _first_watched(self) -> set[int]:
        """Those that reach farthest, with regulators at the edge of their bands that is worse for that side."""
        worse_edge = np.array([one.span.band_edge for one in self.intervals])[:, None] * SIGNS >= 0
        reach_pu = np.where(worse_edge, self.reach_pu, -np.inf)
        farthest = np.argsort(-reach_pu, axis=0)[:_FIRST_INTERVALS]
        return {int(number) for side in (0, 1) for number in farthest[:, side] if reach_pu[number, side] > 0}

    def _conditions_for(self, curve: VoltVarCurve | None) -> list[tuple[Conditions, ...]]:
        found = []
        for segments, shifts_pu, reach_pu in zip(self.intervals, self._margins_pu * SIGNS, self.reach_pu, strict=True):
            own = []
            for side in np.flatnonzero(reach_pu > 0).tolist():
                shift_pu = float(shifts_pu[side])
                own.append(
                    Conditions(shift_pu, self._installations.hardest(segments, curve, side, shift_pu) if curve else ())
                )
            found.append(tuple(dict.fromkeys(own)) or (AS_DRAWN,))
        return found

    def choose_installations(self, curve: VoltVarCurve) -> None:
        """From here on, curves are evaluated in the installations that are hardest for this one."""
        if (conditions := self._conditions_for(curve)) != self._conditions:
            self._conditions, self._estimates, self._checks = conditions, {}, {}

    def _whole_tasks(self) -> list[_Task]:
        return [_Task(one, Sample.whole(one), own) for one, own in zip(self.intervals, self._conditions, strict=True)]

    def _watch(self, number: int, results: SegmentResults) -> None:
        segments = self.intervals[number]
        self._certain[number] = certain = np.union1d(self._certain[number], deciding_rows(segments, results))
        self._samples[number] = Sample.graded(hardness_of(segments, results), _FOR_RATES, certain)

    def samples_for_costs(self, times: int, *, steady: bool) -> list[Sample]:
        """The more intervals add up to the cost, the fewer each needs."""
        count = times * int(
            np.clip(2 * _FOR_COSTS / max(sum(one.active for one in self.intervals), 1), _MIN_FOR_COSTS, _FOR_COSTS)
        )
        return [
            Sample.graded(
                (one.at_start if steady else one.uncontrolled).mean_excess_pu.max(axis=1), int(count * one.share)
            )
            for one in self.intervals
        ]

    @cached_property
    def _steady_samples(self) -> list[Sample]:
        return self.samples_for_costs(1, steady=True)

    def steady_cost(self, curve: VoltVarCurve) -> float:
        if curve not in self._steady_costs:
            self._steady_costs[curve] = sum(
                costs_of(one, sample, one.steady_states(curve, sample.rows), steady=True).of(self.options.objective)
                for one, sample in zip(self.intervals, self._steady_samples, strict=True)
            )
        return self._steady_costs[curve]

    def estimate(self, curve: VoltVarCurve) -> Evaluation:
        if curve not in self._estimates:
            tasks = [_Task(self.intervals[one], sample, self._conditions[one]) for one, sample in self._samples.items()]
            self._estimates[curve] = Evaluation(curve, self, tasks, self._other_trips)
        return self._estimates[curve]

    def check(self, curve: VoltVarCurve) -> Evaluation:
        if curve in self._checks:
            return self._checks[curve]
        tasks, options = self._whole_tasks(), self.options
        self._checks[curve] = found = Evaluation(curve, self, tasks, None)
        for number, task in enumerate(tasks):
            results = task.simulate(curve)
            rates, trips = found.run(task, results)[0], trips_of(task.segments, task.sample, results)
            near_a_limit = rates.rate > 0 and rates.bound > _WORTH_WATCHING * options.epsilon
            if number in self._samples or near_a_limit or trips > self.allowed_trips / (2 * len(tasks)):
                self._watch(number, results)
        self._other_trips = sum(trips for number, trips in enumerate(found.rough_trips) if number not in self._samples)
        # What all segments have shown of a curve stands, whatever a sample of them would say.
        self._estimates = {one: check.at_steady_cost() for one, check in self._checks.items()}
        return found
