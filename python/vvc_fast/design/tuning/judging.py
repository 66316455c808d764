"""From what a curve does on the stretches to its cost, its rate of breach and its trips."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.design.tuning.shapes import Band
from vvc_fast.design.tuning.stretches import Stretches, Tried

# The search sees all of the hardest stretches, and one of each few of the others.
_HARDEST, _OF_THE_BREACHING, _OF_THE_STIRRED, _OF_THE_REST = 16, 16, 32, 16
# The highest voltages of this many groups, if this near to the trip, tell how much higher another's might be.
_TAIL_GROUPS, _NEAR_TRIP_PU = 5, 0.01
_INVERTERS_A_TRIP = 2.0


@dataclass(frozen=True)
class Sample:
    """Some stretches, each with the number that it stands for."""

    rows: Ints
    weights: Floats

    @classmethod
    def whole(cls, stretches: Stretches) -> "Sample":
        return cls(np.arange(len(stretches)), np.ones(len(stretches)))


@dataclass(frozen=True)
class Score:
    """Of one interval on an average day."""

    reactive_kvarh: float
    lost_kwh: float
    """Losses and curtailment, less the losses without control."""
    curtailed_kwh: float
    trips: float
    rate: float
    rate_low: float
    rate_high: float
    cell: int
    """Twice the place with the highest `rate_high`, plus its side."""
    side_rates: tuple[float, float]


@dataclass(frozen=True)
class Judgement:
    band: Band
    scores: list[Score]
    cost: float
    badness: float
    """At most 1 if the curve keeps the promise and the limit on trips."""
    trips_bind: bool

    @property
    def feasible(self) -> bool:
        return self.badness <= 1

    def beats(self, other: "Judgement", by: float = 0.0) -> bool:
        if self.feasible and other.feasible:
            return self.cost < other.cost - by - 1e-9
        if self.feasible or other.feasible or abs(self.badness / other.badness - 1) > 0.02:
            return self.badness < other.badness
        return self.cost < other.cost - 1e-9


def hardest(stretches: Stretches, tried: Tried) -> Ints:
    """From a curve's trial on all stretches: those that decide whether curves like it are feasible."""
    peaks_pu = np.nan_to_num(tried.voltages_pu[:, 0], nan=np.inf)
    measures = [peaks_pu, *np.nan_to_num(tried.mean_excess_pu, nan=np.inf).T]
    troubled = stretches.trouble_pu[:, [0, 0, 1]].T > 0
    rows = [
        np.argsort(-np.where(at, measure, -np.inf))[: min(_HARDEST, at.sum())]
        for measure, at in zip(measures, troubled, strict=True)
    ]
    order = np.argsort(-peaks_pu)
    firsts = np.sort(np.unique(stretches.groups[order], return_index=True)[1])[: _TAIL_GROUPS + 1]
    return np.unique(np.concatenate([*rows, order[firsts][troubled[0][order[firsts]]]]))


def thinned(stretches: Stretches, band: Band, tried: Tried, hard: Ints) -> Sample:
    """`hard`, and evenly spaced ones from the others in the order of their need."""
    need = np.column_stack([tried.breaches.max(axis=1), stretches.bare.mean_excess_pu.max(axis=1)])
    breaching, stirred = need[:, 0] > 0, stretches.stirred(band)
    strata = (
        (breaching, 0, _OF_THE_BREACHING),
        (stirred & ~breaching, 1, _OF_THE_STIRRED),
        (~stirred & ~breaching, 1, _OF_THE_REST),
    )
    rows, weights = [hard], [np.ones(len(hard))]
    for members, column, most in strata:
        others = np.setdiff1d(np.flatnonzero(members), hard)
        if count := min(len(others), most):
            ordered = others[np.argsort(need[others, column], kind="stable")]
            rows.append(ordered[((np.arange(count) + 0.5) * len(others) / count).astype(np.int64)])
            weights.append(np.full(count, len(others) / count))
    return Sample(np.concatenate(rows), np.concatenate(weights))


def _unseen_trips(stretches: Stretches, sample: Sample, tried: Tried) -> float:
    """Trips from edges steeper than any among the stretches, by an exponential tail on the groups' highest voltages."""
    protection, groups = stretches.setup.protection, stretches.groups
    if protection is None or not np.isfinite(protection.trip_pu + protection.trip_delay_s):
        return 0.0
    peaks_pu = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(peaks_pu, groups[sample.rows], np.fmin(tried.voltages_pu[:, 0], protection.trip_pu))
    peaks_pu = np.sort(peaks_pu)[::-1]
    threshold_pu = max(peaks_pu[min(_TAIL_GROUPS, len(peaks_pu) - 1)], protection.trip_pu - _NEAR_TRIP_PU)
    if not len(beyond_pu := peaks_pu[peaks_pu > threshold_pu] - threshold_pu):
        return 0.0
    intervals = len(peaks_pu) if stretches.recorded else len(stretches) / stretches.repeats
    chance = len(beyond_pu) / intervals * np.exp(-(protection.trip_pu - threshold_pu) / beyond_pu.mean())
    return float(_INVERTERS_A_TRIP * chance * stretches.share)


def score(stretches: Stretches, sample: Sample, tried: Tried, options: TuningOptions, exhaustive: bool) -> Score:
    setup, groups, weights = stretches.setup, stretches.groups, sample.weights
    shares = tried.breaches / stretches.steps
    # A stretch that diverges is in breach throughout.
    shares[np.isnan(tried.reactive)] = 1.0
    sizes = np.bincount(groups)
    picks = (weights / sizes[groups[sample.rows]], (groups[sample.rows], np.arange(len(weights))))
    by_group = sparse.csr_array(picks, shape=(len(sizes), len(weights))) @ shares
    rates = by_group.mean(axis=0).clip(max=1)
    reach = stdtrit(len(sizes) - 1, options.confidence) * by_group.std(axis=0, ddof=1) / np.sqrt(len(sizes))
    high = (rates + reach).clip(max=1)
    cell = int(high.argmax())

    def total(values: Floats) -> float:
        return float(np.nan_to_num(values) @ weights * stretches.share * stretches.repeats / len(stretches))

    trips = total(tried.trips)
    if protection := setup.protection:
        cycle_s = protection.sustained_s + protection.reconnect_s
        trips += total(tried.lingering) * stretches.steps * setup.run.step_ms / 1000 / max(cycle_s, 1e-3)
    return Score(
        reactive_kvarh=total(tried.reactive) * setup.units.kwh,
        lost_kwh=total(tried.losses - stretches.bare.losses[sample.rows] + tried.curtailed) * setup.units.kwh,
        curtailed_kwh=total(tried.curtailed) * setup.units.kwh,
        trips=max(trips, 0.0 if exhaustive else _unseen_trips(stretches, sample, tried)),
        rate=float(rates[cell]),
        rate_low=float(max(rates[cell] - reach[cell], 0)),
        rate_high=float(high[cell]),
        cell=cell,
        side_rates=(float(high[::2].max()), float(high[1::2].max())),
    )


def judgement(band: Band, scores: list[Score], options: TuningOptions, allowed_trips: float) -> Judgement:
    cost = sum(one.reactive_kvarh if options.objective == "reactive" else one.lost_kwh for one in scores)
    by_rate = max(one.rate_high for one in scores) / options.epsilon
    by_trips = sum(one.trips for one in scores) / allowed_trips
    return Judgement(band, scores, cost, max(by_rate, by_trips), by_trips > by_rate)
