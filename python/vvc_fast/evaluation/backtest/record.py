"""Recorded profiles, cut into days and the history before each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vvc_fast.common.clock import MILLISECOND, on_clock_of, show
from vvc_fast.control.base import INTERVAL_MS
from vvc_fast.exceptions import InputError, counted, name_some, warn
from vvc_fast.profiles.profiles import Profiles, Tables, profiles_from
from vvc_fast.profiles.series import Series
from vvc_fast.profiles.signals import Table

_DAY = pd.Timedelta(days=1)
_MIN_STEPS_IN_A_GAP = 3


@dataclass(frozen=True)
class Day:
    start: pd.Timestamp
    end: pd.Timestamp
    history_start: pd.Timestamp

    @property
    def date(self) -> str:
        return str(self.start.date())


def _gaps(series: Series, longest: pd.Timedelta) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    index = series.frame.index
    if len(index) < 2:
        return []
    steps = index[1:] - index[:-1]
    long = np.flatnonzero(steps > max(longest, _MIN_STEPS_IN_A_GAP * steps.median()))
    return [(index[row] + steps.median(), index[row + 1]) for row in long]


def with_gaps(tables: Tables, longest: pd.Timedelta) -> Tables:
    return replace(tables, gaps=tuple(gap for series in tables.series.values() for gap in _gaps(series, longest)))


def days_to_test(tables: Tables, history_days: int) -> tuple[list[Day], list[str]]:
    """The whole days with enough history before them, and the dates of those that a gap spoils."""
    dates = pd.date_range(tables.start.tz_localize(None).normalize(), tables.end.tz_localize(None).normalize())
    midnights = [moment for date in dates if tables.start <= (moment := on_clock_of(tables.start, date)) <= tables.end]
    days = [
        Day(midnights[k], midnights[k + 1], midnights[k - history_days])
        for k in range(history_days, len(midnights) - 1)
    ]
    if not days:
        raise InputError(
            f"the profiles run from {show(tables.start)} to {show(tables.end)}, which leaves no whole day after "
            f"{counted('day', history_days)} of history; give longer profiles or a shorter history"
        )

    def spoiled(start: pd.Timestamp, end: pd.Timestamp) -> bool:
        return any(start < gap_end and gap_start < end for gap_start, gap_end in tables.gaps)

    whole = [not spoiled(*midnights[k : k + 2]) for k in range(len(midnights) - 1)]
    usable = [whole[k + history_days] and any(whole[k : k + history_days]) for k in range(len(days))]
    skipped = [day.date for day, kept in zip(days, usable, strict=True) if not kept]
    if len(skipped) == len(days):
        raise InputError(
            f"every day to test, or all of its history, has a gap longer than max_gap: {name_some(skipped)}"
        )
    if skipped:
        warn(f"skipped, for a gap longer than max_gap in the day or in all its history: {name_some(skipped, most=40)}")
    return [day for day, kept in zip(days, usable, strict=True) if kept], skipped


def only(tables: Tables, start: pd.Timestamp, end: pd.Timestamp) -> Tables:
    """The span without any row from `end` on, so that not even interpolation reveals a later value."""
    series = {}
    for key, one in tables.series.items():
        first, last = one.frame.index.searchsorted(start, side="right") - 1, one.frame.index.searchsorted(end)
        series[key] = replace(one, frame=one.frame.iloc[max(first, 0) : max(last, 1)].copy(), end=one.end and end)
    gaps = tuple((gap_start, min(gap_end, end)) for gap_start, gap_end in tables.gaps if gap_start < end)
    return replace(tables, series=series, start=start, end=end, gaps=gaps)


def mean_day(past: Tables, day: Day) -> Profiles:
    """The half-hourly mean of the past at each time of day, as a forecast for `day`."""
    times = pd.date_range(day.start, day.end, freq=INTERVAL_MS * MILLISECOND, inclusive="left")
    starts = pd.date_range(past.start, past.end, freq=INTERVAL_MS * MILLISECOND, inclusive="left")
    for gap_start, gap_end in past.gaps:
        starts = starts[(starts + INTERVAL_MS * MILLISECOND <= gap_start) | (starts >= gap_end)]
    starts_ms = ((starts - past.start) // MILLISECOND).to_numpy(np.int64)
    series = {}
    for key, one in past.series.items():
        times_ms = ((one.frame.index - past.start) // MILLISECOND).to_numpy(np.int64)
        table = Table(times_ms, one.frame.to_numpy(), [], [], [], one.interpolate)
        means = pd.DataFrame(table.means(starts_ms, starts_ms + INTERVAL_MS), columns=one.frame.columns)
        # If daylight saving removed an hour from the only past day, the value before it fills the hour.
        frame = means.groupby(starts.time).mean().reindex(times.time).ffill().bfill().set_axis(times)
        series[key] = replace(one, frame=frame, end=day.end, interpolate=False)
    return profiles_from(Tables(series, past.power_factor, day.start, day.end))
