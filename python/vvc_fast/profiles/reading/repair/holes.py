"""Holes in a series: gaps where rows are missing, and runs of empty cells."""

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Ints
from vvc_fast.exceptions import InputError, counted, name_some
from vvc_fast.profiles.reading.options import ReaderOptions, spell_duration
from vvc_fast.profiles.reading.timed_rows import TimedRows, side_by_side
from vvc_fast.profiles.reading.times.lengths import default_max_gap, usual_step
from vvc_fast.profiles.reading.times.stamps import HOUR

# Errors suggest `max_gap` only up to this length. A longer hold would keep the evening's PV output all night.
_MAX_ADVISED_HOLD = 4 * HOUR
_MAX_ADDED_ROWS = 5_000_000


def max_hold(step: int, options: ReaderOptions) -> int:
    """Return the nanoseconds of the longest hole that counts as short."""
    return default_max_gap(step) if options.max_gap is None else int(options.max_gap.value)


def join_and_fill(all_series: list[TimedRows], options: ReaderOptions, notices: list[str]) -> pd.DataFrame:
    """Put series side by side, without NaN. In a short hole the value before holds; `fill` decides on a long one.

    Each series' own step says which of its holes are short.
    """
    own_steps = [usual_step(timed.times) for timed in all_series]
    if options.fill == "hold":
        for timed, step in zip(all_series, own_steps, strict=True):
            _refuse_long_gaps(timed, step, options, name_columns=len(all_series) > 1)
    steps = np.repeat([step or max(own_steps) for step in own_steps], [timed.frame.shape[1] for timed in all_series])
    longest = np.array([max_hold(step, options) for step in steps])
    if options.fill == "zero" and options.max_gap is None:
        longest[:] = 0
    timed = side_by_side(all_series)
    gaps, holes = _measure_gaps(timed), _measure_empty_cells(timed)
    is_long_gap, is_long = gaps > longest.min(), holes > longest
    if options.fill == "hold":
        if is_long.any():
            _refuse_empty_cells(timed, holes * is_long, steps, options)
        _refuse_long_gaps(timed, steps.min(), options, name_columns=False)

    if (is_short_gap := (gaps > 0) & ~is_long_gap).any():
        where = _describe_gap(timed, gaps, int((gaps * is_short_gap).argmax()))
        notices.append(
            f"rows are missing in {counted('place', is_short_gap.sum())}, at most {where}. The row before a gap holds."
        )
    if (is_short := (holes > 0) & ~is_long).any():
        places = [
            f"column {timed.frame.columns[at]!r} ({timed.name(np.flatnonzero(is_short[:, at]))})"
            for at in np.flatnonzero(is_short.any(axis=0))
        ]
        notices.append(
            f"{counted('cell', is_short.sum())} without a finite number will take the value before, or at the start "
            f"the first value: {name_some(places, 4)}."
        )
    frame = timed.frame.ffill().bfill() if holes.any() else timed.frame
    is_touched = is_long.any(axis=1)
    if not is_touched.any() and not is_long_gap.any():
        return frame
    lost = spell_duration(pd.Timedelta(timed.lengths[is_touched].sum() + gaps[is_long_gap].sum()))
    first = timed.locate(int((is_touched | is_long_gap).argmax()))
    if options.fill == "leave":
        if is_touched.all():
            raise InputError("no row has a value in every column. Choose fewer with `columns`.")
        notices.append(f"long holes are left without rows: {lost} in all, the first near {first}.")
        return frame[~is_touched]
    advice = " `max_gap` lets the value before hold in short ones." if options.max_gap is None else ""
    notices.append(f"holes are filled with zero: {lost} in all, the first near {first}.{advice}")
    return _with_rows_of_zeros(frame.mask(is_long, 0.0), timed, gaps, is_long_gap)


def _measure_gaps(timed: TimedRows) -> Ints:
    """Return the time from the end of each row to the next row."""
    return np.append(timed.times[1:] - timed.ends[:-1], 0)


def _measure_empty_cells(timed: TimedRows) -> Ints:
    """Return for each empty cell the time from its column's value before to the one after; else zero."""
    is_empty = timed.frame.isna().to_numpy()
    holes = np.zeros(is_empty.shape, dtype=np.int64, order="F")
    ends, times = np.r_[timed.times[0], timed.ends], np.r_[timed.times, timed.ends[-1]]
    for at in np.flatnonzero(is_empty.any(axis=0)):
        known = np.flatnonzero(~is_empty[:, at])
        spans = times[np.r_[known, len(is_empty)]] - ends[np.r_[0, known + 1]]
        empty = np.flatnonzero(is_empty[:, at])
        holes[empty, at] = spans[np.searchsorted(known, empty)].clip(1)
    return holes


def _describe_gap(timed: TimedRows, gaps: Ints, row: int) -> str:
    return f"{spell_duration(pd.Timedelta(gaps[row]))} between {timed.locate(row)} and {timed.locate(row + 1)}"


def _refuse_long_gaps(timed: TimedRows, step: int, options: ReaderOptions, *, name_columns: bool) -> None:
    gaps = _measure_gaps(timed)
    if gaps.max() <= max_hold(step, options):
        return
    what = f"rows are missing for {_describe_gap(timed, gaps, int(gaps.argmax()))}"
    what += f", in column {name_some(map(repr, timed.frame.columns), 3)}." if name_columns else "."
    if gaps.max() == HOUR and timed.frame.index.tz is None:
        what += " If the clocks changed there, set `timezone`."
    raise _long_hole_error(what, gaps.max(), step, options)


def _refuse_empty_cells(timed: TimedRows, long_holes: Ints, steps: Ints, options: ReaderOptions) -> None:
    at, row = np.argwhere(long_holes.max() == long_holes.T)[0]
    length = spell_duration(pd.Timedelta(long_holes[row, at]))
    what = f"column {timed.frame.columns[at]!r} has no value for {length} from {timed.locate(row)} on."
    if timed.rows is None:
        own = timed.frame.iloc[:, at].dropna().index
        what += f" It has times of its own, from {own[0]} on."
    if len(steps) > 1 and options.columns is None:
        what += " If it is not wanted, choose the others with `columns`."
    raise _long_hole_error(what, long_holes[row, at], steps[at], options)


def _long_hole_error(what: str, hole: int, step: int, options: ReaderOptions) -> InputError:
    longest = max_hold(step, options)
    hold = ""
    if hole <= max(_MAX_ADVISED_HOLD, 6 * step):
        hold = f' To let the value before it hold, set `max_gap` to "{spell_duration(pd.Timedelta(hole).ceil("s"))}".'
    return InputError(
        f"{what} Holes of up to {spell_duration(pd.Timedelta(longest))} are filled.{hold} "
        'If nothing flowed then, as with PV at night, set `fill` to "zero"; to go on without those times, to "leave".'
    )


def _with_rows_of_zeros(frame: pd.DataFrame, timed: TimedRows, gaps: Ints, is_filled: Bools) -> pd.DataFrame:
    """Add rows of zeros in the marked gaps, at the step of the row before each gap."""
    steps = np.maximum(timed.lengths[is_filled], 1)
    counts = np.maximum(np.rint(gaps[is_filled] / steps), 1).astype(np.int64)
    if counts.sum() > _MAX_ADDED_ROWS:
        counts[:] = 1  # a row holds until the next, so one row of zeros per gap is enough
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    after = np.repeat(timed.lengths[is_filled], counts) + places * np.repeat(steps, counts)
    added = frame.index[is_filled].repeat(counts) + pd.to_timedelta(after)
    return frame.reindex(frame.index.append(added).sort_values(), fill_value=0.0)
