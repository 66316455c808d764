"""Rows out of order, repeated rows, gaps and empty cells."""

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError, name_some
from vvc_fast.profiles.reading.options import Options, spell_duration
from vvc_fast.profiles.reading.table import Integers, first_true

# A hole is short up to the longer of these two.
_SHORT_TIME = pd.Timedelta("15min")
_SHORT_STEPS = 3


def repair(frame: pd.DataFrame, line_numbers: Integers, options: Options, notices: list[str]) -> pd.DataFrame:
    """Return the frame sorted, with unique times and without NaN."""
    if not frame.index.is_monotonic_increasing:
        order = np.argsort(frame.index.asi8, kind="stable")
        frame, line_numbers = frame.iloc[order], line_numbers[order]
    if frame.index.has_duplicates:
        frame, line_numbers = _merge_repeats(frame, line_numbers, notices)
    if len(frame) == 1:
        return frame

    steps = np.diff(frame.index.asi8)
    step = pd.Timedelta(int(np.quantile(steps, 0.5, method="lower")))
    if options.step is not None and abs(options.step - step) > 0.05 * step:
        raise InputError(
            f"`step` is {spell_duration(options.step)}, but the file's own times are "
            f"{spell_duration(step)} apart. `step` is for files without times; it does not resample."
        )
    longest = max(_SHORT_TIME, _SHORT_STEPS * step) if options.max_gap is None else options.max_gap
    _check_gaps(frame, line_numbers, step, longest, notices)
    return _fill_empty_cells(frame, line_numbers, step, longest, notices)


def _merge_repeats(frame: pd.DataFrame, line_numbers: Integers, notices: list[str]) -> tuple[pd.DataFrame, Integers]:
    is_repeat = frame.index.duplicated()
    merged = frame.groupby(level=0).first()
    conflicts = (frame.notna() & (frame != merged.reindex(frame.index))).to_numpy()
    if conflicts.any():
        row = first_true(conflicts.any(axis=1))
        first = first_true(frame.index == frame.index[row])
        raise InputError(
            f"rows {line_numbers[first]} and {line_numbers[row]} are both at {frame.index[row]} but differ "
            f"in column {frame.columns[first_true(conflicts[row])]!r}. If the clocks went back there, set "
            "`timezone`. If a spreadsheet cut off the seconds, export the file again with them."
        )
    notices.append(f"rows that repeat another are left out (row {name_some(line_numbers[is_repeat])}).")
    return merged, line_numbers[~is_repeat]


def _too_long(hole: pd.Timedelta, longest: pd.Timedelta) -> str:
    return (
        f"Holes of up to {spell_duration(longest)} are filled with the value before them. Fill this one in "
        f'the file, or set `max_gap` to "{spell_duration(hole.ceil("s"))}" or more.'
    )


def _check_gaps(
    frame: pd.DataFrame, line_numbers: Integers, step: pd.Timedelta, longest: pd.Timedelta, notices: list[str]
) -> None:
    holes = np.diff(frame.index.asi8) - step.value
    is_gap = holes >= step.value / 2  # less than that is the jitter of a logger's clock
    if not is_gap.any():
        return
    row = int(holes.argmax())
    hole = pd.Timedelta(holes[row])
    where = (
        f"{spell_duration(hole)} between row {line_numbers[row]} ({frame.index[row]}) "
        f"and row {line_numbers[row + 1]} ({frame.index[row + 1]})"
    )
    if hole > longest:
        clock_hint = " If the clocks changed there, set `timezone`." if hole == pd.Timedelta("1h") else ""
        raise InputError(f"rows are missing for {where}. {_too_long(hole, longest)}{clock_hint}")
    notices.append(f"rows are missing in {is_gap.sum()} place(s), at most {where}. The row before a gap holds.")


def _fill_empty_cells(
    frame: pd.DataFrame, line_numbers: Integers, step: pd.Timedelta, longest: pd.Timedelta, notices: list[str]
) -> pd.DataFrame:
    is_empty = frame.isna().to_numpy()
    if not is_empty.any():
        return frame
    times = frame.index.asi8
    padded_times = np.r_[times[0] - step.value, times, times[-1] + step.value]
    places = []
    for position in np.flatnonzero(is_empty.any(axis=0)):
        column = f"column {frame.columns[position]!r}"
        known = np.flatnonzero(np.r_[True, ~is_empty[:, position], True])
        holes = np.where(np.diff(known) > 1, np.diff(padded_times[known]) - step.value, 0)
        hole = pd.Timedelta(holes.max())
        if hole > longest:
            raise InputError(
                f"{column} has no value for {spell_duration(hole)} from row "
                f"{line_numbers[known[holes.argmax()]]} on. {_too_long(hole, longest)}"
            )
        places.append(f"{column} (row {name_some(line_numbers[is_empty[:, position]], 3)})")
    notices.append(
        f"{is_empty.sum()} cell(s) without a finite number take the value before them, or at the start "
        f"the first value: {name_some(places, 4)}."
    )
    return frame.ffill().bfill()
