"""Numbers in the spellings of spreadsheets and locales."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.cells import MISSING
from vvc_fast.profiles.reading.table import Column, Floats, first_true, matches, to_mask

_OTHER_MARK = {".": ",", ",": "."}
_RESPELLINGS = (
    ("[\N{MINUS SIGN}\N{EN DASH}]", "-"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d., ]+)-$", r"-\1"),
    ("[ \N{RIGHT SINGLE QUOTATION MARK}]", "'"),
)
# Either mark can be a decimal mark or a thousands mark here: 1,234 and 1.234.
_AMBIGUOUS = r"^[^\d.,]?[1-9]\d{0,2}[.,]\d{3}[-)]?$"


def find_decimal_mark(columns: list[Column], separator: str | None) -> str:
    """Find the one decimal mark of a file, and refuse to guess where it could be a thousands mark."""
    columns = [column for column in columns if pa.types.is_string(column.cells.type)]
    doubtful: tuple[Column, int] | None = None
    for column in columns:
        is_marked = matches(column.cells, r"^[^\pL]*[.,]\d+([eE][-+]?\d+)?[-)]?$")
        is_ambiguous = matches(column.cells, _AMBIGUOUS)
        if (is_marked & ~is_ambiguous).any():
            cell = column.cells[first_true(is_marked & ~is_ambiguous)].as_py()
            last_mark = max(".,", key=cell.rfind)
            return last_mark if cell.count(last_mark) == 1 else _OTHER_MARK[last_mark]
        if doubtful is None and is_ambiguous.any():
            doubtful = column, first_true(is_ambiguous)
    if doubtful is None:
        return "."
    column, row = doubtful
    mark = "," if "," in column.cells[row].as_py() else "."
    is_customary = mark == ("," if separator == ";" else ".")
    is_mixed = any(matches(other.cells, rf"\d[{_OTHER_MARK[mark]}]\d").any() for other in columns)
    # 987 beside 1.234 is how whole numbers with a thousands mark look.
    suggests_thousands = separator != "," and any(matches(other.cells, r"^-?\d{3}$").any() for other in columns)
    if is_customary and not is_mixed and not suggests_thousands:
        return mark
    raise InputError(f'{column.quote(row)} may have a decimal mark or a thousands mark. Set `decimal` to "." or ",".')


def parse_numbers(column: Column, decimal: str) -> Floats:
    """Read a column as floats. Missing and infinite values become NaN."""
    cells = column.cells
    if pa.types.is_string(cells.type):
        cells = _cast_plain(cells, decimal)
        if cells is None:
            cells = _cast_respelled(column, decimal)
    numbers = cells.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def holds_words(column: Column) -> bool:
    """Tell whether a column has remarks or flags, and nothing that could be meant as a number."""
    if not pa.types.is_string(column.cells.type):
        return False
    if matches(column.cells[:1], r"^\d").any() or matches(column.cells, r"^[^\pL]*\pN").any():
        return False
    return not to_mask(_is_missing(column.cells)).all()


def _is_missing(cells: pa.Array) -> pa.Array:
    return pc.is_in(pc.utf8_lower(cells), pa.array(MISSING))


def _cast_plain(cells: pa.Array, decimal: str) -> pa.Array | None:
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _cast_respelled(column: Column, decimal: str) -> pa.Array:
    is_missing = _is_missing(column.cells)
    cells = pc.utf8_normalize(column.cells, "NFKC")
    for pattern, replacement in _RESPELLINGS:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    thousands = f"['{_OTHER_MARK[decimal]}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    is_number = matches(cells, rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$")
    unreadable = ~is_number & ~to_mask(is_missing)
    if unreadable.any():
        row = first_true(unreadable)
        hint = ""
        if _OTHER_MARK[decimal] in cells[row].as_py():
            hint = f" with the decimal mark {decimal!r}. A file must keep to one mark, which `decimal` sets"
        raise InputError(f"{column.quote(row)} is not a number{hint}.")
    cells = pc.replace_substring(pc.replace_substring_regex(cells, thousands, ""), ",", ".")
    return pc.if_else(is_missing, None, cells).cast(pa.float64())
