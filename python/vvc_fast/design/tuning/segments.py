"""Short segments of one interval, drawn from the uncertainty model, and what a curve does on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from vvc_fast import _core
from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import MILLISECOND, clock_ms, first_step_from, show
from vvc_fast.common.statistics import clean_days_needed, upper_bound_of_rate
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.control.laws import NO_CONTROL, law_of
from vvc_fast.design.tuning.margin import MIN_DAYS, Margin
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.exceptions import DivergenceError
from vvc_fast.network.protection import acting_levels_pu
from vvc_fast.network.solver.topology import Topology
from vvc_fast.simulation.setup import NativeSetup, Setup
from vvc_fast.uncertainty.model import DayModel


class _Timing(NamedTuple):
    """From the steady state, a warm-up of some response times builds up the lag. Then the segment begins."""

    segment_ms: int
    warm_up_responses: float
    max_warm_up_s: float


# Long enough for a cloud's edge and the answer to it.
_REPLAYED = _Timing(120_000, 0.5, 45.0)
# Gaussian errors have no edges, and the bound on a rate narrows with the number of segments, not with their length.
_GAUSSIAN = _Timing(10_000, 0.2, 18.0)
_MIN_WARM_UP_S = 2.0
# A sixth of the finest step of the search.
_TOLERANCE_PU = 4e-5
_SCREENED, _PROLONGED = 96, 16
# An interval whose first segments stay this far inside the limits and the protection's levels needs no more of them.
_CLEAR_PU = 0.008
_GOLDEN = (5**0.5 - 1) / 2
SIGNS = np.array([1, -1])
"""Of the two sides: overvoltage and undervoltage."""


class SegmentResults(NamedTuple):
    """A row for each segment; pairs are [above, below]. See `SegmentResults` in the core."""

    reactive: Floats
    losses: Floats
    curtailed: Floats
    trips: Floats
    above_sustained: Floats
    """The inverters that stayed above the protection's sustained level throughout."""
    mean_excess_pu: Floats
    peak_excess_pu: Floats
    voltages_pu: Floats
    measured_pu: Floats
    violation_steps: NDArray[np.uint32]
    """(segments, places x 2)"""

    def followed_by(self, later: SegmentResults) -> SegmentResults:
        pairs: Any = zip(self, later, strict=True)
        return SegmentResults._make(map(np.concatenate, pairs))

    def without_counts(self) -> SegmentResults:
        return self._replace(violation_steps=self.violation_steps[:, :0].copy())


@dataclass(frozen=True)
class Conditions:
    """What segments are simulated under, besides their weather."""

    shift_pu: float = 0.0
    """Added to every voltage that the inverters, their protection and the limits see. Regulators would undo it."""
    errors_pu: tuple[float, ...] = ()
    """The measurement errors of one installation. Without them each segment draws its own."""

    def applied_to(self, settings: _core.Settings) -> _core.Settings:
        shift_pu, protection = self.shift_pu, settings["protection"]
        changed: Any = {
            "vm_min": settings["vm_min"] - shift_pu,
            "vm_max": settings["vm_max"] - shift_pu,
            "own_limits": [(bus, low - shift_pu, high - shift_pu) for bus, low, high in settings["own_limits"]],
            "offset_pu": settings["offset_pu"] + shift_pu,
            "protection": protection and _lowered(protection, shift_pu),
        }
        if self.errors_pu:
            changed |= {"bias_pu": 0.0, "common_bias_pu": 0.0, "given_errors_pu": list(self.errors_pu)}
        return cast("_core.Settings", settings | changed)


AS_DRAWN = Conditions()


def _lowered(protection: _core.Protection, by_pu: float) -> _core.Protection:
    def stage(one: _core.RelayStage) -> _core.RelayStage:
        return {"vm": one["vm"] - by_pu, "steps": one["steps"]}

    lowered = protection.copy()
    for name in ("over", "sustained", "under", "reconnect"):
        lowered[name] = stage(protection[name])
    lowered["reconnect_above"] -= by_pu
    if stages := protection.get("second_stages"):
        lowered["second_stages"] = (stage(stages[0]), stage(stages[1]))
    if levels_pu := protection.get("cessation"):
        lowered["cessation"] = (levels_pu[0] - by_pu, levels_pu[1] - by_pu)
    return lowered


@dataclass(frozen=True)
class Span:
    """An interval, or its part between two changes of the network."""

    interval: int
    edges_ms: tuple[int, int]
    topology: Topology
    band_edge: float
    """With regulators, the top (1) and the bottom (-1) of their bands each have a span of their own."""

    @property
    def length_ms(self) -> int:
        return self.edges_ms[1] - self.edges_ms[0]


class Segments:
    def __init__(
        self, setup: Setup, model: DayModel, span: Span, count: int, options: TuningOptions, exhaustive: bool
    ) -> None:
        self.setup, self.span, self.exhaustive, self._options = setup, span, exhaustive, options
        self._model = _of_interval(model, span.interval)
        run, replay = setup.run, model.replay
        self.share = 0.5 if span.band_edge else 1.0
        """Of the interval's cost."""
        self.start = run.start + span.edges_ms[0] * MILLISECOND
        self._timing = _REPLAYED if replay else _GAUSSIAN
        self._long_steps = first_step_from(min(_REPLAYED.segment_ms, span.length_ms), run.step_ms)
        self.steps = min(self._long_steps, first_step_from(self._timing.segment_ms, run.step_ms))
        self.repeats = span.length_ms / (self.steps * run.step_ms)
        """How many segments would fill the span."""
        self._draw_s = max(1000 // run.step_ms, 1) * run.step_ms / 1000
        self._settings: _core.Settings = {
            **setup.settings,
            "topology_starts": [0],
            "loading_steps": 0,
            "settled": True,
            "clock_ms": clock_ms(self.start) + span.length_ms // 2,
            "tolerance_pu": _TOLERANCE_PU,
        }
        self.past_days = len(replay.blocks[span.interval]) if replay and not exhaustive else 0
        self.recorded = replay is not None and replay.whole_days
        """Whether each segment stays within one recorded day."""
        self._blocks, self._offsets_ms = self._placed(count)
        numbers = np.arange(len(self._blocks))
        self._streams = (span.edges_ms[0] << 17) + numbers
        screened = max(_SCREENED, self.past_days or clean_days_needed(options.epsilon, options.confidence))
        self._take(numbers[:screened])
        self.active = bool((self.excursion_pu + self.margins_pu).max() > -_CLEAR_PU)
        if self.active and len(numbers) > screened:
            self._take(numbers[screened:])

    def _placed(self, count: int) -> tuple[Ints, Ints]:
        """The past day of each segment, and where it begins. Any first few of a day are spread over the span."""
        span, days = self.span, max(self.past_days, 1)
        of_a_day, tiles = math.ceil(count / days), math.ceil(self.repeats)
        blocks, turns = (np.arange(days * of_a_day) % days, np.arange(days * of_a_day) // days)
        if self.recorded and self.past_days and of_a_day >= tiles:
            # These cover each day once, and more would only repeat it.
            blocks, turns = blocks[: days * tiles], turns[: days * tiles]
            places = np.argsort(np.argsort(_GOLDEN * np.arange(tiles) % 1))[(turns + blocks) % tiles] / max(
                tiles - 1, 1
            )
        else:
            shifts = np.random.default_rng([self.setup.settings["seed"], span.edges_ms[0]]).random(days)
            places = (shifts[blocks] + _GOLDEN * turns) % 1
        first_ms = span.edges_ms[0] - int(self.setup.edges_ms[span.interval])
        spare_ms = span.length_ms - self.steps * self.setup.run.step_ms * self.recorded
        return blocks, first_ms + (places * max(spare_ms, 0)).astype(np.int64)

    def _take(self, rows: Ints) -> None:
        """Simulates the next segments without control or protection."""
        found = [self._simulate(None, rows), self._simulate(None, rows, steady=True).without_counts()]
        if rows[0]:
            found = [self.uncontrolled.followed_by(found[0]), self.at_start.followed_by(found[1])]
        self.uncontrolled: SegmentResults = found[0]
        self.at_start: SegmentResults = found[1]
        """The steady state at one instant for each, which is its first if it replays the past."""
        self.groups: Ints = self._blocks[: len(self)] if self.past_days else np.arange(len(self))
        """Those that share their weather: the segments of one past day, or else each by itself."""
        vars(self).pop("margins", None)
        if diverged := int(np.isnan(self.uncontrolled.reactive + self.at_start.reactive).sum()):
            raise DivergenceError(
                f"the power flow diverges in {diverged:,} of {len(self):,} segments of the interval from "
                f"{show(self.start)}; the load or generation is more than the network can carry, so check the "
                "units and the uncertainty model"
            )

    def __len__(self) -> int:
        return len(self.uncontrolled.trips)

    @property
    def draws(self) -> int:
        """The independent draws of the weather."""
        return self.past_days or len(self)

    @property
    def enough_draws(self) -> bool:
        """Whether the bound needs no assumption, since it would allow one draw that violates throughout."""
        options = self._options
        return bool(upper_bound_of_rate(1 / self.draws, self.draws, options.confidence) <= options.epsilon)

    @cached_property
    def margins(self) -> list[Margin]:
        """One for each side, or none if the draws are enough or are all the weather there is."""
        if self.enough_draws or self.exhaustive:
            return []
        found, options = [], self._options
        for side, deciding_pu in enumerate(self._deciding_pu(self.at_start).T):
            margin = Margin(deciding_pu, options.epsilon, options.confidence)
            if self.excursion_pu[:, side].max() + margin.wanted_pu > -_CLEAR_PU or self.draws < MIN_DAYS:
                extreme = self._simulate(None, np.arange(len(self)), steady=True, model=self._with_extreme_sun(side))
                margin = Margin(deciding_pu, options.epsilon, options.confidence, self._deciding_pu(extreme)[:, side])
            found.append(margin)
        return found

    def _deciding_pu(self, results: SegmentResults) -> Floats:
        """(draws, sides): how far each comes beyond a limit or a level of the protection."""
        deciding_pu = np.full((self.draws, 2), -np.inf)
        with np.errstate(invalid="ignore"):
            np.maximum.at(deciding_pu, self.groups, np.maximum(results.peak_excess_pu, self._beyond_relays_pu(results)))
        return deciding_pu

    def _with_extreme_sun(self, side: int) -> DayModel:
        """All PV is at its ceiling for overvoltage, and at zero for undervoltage."""
        forecast, ceilings = self._model.forecast.copy(), self._model.ceilings.copy()
        rows = self.setup.run.grid.inverters.rows
        ceilings[rows] *= 1 - side
        # No error brings so high a forecast below the ceiling.
        forecast[:, rows] = 1e3 * self._model.ceilings[rows]
        return replace(self._model, forecast=forecast, ceilings=ceilings)

    @property
    def margins_pu(self) -> Floats:
        return np.array([margin.wanted_pu for margin in self.margins] or [0.0, 0.0])

    def _beyond_relays_pu(self, results: SegmentResults) -> Floats:
        return np.asarray((results.voltages_pu - relay_levels_pu(self.setup)) * SIGNS)

    @property
    def beyond_relays_pu(self) -> Floats:
        """(segments, sides): how far each comes beyond a level of the protection, without control."""
        return self._beyond_relays_pu(self.uncontrolled)

    @property
    def excursion_pu(self) -> Floats:
        """(segments, sides): how far each comes beyond a limit or a level of the protection, without control."""
        return np.maximum(self.uncontrolled.peak_excess_pu, self.beyond_relays_pu)

    def _acts(self, curve: VoltVarCurve, measured_pu: Floats) -> Bools:
        high, low = (measured_pu + 4 * self._settings["noise_pu"] * SIGNS).T
        acts = np.any(np.interp([high, low], curve.v_pu, curve.q_pu) != 0, axis=0)
        if limit := curve.volt_watt:
            acts |= np.interp(high, limit.v_pu, limit.p_pu) < 1
        return np.asarray(acts)

    def simulate(self, curve: VoltVarCurve | None, rows: Ints, conditions: Conditions = AS_DRAWN) -> SegmentResults:
        """In the closed loop. Segments on which neither the curve nor the protection acts are known already."""
        shift_pu, known = conditions.shift_pu, SegmentResults._make(values[rows] for values in self.uncontrolled)
        if curve is None and not shift_pu:
            return known
        measured_pu = known.measured_pu
        if errors_pu := conditions.errors_pu:
            measured_pu = known.voltages_pu + self._settings["offset_pu"] + [max(errors_pu), min(errors_pu)]
        affected = (self.excursion_pu[rows] + np.maximum(shift_pu * SIGNS, 0)).max(axis=1) > 0
        if curve:
            affected |= self._acts(curve, measured_pu + shift_pu)
        for excess_pu in (known.mean_excess_pu, known.peak_excess_pu):
            excess_pu += shift_pu * SIGNS
        results = self._filled(known, affected, curve, rows, conditions)
        return results._replace(voltages_pu=results.voltages_pu + shift_pu)

    def steady_states(self, curve: VoltVarCurve, rows: Ints) -> SegmentResults:
        """At the instants of `at_start`, as one step each. NaN where none is found."""
        known = SegmentResults._make(values[rows] for values in self.at_start)
        return self._filled(known, self._acts(curve, known.measured_pu), curve, rows, AS_DRAWN, steady=True)

    def share_that_lasts(self, curve: VoltVarCurve, rows: Ints, above: Floats, conditions: Conditions) -> float:
        """Of the inverters that were `above` the sustained level in these segments, those that stay for a long one."""
        some = np.flatnonzero(above > 0)
        protection = self._settings["protection"]
        # A stage that acts within a long segment would show no inverter above it, but a trip.
        if not (len(some) and protection and self.steps < self._long_steps < protection["sustained"]["steps"]):
            return 1.0
        some = some[np.argsort(above[some])][:: math.ceil(len(some) / _PROLONGED)]
        longer = self._simulate(curve, rows[some], conditions, steps=self._long_steps)
        return float(min(np.nansum(longer.above_sustained) / above[some].sum(), 1))

    def _filled(
        self,
        known: SegmentResults,
        affected: Bools,
        curve: VoltVarCurve | None,
        rows: Ints,
        conditions: Conditions,
        steady: bool = False,
    ) -> SegmentResults:
        if affected.any():
            found = self._simulate(curve, rows[affected], conditions, steady=steady)
            pairs: Any = zip(known, found.without_counts() if steady else found, strict=True)
            for values, simulated in pairs:
                values[affected] = simulated
        return known

    def _simulate(
        self,
        curve: VoltVarCurve | None,
        rows: Ints,
        conditions: Conditions = AS_DRAWN,
        *,
        steady: bool = False,
        steps: int | None = None,
        model: DayModel | None = None,
    ) -> SegmentResults:
        settings, model, merged, warm_up_s = conditions.applied_to(self._settings), model or self._model, 1, 0.0
        most_warm_up_s = 0.0 if steady else self._timing.max_warm_up_s
        settings["interval_ends"] = [1 if steady else steps or self.steps]
        if steady or not curve:
            settings |= {"protection": None, "noise_pu": 0.0, "delay_steps": 0, "quasi_static": steady and bool(curve)}
            settings["settled"] = bool(curve or self.span.band_edge)
        else:
            response_s = max(curve.response_time_s, (curve.volt_watt or curve).response_time_s)
            warm_up_s = min(max(self._timing.warm_up_responses * response_s, _MIN_WARM_UP_S), most_warm_up_s)
        if not (steady or curve):
            # Without control nothing moves between two draws, so one step serves for all of them.
            merged = math.gcd(self.steps, max(1000 // settings["step_ms"], 1))
            settings |= {"step_ms": settings["step_ms"] * merged, "interval_ends": [self.steps // merged]}
        plan: _core.SegmentPlan = {
            "interval": 0,
            "warm_up": int(warm_up_s / self._draw_s),
            "max_warm_up": int(most_warm_up_s / self._draw_s),
            "band_edge": self.span.band_edge,
            "streams": self._streams[rows].tolist(),
            "starts": list(zip(self._blocks[rows].tolist(), self._offsets_ms[rows].tolist(), strict=True)),
        }
        setup, law = (
            NativeSetup(settings, [self.span.topology.native]),
            law_of(curve, self.setup.run) if curve else NO_CONTROL,
        )
        values, counts = (one.reshape(len(rows), -1) for one in _core.simulate_segments(setup, model, law, plan))
        values[:, :3] *= merged
        columns: list[Any] = [*values[:, :5].T, *np.hsplit(values[:, 5:], 4), counts * np.uint32(merged)]
        return SegmentResults(*columns)


def _of_interval(model: DayModel, interval: int) -> DayModel:
    """The core reads a model anew in each call, which takes longer than simulating if it has all of a long past."""
    replay = model.replay and replace(model.replay, blocks=[model.replay.blocks[interval]])
    return replace(model, forecast=model.forecast[interval : interval + 1], replay=replay)


def relay_levels_pu(setup: Setup) -> Floats:
    """The lowest voltage above which the protection can act, and the highest below which it can."""
    protection = setup.protection
    if protection is None:
        return np.array([np.inf, -np.inf])
    above_pu, below_pu = acting_levels_pu(protection)
    return np.array([min(above_pu, default=np.inf), max(below_pu, default=-np.inf)])
