"""One time for each row, from the time columns and the options."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.cells import Kind, kind_of
from vvc_fast.profiles.reading.clock_changes import localize, undo_clock_changes
from vvc_fast.profiles.reading.numeric_times import parse_numeric_times
from vvc_fast.profiles.reading.options import UNDATED_DAY, Options
from vvc_fast.profiles.reading.stamps import DAY, Stamps, parse_stamps
from vvc_fast.profiles.reading.table import Column, Integers, Table, first_true, to_mask

_END_LABEL = re.compile(r"(\b|_)(end|ende|to|bis|until)(\b|_)|^end", re.I)


def row_times(table: Table, options: Options, decimal: str, notices: list[str]) -> tuple[pd.DatetimeIndex, bool]:
    """Return the times in the order of the file, and whether their date is a real one."""
    stamps = _combine(table, options, decimal)
    start = options.start
    is_dated = stamps.dates is not None or isinstance(start, pd.Timestamp)
    if isinstance(start, dt.time):
        start = pd.Timestamp.combine(UNDATED_DAY, start)

    if stamps.dates is None and stamps.clocks is None:
        return _count_steps(table, UNDATED_DAY if start is None else start, options), is_dated
    clocks = np.zeros_like(table.line_numbers) if stamps.clocks is None else stamps.clocks
    if stamps.dates is not None:
        wall = pd.DatetimeIndex(stamps.dates + clocks)
    else:
        day = UNDATED_DAY if start is None else start.tz_localize(None).normalize()
        wall = pd.DatetimeIndex(day.value + _run_past_midnight(clocks))

    zone = options.timezone
    if zone is None and start is not None:
        zone = start.tz
    if stamps.offsets is not None:
        instants = (wall - pd.to_timedelta(stamps.offsets)).tz_localize("UTC")
        first_offset = dt.timezone(pd.Timedelta(stamps.offsets[instants.argmin()]).to_pytimedelta())
        times = instants.tz_convert(zone or stamps.zone or first_offset)
    elif zone is not None:
        times = localize(wall, zone, table.line_numbers)
    else:
        times = undo_clock_changes(wall, table.line_numbers, notices) if is_dated else wall
    if start is not None:
        _require_start(times.min(), start, options, has_dates=stamps.dates is not None)
    return times, is_dated


def _combine(table: Table, options: Options, decimal: str) -> Stamps:
    """Join a date and a time of day. Of an interval's two ends, the beginning counts."""
    columns = sorted(table.times, key=lambda column: bool(_END_LABEL.search(column.label)))
    found = [_read_column(column, options) for column in columns if not is_numeric(column)]
    found += parse_numeric_times([column for column in columns if is_numeric(column)], decimal, options.step)
    dated = [stamps for stamps in found if stamps.dates is not None]
    undated = [stamps for stamps in found if stamps.dates is None]
    for stamps in dated:
        if stamps.clocks is not None and stamps.clocks.any():
            return stamps
    if dated and undated:
        offsets = dated[0].offsets if undated[0].offsets is None else undated[0].offsets
        return replace(dated[0], clocks=undated[0].clocks, offsets=offsets)
    return found[0] if found else Stamps()


def is_numeric(column: Column) -> bool:
    """Tell whether a time column holds numbers, not stamps."""
    if not pa.types.is_string(column.cells.type):
        return not pa.types.is_temporal(column.cells.type)
    return kind_of(column.cells[0].as_py()) is Kind.NUMBER


def _read_column(column: Column, options: Options) -> Stamps:
    if pa.types.is_string(column.cells.type):
        return parse_stamps(column, options.dayfirst)
    if column.cells.null_count:
        raise InputError(f"{column.quote(first_true(to_mask(column.cells.is_null())))} is not a time.")
    times = pd.Index(column.cells.to_pandas()).as_unit("ns")
    if isinstance(times, pd.TimedeltaIndex):
        return Stamps(clocks=times.asi8)
    wall = times.tz_localize(None).asi8
    return Stamps(wall - wall % DAY, wall % DAY, None if times.tz is None else wall - times.asi8, times.tz)


def _count_steps(table: Table, start: pd.Timestamp, options: Options) -> pd.DatetimeIndex:
    if options.step is None:
        raise InputError('there is no time column. Set `step` to the time between rows, such as "1min".')
    if options.timezone is not None and start.tz is None:
        start = localize(pd.DatetimeIndex([start]), options.timezone, table.line_numbers)[0]
    elif options.timezone is not None:
        start = start.tz_convert(options.timezone)
    try:
        return pd.date_range(start, periods=table.line_numbers.size, freq=options.step, unit="ns")
    except (ValueError, OverflowError):
        raise InputError("`step` is too long: the rows would run past the year 2262.") from None


def _run_past_midnight(clocks: Integers) -> Integers:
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


def _require_start(first: pd.Timestamp, start: pd.Timestamp, options: Options, *, has_dates: bool) -> None:
    """Refuse a `start` that the file's own times contradict."""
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
            f"{first if has_dates else first.time()}. `start` only supplies what the file lacks."
        )
