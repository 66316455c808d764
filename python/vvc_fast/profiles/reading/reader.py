"""The public reader, which runs the steps in order."""

import datetime as dt
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.profiles.reading.layout import find_table
from vvc_fast.profiles.reading.numbers import find_decimal_mark, holds_words, parse_numbers
from vvc_fast.profiles.reading.options import Options, to_duration, to_start, to_timezone
from vvc_fast.profiles.reading.parquet import read_parquet
from vvc_fast.profiles.reading.repair import repair
from vvc_fast.profiles.reading.table import Column, Floats, Table
from vvc_fast.profiles.reading.text import decode, split_text
from vvc_fast.profiles.reading.time_axis import is_numeric, row_times
from vvc_fast.profiles.reading.workbook import read_workbook

_REFUSED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or as CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
}
_REMARK_LABEL = re.compile(r"(comment|remark|note|status|flag|quality|bemerkung|kommentar)(s|en|e)?", re.I)


def read_timeseries(
    path: str | os.PathLike[str],
    *,
    step: str | float | dt.timedelta | None = None,
    start: str | dt.date | dt.time | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | dt.tzinfo | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    max_gap: str | float | dt.timedelta | None = None,
) -> pd.DataFrame:
    """Read a time series from a CSV, text, xlsx or Parquet file.

    The layout, the separator and the spelling of numbers and times are found from the file. Where it
    can be read in two ways, the error names the option that decides. Values are not converted or clipped.

    Parameters
    ----------
    path : str or path-like
        A local file. Its content tells the format, not its extension.
    step : str, float or timedelta, optional
        The time between the rows of a file without times: "1s", "15min", or a number of seconds.
    start : str, date, datetime or time, optional
        The first row's time in a file without times, or the date of a file with times of day only.
        Text is ISO 8601.
    dayfirst : bool, optional
        Whether 01/06/2024 is the first of June.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text without a byte-order mark. By default UTF-8, else Windows-1252.
    timezone : str or tzinfo, optional
        The zone of the stamps, such as "Europe/Berlin" or "+01:00". Stamps with offsets are converted to it.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 0. By default the only one with data.
    header : bool, optional
        Whether a row names the columns.
    max_gap : str, float or timedelta, optional
        The longest hole that is filled with the value before it. By default the longer of 15 minutes
        and three steps.

    Returns
    -------
    pandas.DataFrame
        Finite floats under string labels, with a sorted, unique DatetimeIndex. Each row holds until the
        next. The index has a zone if the stamps have offsets or `timezone` is given. If neither the file
        nor `start` gives a date, the rows begin on 2000-01-01 and ``attrs["dated"]`` is False.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or has a hole longer than `max_gap`.

    Warns
    -----
    VvcWarning
        If a hole is filled, a row or column is left out, or a clock change is undone.

    Examples
    --------
    >>> pv = read_timeseries("pv.csv")  # doctest: +SKIP
    >>> load = read_timeseries("house.txt", step="1min", start="2024-06-21")  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be the path of a file, not a {type(path).__name__}.")
    notices: list[str] = []
    try:
        options = Options(
            step=to_duration("step", step),
            start=to_start(start),
            dayfirst=dayfirst,
            decimal=decimal,
            encoding=encoding,
            timezone=to_timezone(timezone),
            sheet=sheet,
            header=header,
            max_gap=to_duration("max_gap", max_gap),
        )
        frame = _to_frame(_read_table(Path(path), options, notices), options, notices)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    for notice in notices:
        warn(f"{os.fspath(path)}: {notice}")
    return frame


def _read_table(path: Path, options: Options, notices: list[str]) -> Table:
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be opened ({error.strerror}).") from None
    for signature, what in _REFUSED_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"this is {what}.")
    if content.startswith(b"PK\x03\x04"):
        return find_table(read_workbook(content, options), options.header, notices)
    if options.sheet is not None:
        raise InputError("`sheet` is set, but this is not an xlsx workbook.")
    if content.startswith(b"PAR1\x15"):
        return read_parquet(content, notices)
    text = decode(content, options.encoding, notices)
    return find_table(split_text(text, options.decimal), options.header, notices)


def _to_frame(table: Table, options: Options, notices: list[str]) -> pd.DataFrame:
    columns = []
    for column in table.values:
        if holds_words(column):
            notices.append(f"{column.name} is left out: it holds no numbers.")
        else:
            columns.append(column)
    # Time columns come last: they decide only where the values are all whole numbers.
    numeric_times = [column for column in table.times if is_numeric(column)]
    decimal = options.decimal or find_decimal_mark(columns + numeric_times, table.separator)
    values = _read_values(columns, decimal, notices)
    times, is_dated = row_times(table, options, decimal, notices)
    frame = repair(pd.DataFrame(values, index=times), table.line_numbers, options, notices)
    frame.index = pd.DatetimeIndex(frame.index, freq=None, name="time")
    frame.attrs["dated"] = is_dated
    return frame


def _read_values(columns: list[Column], decimal: str, notices: list[str]) -> dict[str, Floats]:
    repeated = [label for label, count in Counter(c.label for c in columns if c.label).items() if count > 1]
    if repeated:
        raise InputError(f"several columns are named {name_some(map(repr, repeated))}. Give each its own name.")
    values = {}
    for place, column in enumerate(columns):
        numbers = parse_numbers(column, decimal)
        if np.isnan(numbers).all():
            if _REMARK_LABEL.fullmatch(column.label):
                continue
            # Leaving it out could make the one remaining column serve every element.
            raise InputError(f"{column.name} has no values. Fill it or remove it.")
        if place == 0 and not column.label and len(columns) > 1 and _rises_evenly(numbers):
            notices.append(
                f"{column.name} rises evenly but is read as values. If it is a time, add a header "
                'that names it, such as "time_s".'
            )
        values[column.label or (str(place) if len(columns) > 1 else "value")] = numbers
    if not values:
        raise InputError("there is no column of values.")
    return values


def _rises_evenly(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool(steps.size >= 10 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0))
