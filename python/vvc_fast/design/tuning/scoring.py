"""From what a curve does on the segments to its cost, its violation rate and its trips."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.statistics import lower_bound_of_rate, spell_days, upper_bound_of_rate
from vvc_fast.design.tuning.segments import SegmentResults, Segments

# The tail of the peak voltages is fitted to the highest of this many groups, if they come this near to tripping.
_TAIL_GROUPS, _NEAR_TRIP_PU = 5, 0.01
# Segments that are no past days are dealt into this many groups for that.
_GROUPS = 32
_INVERTERS_A_TRIP = 2.0
_HIGHEST_PEAKS = 4


@dataclass(frozen=True)
class Sample:
    """Some segments, each with the number that it stands for."""

    rows: Ints
    weights: Floats

    @classmethod
    def whole(cls, segments: Segments) -> "Sample":
        return cls(np.arange(len(segments)), np.ones(len(segments)))

    @classmethod
    def graded(cls, hardness: Floats, count: int, certain: Ints | None = None) -> "Sample":
        """The `certain` ones, and `count` others in the order of their hardness, ever farther apart."""
        certain = np.zeros(0, dtype=np.int64) if certain is None else certain
        order = np.argsort(-hardness, kind="stable")
        order = order[~np.isin(order, certain)]
        count = min(count, len(order))
        skipped = np.linspace(0, 1, count + 1) ** 2 * (len(order) - count)
        edges = np.arange(count + 1) + skipped.round().astype(np.int64)
        rows = order[(edges[:-1] + edges[1:] - 1) // 2]
        return cls(np.concatenate([certain, rows]), np.concatenate([np.ones(len(certain)), np.diff(edges)]))


@dataclass(frozen=True)
class Costs:
    """Of one interval on an average day."""

    reactive_kvarh: float
    lost_kwh: float
    """Losses and curtailment, less the losses without control."""
    curtailed_kwh: float

    def of(self, objective: str) -> float:
        return self.reactive_kvarh if objective == "reactive" else self.lost_kwh


@dataclass(frozen=True)
class Rates:
    """Of one interval. A cell is twice the position of a bus, plus 1 for its lower limit."""

    rate: float = 0.0
    rate_low: float = 0.0
    rate_high: float = 0.0
    """The bound that assumes nothing of the weather."""
    bound: float = 0.0
    """The one that decides: `rate_high`, or with too few draws the same for days no worse than the worst."""
    cell: int = 0
    """Where `bound` is highest."""
    side_bounds: tuple[float, float] = (0.0, 0.0)
    excess_pu: float = 0.0
    """How far the worst bus is beyond a limit, on average."""


def _total(segments: Segments, sample: Sample, values: Floats) -> float:
    """Over the span. A segment without a solution counts as the highest of the others."""
    values = np.where(np.isnan(values), np.fmax.reduce(values, initial=0), values)
    return float(values @ sample.weights * segments.share * segments.repeats / len(segments))


def costs_of(segments: Segments, sample: Sample, results: SegmentResults, *, steady: bool = False) -> Costs:
    uncontrolled = segments.at_start if steady else segments.uncontrolled
    lost = results.losses - uncontrolled.losses[sample.rows] + results.curtailed
    to_kwh = segments.setup.units.kwh * (segments.steps if steady else 1)
    return Costs(*(to_kwh * _total(segments, sample, one) for one in (results.reactive, lost, results.curtailed)))


def rates_of(segments: Segments, sample: Sample, results: SegmentResults, confidence: float) -> Rates:
    # The first two cells are always there, so that each side has one.
    cells = np.union1d(np.flatnonzero(results.violation_steps.any(axis=0)), [0, 1])
    shares = results.violation_steps[:, cells] / segments.steps
    # A segment that diverges counts as a violation throughout.
    shares[np.isnan(results.reactive)] = 1.0
    groups, draws = segments.groups[sample.rows], segments.draws
    parts = 1 / np.bincount(segments.groups)[groups]
    rates = ((sample.weights * parts) @ shares / draws).clip(max=1)
    by_draw = (sparse.csr_array((parts, (groups, np.arange(len(groups)))), shape=(draws, len(groups))) @ shares).clip(
        max=1
    )
    independent = draws / spell_days(by_draw) if segments.past_days else draws
    high = bounds = upper_bound_of_rate(rates, independent, confidence)
    if not segments.enough_draws:
        worst = np.maximum(by_draw.max(axis=0), rates)
        bounds = worst * upper_bound_of_rate(rates / np.where(worst > 0, worst, 1), independent, confidence)
    return Rates(
        rate=float(rates.max()),
        rate_low=float(lower_bound_of_rate(rates.max(), draws, confidence)),
        rate_high=float(high.max()),
        bound=float(bounds.max()),
        cell=int(cells[bounds.argmax()]),
        side_bounds=(float(bounds[cells % 2 == 0].max()), float(bounds[cells % 2 == 1].max())),
        excess_pu=float(np.nan_to_num(results.mean_excess_pu).max(axis=1).clip(min=0) @ sample.weights / len(segments)),
    )


def _tail_groups(segments: Segments) -> Ints:
    return segments.groups if segments.past_days > 1 else np.arange(len(segments)) % _GROUPS


def _unseen_trips(segments: Segments, sample: Sample, results: SegmentResults) -> float:
    """Trips from edges steeper than any among the segments, by an exponential tail on the groups' highest voltages."""
    protection, groups = segments.setup.protection, _tail_groups(segments)
    if segments.exhaustive or protection is None or not np.isfinite(protection.trip_pu + protection.trip_delay_s):
        return 0.0
    peaks_pu = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(peaks_pu, groups[sample.rows], np.fmin(results.voltages_pu[:, 0], protection.trip_pu))
    peaks_pu = np.sort(peaks_pu)[::-1]
    threshold_pu = max(peaks_pu[min(_TAIL_GROUPS, len(peaks_pu) - 1)], protection.trip_pu - _NEAR_TRIP_PU)
    if not len(beyond_pu := peaks_pu[peaks_pu > threshold_pu] - threshold_pu):
        return 0.0
    intervals = len(peaks_pu) if segments.recorded else len(segments) / segments.repeats
    chance = len(beyond_pu) / intervals * np.exp(-(protection.trip_pu - threshold_pu) / beyond_pu.mean())
    return float(_INVERTERS_A_TRIP * chance * segments.share)


def trips_of(segments: Segments, sample: Sample, results: SegmentResults) -> float:
    trips = _total(segments, sample, results.trips)
    if protection := segments.setup.protection:
        cycle_s = max(protection.sustained_s + protection.reconnect_s, 1e-3)
        segment_s = segments.steps * segments.setup.run.step_ms / 1000
        trips += _total(segments, sample, results.above_sustained) * segment_s / cycle_s
    return max(trips, _unseen_trips(segments, sample, results))


def hardness_of(segments: Segments, results: SegmentResults) -> Floats:
    """Of each segment, from results on all: its time in violation, and among equals how far it comes beyond a limit."""
    excess_pu = np.nan_to_num(results.mean_excess_pu + results.peak_excess_pu, nan=1.0, neginf=-1.0).max(axis=1)
    return np.asarray(results.violation_steps.max(axis=1) / segments.steps + excess_pu)


def deciding_rows(segments: Segments, results: SegmentResults) -> Ints:
    """From results on all segments, those that no other can stand for: the highest peaks, and the worst day's."""
    rows, shares = [], results.violation_steps.max(axis=1)
    if segments.past_days:
        worst_day = np.bincount(segments.groups, shares).argmax()
        of_that_day = np.flatnonzero((segments.groups == worst_day) & (shares > 0))
        rows.append(of_that_day[np.argsort(-shares[of_that_day].astype(np.int64))[: int(np.ceil(segments.repeats))]])
    peaks_pu = np.nan_to_num(results.voltages_pu[:, 0], nan=np.inf)
    order = np.argsort(-peaks_pu)
    firsts = np.sort(np.unique(_tail_groups(segments)[order], return_index=True)[1])[: _TAIL_GROUPS + 1]
    highest = np.union1d(order[:_HIGHEST_PEAKS], order[firsts])
    return np.unique(np.concatenate([*rows, highest[segments.beyond_relays_pu[highest, 0] > 0]]))
