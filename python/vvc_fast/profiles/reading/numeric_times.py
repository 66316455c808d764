"""Times written as numbers: Unix time, spreadsheet days, elapsed time and calendar fields."""

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.cells import time_meaning
from vvc_fast.profiles.reading.numbers import parse_numbers
from vvc_fast.profiles.reading.stamps import DAY, HOUR, SECOND, Stamps
from vvc_fast.profiles.reading.table import Column, Floats, Integers, first_true

_UNIT_LENGTHS = {"h": HOUR, "min": 60 * SECOND, "s": SECOND, "ms": SECOND // 1000}
_COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SPREADSHEET_DAY_OF_1970 = 25569


def parse_numeric_times(columns: list[Column], decimal: str, step: pd.Timedelta | None) -> list[Stamps]:
    """Read the columns whose labels speak of time. One that only counts the rows gives nothing."""
    fields: dict[str, tuple[Column, Floats]] = {}
    for column in columns:
        numbers = parse_numbers(column, decimal)
        if np.isnan(numbers).any():
            raise InputError(f"{column.quote(first_true(np.isnan(numbers)))} is not a time.")
        fields.setdefault(time_meaning(column.label) or "time", (column, numbers))

    found = []
    if {"year", "month", "day"} <= fields.keys():
        calendar = pd.DataFrame({name: fields[name][1] for name in ("year", "month", "day")})
        found.append(Stamps(dates=_valid_dates(fields["day"][0], pd.to_datetime(calendar, errors="coerce"))))
    elapsed = []
    for meaning, (column, numbers) in fields.items():
        if meaning in ("time", "date", "s", "ms") and (stamps := _absolute(column, numbers, meaning)):
            found.append(stamps)
        elif meaning in _UNIT_LENGTHS:
            elapsed.append(_rounded(column, numbers * _UNIT_LENGTHS[meaning]))
        elif meaning == "time" and "date" in fields and numbers.min() >= 0 and numbers.max() <= 1:
            elapsed.append(_rounded(column, numbers * DAY))
        elif meaning in ("time", "date"):
            _require_row_counter(column, numbers, step)
        elif meaning == "day" and not {"year", "month"} & fields.keys():
            elapsed.append(_rounded(column, (numbers - numbers.min()) * DAY))
    if elapsed:
        found.append(Stamps(clocks=np.sum(elapsed, axis=0)))
    return found


def _absolute(column: Column, numbers: Floats, meaning: str) -> Stamps | None:
    """Recognise dates by their size. The ranges lie far apart, and far from any elapsed time."""
    low, high = numbers.min(), numbers.max()
    for digits, layout in _COMPACT_FORMATS.items():
        if meaning in ("time", "date") and 1970 <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < 2100:
            text = pd.Series(numbers.astype(np.int64).astype(str))
            return _split(_valid_dates(column, pd.to_datetime(text, format=layout, errors="coerce")))
    for ticks_per_second in (1, 10**3, 10**6, 10**9):
        if 3e8 <= low / ticks_per_second <= high / ticks_per_second < 4.2e9:
            microseconds = np.rint(numbers * (1e6 / ticks_per_second)).astype(np.int64)
            return _split(microseconds * 1000, np.zeros(numbers.size, dtype=np.int64))
    # Seconds since midnight reach these sizes too, but not in such small steps.
    has_day_fractions = numbers.size > 1 and np.median(np.abs(np.diff(numbers))) < 0.05
    if 30_000 < low <= high < 73_000 and (meaning == "date" or (meaning == "time" and has_day_fractions)):
        return _split(_rounded(column, (numbers - _SPREADSHEET_DAY_OF_1970) * DAY))
    return None


def _split(instants: Integers, offsets: Integers | None = None) -> Stamps:
    return Stamps(instants - instants % DAY, instants % DAY, offsets)


def _valid_dates(column: Column, dates: pd.Series) -> Integers:
    if dates.isna().any():
        raise InputError(f"{column.quote(first_true(dates.isna().to_numpy()))} is not a valid date.")
    return np.asarray(dates.to_numpy("datetime64[ns]").astype(np.int64))


def _rounded(column: Column, nanoseconds: Floats) -> Integers:
    """Undo the error of a decimal fraction of a day or an hour, where it is small beside the step."""
    too_large = np.abs(nanoseconds) > 2.0**62
    if too_large.any():
        raise InputError(f"{column.quote(first_true(too_large))} is not a time.")
    steps = np.diff(np.unique(nanoseconds))
    step = np.median(steps) if steps.size else DAY
    for grain in (60 * SECOND, SECOND, SECOND // 1000):
        whole = np.rint(nanoseconds / grain)
        if np.abs(nanoseconds - whole * grain).max() <= min(step / 20, 5 * SECOND):
            return np.asarray(whole.astype(np.int64) * grain)
    return np.rint(nanoseconds).astype(np.int64)


def _require_row_counter(column: Column, numbers: Floats, step: pd.Timedelta | None) -> None:
    advice = 'Put the unit in its label, as in "time_s", "time_min" or "time_h"'
    if step is None:
        raise InputError(f"{column.name} holds numbers without a unit. {advice}, or set `step`.")
    steps = np.diff(numbers)
    is_uneven = (steps <= 0) | ~np.isclose(steps, steps[:1], rtol=0.05, atol=0)
    if is_uneven.any():
        raise InputError(f"{column.quote(first_true(is_uneven) + 1)} breaks the even spacing of `step`. {advice}.")
