"""Excel workbooks."""

import datetime as dt
import io
import warnings
from decimal import Decimal

import numpy as np
import pyarrow as pa

from vvc_fast.exceptions import InputError, name_some
from vvc_fast.profiles.reading.cells import Kind, kind_of
from vvc_fast.profiles.reading.options import Options
from vvc_fast.profiles.reading.table import Grid
from vvc_fast.profiles.reading.text import split_text

_Rows = list[list[str]]


def read_workbook(content: bytes, options: Options) -> Grid:
    """Read the sheet that `sheet` names, or the only one that holds data."""
    try:
        sheets = _read_sheets(content, options.sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML parsers raise
        raise InputError(f"this is not a readable xlsx workbook ({error}).") from error
    with_data = [name for name, rows in sheets.items() if _holds_data(rows)]
    if len(with_data) > 1:
        raise InputError(f"several sheets hold data ({name_some(with_data)}). Choose one with `sheet`.")
    rows = sheets[with_data[0]] if with_data else max(sheets.values(), key=len, default=[])
    if not with_data and not any(any(row[1:]) for row in rows):
        # A CSV file that Excel opened with the wrong separator has each line in one cell.
        return split_text("\n".join(row[0] for row in rows), options.decimal)
    return Grid(pa.array(rows, pa.list_(pa.string())), np.arange(1, len(rows) + 1), None)


def _read_sheets(content: bytes, wanted: str | int | None) -> dict[str, _Rows]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        if wanted is None:
            chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        else:
            chosen = [sheet for sheet in sheets if sheet.title.lower() == str(wanted).lower()]
            if not chosen and type(wanted) is int and 0 <= wanted < len(sheets):
                chosen = [sheets[wanted]]
            if not chosen:
                names = name_some(sheet.title for sheet in sheets)
                raise InputError(f"there is no sheet {wanted!r}. Set `sheet` to one of {names}.")
        for sheet in chosen:
            sheet.reset_dimensions()  # some exporters declare a smaller range than they fill
        return {sheet.title: [list(map(_spell, row)) or [""] for row in sheet.values] for sheet in chosen}


def _holds_data(rows: _Rows) -> bool:
    return sum(any(kind_of(cell.strip()) is Kind.NUMBER for cell in row) for row in rows[:200]) > 1


def _spell(value: object) -> str:
    """Write a cell as text that can be read in one way only."""
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float) and np.isfinite(value):
        # Without a decimal mark it stays right beside text cells that have decimal commas.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    elif isinstance(value, dt.datetime) and value.year <= 1900:
        value -= dt.datetime(1899, 12, 31)  # how times from 24:00 on come out
    if isinstance(value, dt.datetime):
        return (value + _drift(value.microsecond)).isoformat(" ")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod((value + _drift(value.microseconds)).total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)


def _drift(microseconds: int) -> dt.timedelta:
    """Return the way back to the whole second for a stamp that a filled-down formula left just off it."""
    to_whole_second = round(microseconds, -6) - microseconds
    return dt.timedelta(microseconds=to_whole_second if abs(to_whole_second) < 10_000 else 0)
