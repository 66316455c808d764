"""What many days show of one control's violation rates and trips, with what confidence.

All buses and intervals must keep the limit, so an upper bound needs no correction for their number. A lower bound is
used to convict the worst of them, and does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vvc_fast.common import statistics
from vvc_fast.common.arrays import Bools, Floats
from vvc_fast.common.statistics import CONFIDENCE
from vvc_fast.evaluation.days import COLUMNS, Sums
from vvc_fast.simulation.metrics import LOADING_METRICS
from vvc_fast.simulation.setup import Setup

SPAN_DAYS = 30
_MAX_DAYS_NEEDED = 10_000_000
_OF_TRIPS = ("trips", "trips_low")


def _corrected(candidates: float) -> float:
    """The confidence that each of so many candidates needs, for the worst of them to have `CONFIDENCE`."""
    return 1 - (1 - CONFIDENCE) / candidates


def _days_needed(rates: Floats, spells: Floats, epsilon: float) -> float:
    """The fewest days with these rates and spells whose upper bounds are all within epsilon. NaN if none would do."""

    def settles(days: int) -> bool:
        return bool(statistics.upper_bound_of_rate(rates, days / spells).max(initial=0) <= epsilon)

    if not 0 < epsilon < 1 or not settles(_MAX_DAYS_NEEDED):
        return np.nan
    too_few, enough = statistics.clean_days_needed(epsilon) - 1, _MAX_DAYS_NEEDED
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if settles(middle) else (middle, enough)
    return enough


@dataclass(frozen=True)
class DrawnDays:
    """Monte Carlo's days. A cell is one interval, bus and limit."""

    sums: Floats
    """Of each cell's daily shares."""
    squares: Floats
    days: int
    past_days: float
    """The recorded days that they replay, or infinity."""

    @property
    def distinct_days(self) -> int:
        return statistics.distinct_days(self.days, self.past_days)

    def intervals(self) -> dict[str, Floats]:
        return statistics.rates_of(self.sums, self.squares, self.days, self.past_days)

    def mean_lower_bound(self, daily: Floats) -> float:
        return float(statistics.mean_lower_bound(daily.mean(), np.mean(daily**2), self.distinct_days))

    def bounds(self, epsilon: float) -> dict[str, Any]:
        seen, days = self.sums > 0, self.distinct_days
        rates, squares = self.sums[seen] / self.days, self.squares[seen] / self.days
        # Only the worst cell matters: without the order of the days, the bound rises with the rate alone.
        worst = np.array([rates.max(initial=0)])
        replayed = np.isfinite(self.past_days)
        spell = statistics.longest_possible_spell(worst, days) if replayed else np.ones(1)
        return {
            "rate": worst.item(),
            "rate_low": statistics.mean_lower_bound(rates, squares, days, _corrected(self.sums.size)).max(initial=0),
            "rate_high": statistics.upper_bound_of_rate(worst, days / spell).item(),
            "rate_high_in_spells": statistics.upper_bound_in_spells(worst, days).item() if replayed else np.nan,
            "days_needed": _days_needed(worst, spell, epsilon),
        }


class RecordedDays:
    """A backtest's days, from their (days in the order of time, cells) shares. Most cells never have a violation."""

    def __init__(self, shares: sparse.csc_array) -> None:
        self.distinct_days, self._cells = shares.shape
        self._seen = np.flatnonzero(np.diff(shares.indptr))
        # The last column stands for all the cells that had none.
        self._shares = np.column_stack([shares[:, self._seen].toarray(), np.zeros(self.distinct_days)])

    def intervals(self) -> dict[str, Floats]:
        shares, columns = self._shares, np.full(self._cells, -1)
        columns[self._seen] = np.arange(len(self._seen))
        found = {
            "rate": shares.sum(axis=0) / (len(shares) or np.nan),
            "low": statistics.rate_lower_bound(shares, statistics.EACH_END),
            "high": statistics.rate_upper_bound(shares, statistics.EACH_END),
        }
        return {name: (values + 0 * found["rate"])[columns] for name, values in found.items()}

    def mean_lower_bound(self, daily: Floats) -> float:
        over_days = statistics.mean_lower_bound(daily.mean(), np.mean(daily**2), len(daily))
        return float(min(over_days, statistics.lower_bound_over_weeks(daily)))

    def bounds(self, epsilon: float) -> dict[str, Any]:
        shares = self._shares
        rates, spells = shares.mean(axis=0), statistics.spell_days(shares)
        # The whole record and its worst span can each convict, so they share the chance of being wrong.
        candidates = self._cells * (2 if len(shares) > SPAN_DAYS else 1)
        return {
            "rate": rates.max(),
            "rate_low": statistics.rate_lower_bound(shares, _corrected(candidates)).max(),
            "rate_high": statistics.rate_upper_bound(shares).max(),
            "rate_high_in_spells": float(statistics.upper_bound_in_spells(rates.max(), len(shares))),
            "days_needed": _days_needed(rates, spells, epsilon),
            **(self._worst_span(candidates) if len(shares) > SPAN_DAYS and len(self._seen) else {}),
        }

    def _worst_span(self, candidates: int) -> dict[str, Any]:
        rates = statistics.running_sums(self._shares, SPAN_DAYS) / SPAN_DAYS
        first, column = np.unravel_index(rates.round(12).argmax(), rates.shape)
        shares = self._shares[first : first + SPAN_DAYS, column]
        # Doubt needs less than a conviction: it allows for the separate spans, but not for spells or other cells.
        doubt = _corrected(self.distinct_days / SPAN_DAYS)
        return {
            "span_first": int(first),
            "span_cell": int(self._seen[column]),
            "span_rate": shares.mean(),
            "span_doubt": float(statistics.mean_lower_bound(shares.mean(), np.mean(shares**2), SPAN_DAYS, doubt)),
            "span_low": float(statistics.rate_lower_bound(shares, _corrected(candidates * len(rates)))),
        }


def _counted(sums: Sums, control: int, *, with_trips: bool) -> Bools:
    """The days that did not diverge. Those from a checkpoint of the first release have no tripped time."""
    return np.asarray(~np.isnan(sums.rows[:, control, COLUMNS.index(LOADING_METRICS[0] if with_trips else "trips")]))


def days_of(setup: Setup, sums: Sums, control: int, past_days: float, *, with_trips: bool) -> DrawnDays | RecordedDays:
    name, buses = ("breach_moments", setup.places) if with_trips else ("moments", setup.run.grid.watched)
    steps = np.repeat(setup.interval_steps.astype(float), 2 * len(buses))
    counted = _counted(sums, control, with_trips=with_trips)
    if sums.recorded:
        return RecordedDays(sums.shares_by_day(name, control, steps)[np.flatnonzero(counted)])
    moments = sums.total(name, control, len(steps), 2)
    return DrawnDays(moments[:, 0] / steps, moments[:, 1] / steps**2, int(counted.sum()), past_days)


def bounds_of(setup: Setup, sums: Sums, control: int, past_days: float, epsilon: float) -> dict[str, Any]:
    """A row of `MonteCarloResult.bounds`."""
    with_trips = bool(_counted(sums, control, with_trips=True).any())
    days = days_of(setup, sums, control, past_days, with_trips=with_trips)
    counted = np.flatnonzero(_counted(sums, control, with_trips=with_trips))
    if not len(counted):
        return {"distinct_days": 0} | dict.fromkeys(
            ("rate", "rate_low", "rate_high", "rate_high_in_spells", "days_needed", *_OF_TRIPS), np.nan
        )
    trips, found = sums.rows[counted, control, COLUMNS.index("trips")], days.bounds(epsilon)
    found |= zip(_OF_TRIPS, (trips.mean(), days.mean_lower_bound(trips)), strict=True)
    if "span_cell" in found:
        interval, place = divmod(found.pop("span_cell") // 2, len(setup.places))
        span = counted[found.pop("span_first") :][:SPAN_DAYS]
        start = setup.run.start + pd.Timedelta(milliseconds=int(setup.edges_ms[interval]))
        found |= {"span_first_day": span[0], "span_last_day": span[-1]}
        found |= {"span_bus": setup.places[place], "span_start": start}
    return {"distinct_days": days.distinct_days, **found}
