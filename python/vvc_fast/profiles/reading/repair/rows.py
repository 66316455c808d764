"""Rows out of order, repeated rows, totals among the rows, and stamps at the ends of their intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.options import Options, spell_duration
from vvc_fast.profiles.reading.table import Mask, first_true
from vvc_fast.profiles.reading.times.axis import Axis
from vvc_fast.profiles.reading.times.lengths import row_lengths, usual_step
from vvc_fast.profiles.reading.times.placing import run_past_midnight
from vvc_fast.profiles.reading.times.stamps import DAY, HOUR
from vvc_fast.profiles.reading.track import Track


def put_in_order(track: Track, notices: list[str]) -> Track:
    """Return the rows sorted, with one for each time."""
    if not track.frame.index.is_monotonic_increasing:
        track = track.take(np.argsort(track.times, kind="stable"))
    for find_totals in (_span_other_rows, _add_up_their_day):
        if (is_total := find_totals(track)).any():
            notices.append(f"totals of other rows are left out ({track.name(np.flatnonzero(is_total))}).")
            track = track.take(np.flatnonzero(~is_total))
    if track.frame.index.has_duplicates:
        track = _merge_repeats(track, notices)
    # An empty row between two that are a step apart would cut the first one short.
    is_stray = np.array(track.frame.isna().all(axis=1))
    is_stray[[0, -1]] = False
    is_stray[1:-1] &= track.times[2:] - track.times[:-2] <= 1.05 * usual_step(track.times)
    if is_stray.any():
        notices.append(f"empty rows between the steps are left out ({track.name(np.flatnonzero(is_stray))}).")
        track = track.take(np.flatnonzero(~is_stray))
    return track


def with_lengths(track: Track, axis: Axis | None, options: Options, notices: list[str]) -> Track:
    """Find how long each row lasts, and stamp it with its beginning."""
    step, marks = usual_step(track.times), axis.marks if axis else None
    if options.step is not None and step and abs(options.step.value - step) > 0.05 * step:
        raise InputError(
            f"`step` is {spell_duration(options.step)}, but the file's own times are "
            f"{spell_duration(pd.Timedelta(step))} apart. `step` is for files without times; it does not resample."
        )
    if options.stamps == "end" and marks == "start" and track.lengths.any():
        raise InputError(
            '`stamps` is "end", but the file gives the beginning of each interval too. Leave `stamps` out.'
        )
    stated = np.array([options.step.value]) if options.step is not None and not step else track.lengths
    # A meter reading is of an instant, whichever interval that ends.
    if (options.stamps or marks) == "end" and not options.counter:
        lengths = row_lengths(-track.times[::-1], stated[::-1])[::-1]
        if not lengths.all():
            raise InputError("the one row is stamped with its end. Set `step` to the time that it lasts.")
        track = replace(track, frame=track.frame.set_axis(track.frame.index - pd.to_timedelta(lengths)))
    else:
        lengths = row_lengths(track.times, stated)
    if axis is not None and not (options.stamps or marks or options.counter) and _may_be_ends(axis, step):
        notices.append(
            "the first stamp is one step after midnight, as where stamps end their interval. "
            'If these do, set `stamps` to "end"; if not, to "start".'
        )
    if not stated.any() and (is_longer := lengths >= 1.5 * step).any() and step:
        notices.append(
            f"the step changes: most rows last {spell_duration(pd.Timedelta(step))}, but some up to "
            f"{spell_duration(pd.Timedelta(lengths.max()))} ({track.name(np.flatnonzero(is_longer))})."
        )
    return replace(track, lengths=lengths)


def _may_be_ends(axis: Axis, step: int) -> bool:
    stamps = axis.wall if axis.has_date else run_past_midnight(axis.wall)
    first, last = stamps.min(), stamps.max()
    return bool(
        0 < step <= HOUR and first % DAY == step and (last % DAY == 0 or (axis.has_date and last - first > DAY))
    )


def _span_other_rows(track: Track) -> Mask:
    if not track.lengths.any():
        return np.zeros(len(track.frame), dtype=np.bool_)
    covered = np.searchsorted(track.times, track.ends) - np.searchsorted(track.times, track.times)
    return np.asarray((covered > 2) & (track.lengths >= 2 * np.median(track.lengths)))


def _add_up_their_day(track: Track) -> Mask:
    """Find the row that shares its time with another and holds the sum of the rest of its day."""
    is_total = np.zeros(len(track.frame), dtype=np.bool_)
    if not track.frame.index.has_duplicates:
        return is_total
    is_shared = track.frame.index.duplicated(keep=False)
    wall = track.frame.index.tz_localize(None).asi8
    for days in (wall // DAY, (wall - 1) // DAY):  # midnight begins a day or ends it
        by_day = track.frame.groupby(days)
        rest = by_day.transform("sum") - track.frame
        fits = np.isclose(track.frame, rest, rtol=0.02, atol=0).all(axis=1) & (rest.abs().sum(axis=1) > 0).to_numpy()
        is_total |= is_shared & fits & (by_day.transform("size").to_numpy() > 4)
    return is_total


def _merge_repeats(track: Track, notices: list[str]) -> Track:
    frame = track.frame
    is_repeat = frame.index.duplicated()
    merged = frame.groupby(level=0).first()
    conflicts = (frame.notna() & (frame != merged.reindex(frame.index))).to_numpy()
    if conflicts.any():
        row = first_true(conflicts.any(axis=1))
        first = first_true(frame.index == frame.index[row])
        both = track.name(np.array([first, row])).replace("row", "rows", 1).replace(", ", " and ", 1)
        raise InputError(
            f"{both} are both at {frame.index[row]} but differ in column "
            f"{frame.columns[first_true(conflicts[row])]!r}. {_why_repeated(track, row, both)}"
        )
    if (frame.groupby(level=0).count() > 1).any(axis=None):  # rows that only fill each other's cells lose nothing
        notices.append(f"rows that repeat another are left out ({track.name(np.flatnonzero(is_repeat))}).")
    return replace(track.take(np.flatnonzero(~is_repeat)), frame=merged)


def _why_repeated(track: Track, row: int, both: str) -> str:
    index = track.frame.index
    if " of " in both:
        return "Files of one table must have the same rows, or follow each other in time."
    is_night = index.tz is None and (index[row].hour <= 3 or index[row].hour == 23) and index[row].dayofweek >= 3
    if is_night and index.duplicated().mean() < 0.2:
        return "If the clocks went back there, set `timezone`. If not, remove one of them."
    if index.duplicated().mean() < 0.1:
        return "Remove one of them."
    cut_seconds = " If a spreadsheet cut off the seconds, export the file again with them."
    return "If a column names the series that each row is of, set `by`." + cut_seconds * (
        usual_step(np.unique(track.times)) == HOUR // 60
    )
