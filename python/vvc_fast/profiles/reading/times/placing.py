"""From stamps to instants: the date, the zone and the step that the options supply."""

import datetime as dt

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.options import UNDATED_DAY, Options
from vvc_fast.profiles.reading.table import Integers, RowNames
from vvc_fast.profiles.reading.times.axis import Axis
from vvc_fast.profiles.reading.times.clock_changes import localize, undo_clock_changes
from vvc_fast.profiles.reading.times.stamps import DAY


def is_dated(axis: Axis | None, options: Options) -> bool:
    """Tell whether the rows lie on a real date."""
    return (axis is not None and axis.has_date) or isinstance(options.start, pd.Timestamp)


def place(axis: Axis | None, rows: RowNames, options: Options, notices: list[str]) -> pd.DatetimeIndex:
    """Return the times of one series, in the order of the file."""
    start = _start(options)
    if axis is None:
        return _count_steps(rows, start, options)
    first_day = start.tz_localize(None).normalize()
    wall = pd.DatetimeIndex(axis.wall if axis.has_date else first_day.value + run_past_midnight(axis.wall))
    zone = options.timezone or start.tz
    offsets = axis.offsets
    if (
        axis.offset_is_stated
        and offsets is not None
        and axis.zone is None
        and not undo_clock_changes(wall, rows, []).equals(wall)
    ):
        notices.append("the file names a fixed UTC offset, but its clock changes, so the times are read as local ones.")
        offsets = None
    if offsets is not None:
        instants = (wall - pd.to_timedelta(offsets)).tz_localize("UTC")
        first_offset = dt.timezone(pd.Timedelta(offsets[instants.argmin()]).to_pytimedelta())
        return instants.tz_convert(zone or axis.zone or first_offset)
    if zone is not None:
        return localize(wall, zone, rows)
    return undo_clock_changes(wall, rows, notices) if is_dated(axis, options) and axis.has_year else wall


def _start(options: Options) -> pd.Timestamp:
    if isinstance(options.start, dt.time):
        return pd.Timestamp.combine(UNDATED_DAY, options.start)
    return UNDATED_DAY if options.start is None else options.start


def _count_steps(rows: RowNames, start: pd.Timestamp, options: Options) -> pd.DatetimeIndex:
    if options.step is None:
        raise InputError('there is no time column. Set `step` to the time between rows, such as "1min".')
    if options.timezone is not None and start.tz is None:
        start = localize(pd.DatetimeIndex([start]), options.timezone, rows)[0]
    elif options.timezone is not None:
        start = start.tz_convert(options.timezone)
    try:
        return pd.date_range(start, periods=rows.size, freq=options.step, unit="ns")
    except (ValueError, OverflowError):
        raise InputError("`step` is too long: the rows would run past the year 2262.") from None


def run_past_midnight(clocks: Integers) -> Integers:
    """Begin a new day where the time of day falls back, unless the rows are merely out of order."""
    steps = np.diff(clocks)
    days = np.r_[0, np.cumsum((steps < -DAY // 2).astype(np.int64) - (steps > DAY // 2))]
    if clocks.max() > DAY or not days.any() or (steps >= 0).all():
        return clocks
    running: Integers = clocks + (days - days.min()) * DAY

    def disorder(times: Integers) -> int:
        return int(min((np.diff(times) < 0).sum(), (np.diff(times) > 0).sum()))

    def widest_gap(times: Integers) -> int:
        return int(np.diff(np.sort(times)).max())

    is_better = disorder(running) < disorder(clocks) and widest_gap(running) <= widest_gap(clocks)
    return running if disorder(running) == 0 or is_better else clocks


def require_start(first: pd.Timestamp, axis: Axis | None, options: Options) -> None:
    """Refuse a `start` that the file's own times contradict."""
    if axis is None or options.start is None:
        return
    start, has_dates = _start(options), axis.has_date
    if not axis.has_year:
        first += pd.DateOffset(years=start.year - first.year)
    wall = first.tz_localize(None)
    if isinstance(options.start, dt.time):
        agrees = wall.time() == start.time()
    elif start == start.normalize():
        agrees = not has_dates or wall.date() == start.date()
    else:
        agrees = start == (wall if start.tz is None else first)
    if not agrees:
        raise InputError(
            f"`start` is {options.start}, but the file's own times begin at "
            f"{first if has_dates else first.time()}. `start` only supplies what the file lacks; "
            "`year` and `shift` move the rows."
        )
