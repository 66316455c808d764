"""Days of 23 and 25 hours in stamps that carry no UTC offset."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.table import Integers, Mask, RowNames, first_true
from vvc_fast.profiles.reading.times.stamps import DAY, HOUR

# One zone for each widely used pair of date rule and local hour.
_TYPICAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)


def localize(wall: pd.DatetimeIndex, zone: dt.tzinfo, line_numbers: RowNames) -> pd.DatetimeIndex:
    """Place local stamps in a zone. The order of the rows tells the two passes of a repeated hour apart."""
    readings = list(_readings(wall, zone))
    complete = [times for times in readings if not times.hasnans]
    if not complete:
        row = first_true(readings[0].isna())
        raise InputError(
            f"row {line_numbers[row]}: {wall[row]} falls in a clock change of {zone}, where it does not "
            "exist, or the order of the rows does not tell which of two times it is. If the file keeps "
            'standard time all year, set `timezone` to its offset, such as "+01:00".'
        )
    return min(complete, key=lambda times: np.unique(np.diff(np.sort(times.asi8))).size)


def undo_clock_changes(wall: pd.DatetimeIndex, line_numbers: RowNames, notices: list[str]) -> pd.DatetimeIndex:
    """Keep the first row's clock throughout, if the stamps jump by an hour just when a zone's clocks do."""
    steps = np.diff(np.sort(wall.asi8))
    if not steps.any() or (steps == steps[0]).all():
        return wall
    step = np.median(steps[steps > 0])
    days = pd.date_range(wall.min() - pd.Timedelta(DAY), wall.max() + pd.Timedelta(2 * DAY), tz="UTC")
    for name in _TYPICAL_ZONES:
        local_days = days.tz_convert(name)
        if np.ptp(local_days.tz_localize(None).asi8 - days.asi8) == 0:
            continue
        for times in _readings(wall, local_days.tz):
            if times.hasnans:
                continue
            order = np.argsort(times.asi8, kind="stable")
            offsets = (wall.asi8 - times.asi8)[order]
            changes = np.flatnonzero(np.diff(offsets))
            misfit = np.abs(np.diff(times.asi8[order])[changes] - step)
            if changes.size and (misfit <= min(step / 2, HOUR / 4)).all():
                row = order[changes[0] + 1]
                notices.append(
                    f"the clock changes at row {line_numbers[row]} ({wall[row]}), as it does in {name}. "
                    "Later rows are moved to the first row's clock, so that elapsed time stays right. Set "
                    '`timezone` to keep local times, or to an offset like "+01:00" if no clock changed.'
                )
                return pd.DatetimeIndex(times.asi8 + offsets[0])
    return wall


def run_on_numbered_intervals(dates: Integers, clocks: Integers) -> Integers | None:
    """Where the numbers of a Sunday's intervals end an hour early or late, return times on the first day's clock."""
    days = pd.Series(clocks).groupby(dates)
    lasts, midnights = days.max(), pd.DatetimeIndex(np.unique(dates))
    may_change = (midnights.dayofweek == 6) & midnights.month.isin([3, 4, 9, 10, 11]) & (midnights != midnights[-1])
    if not (may_change & ((lasts - lasts.median()).abs() == HOUR)).any():
        return None
    step = np.diff(np.unique(clocks)).min()
    longer = days.nunique().to_numpy() * step - DAY
    longer *= may_change & (np.abs(longer) == HOUR)
    day = midnights.asi8.searchsorted(dates)
    counted = clocks.min() + (days.rank(method="dense").to_numpy(np.int64) - 1) * step
    return np.asarray(dates + np.where(longer[day] != 0, counted, clocks) + (np.cumsum(longer) - longer)[day])


def _readings(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> Iterator[pd.DatetimeIndex]:
    """Yield the stamps as beginnings and as ends of intervals; meters write the change in both ways."""
    steps = np.diff(wall.asi8)
    forwards = slice(None, None, -1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    for nudge in (pd.Timedelta(0), pd.Timedelta(1, "us")):
        stamps = wall[forwards] - nudge
        early, late = (
            stamps.tz_localize(zone, ambiguous=np.full(len(stamps), is_summer), nonexistent="NaT")
            for is_summer in (True, False)
        )
        is_second_pass, is_unclear = _passes(stamps.asi8, early.asi8 != late.asi8)
        yield (early.where(~is_second_pass, late).where(~is_unclear) + nudge)[forwards]


def _passes(stamps: Integers, is_ambiguous: Mask) -> tuple[Mask, Mask]:
    is_second_pass, is_unclear = np.zeros((2, stamps.size), dtype=np.bool_)
    days = stamps // DAY
    for day in np.unique(days[is_ambiguous]):
        rows = np.flatnonzero(is_ambiguous & (days == day))
        steps = np.diff(stamps[rows])
        falls = np.flatnonzero(steps < 0)
        if falls.size == 1:
            is_second_pass[rows[falls[0] + 1 :]] = True
        elif falls.size == 0 and (steps == 0).any():  # hourly rows, or rows sorted by their local stamp
            is_second_pass[rows[1:]] = steps == 0
        elif falls.size == 0:  # one pass only: it is the second if the file begins with it
            is_second_pass[rows] = rows[0] == 0
        else:
            is_unclear[rows] = True
    return is_second_pass, is_unclear
