"""The two forms that a file takes on its way to a frame."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


class Grid:
    """Every row of a file as trimmed text, titles and footers included. Rows may differ in length."""

    def __init__(self, rows: pa.ListArray, line_numbers: Integers, separator: str | None) -> None:
        self.line_numbers = line_numbers
        self.separator = separator
        self._cells = pc.utf8_trim_whitespace(rows.flatten())
        self._starts = rows.offsets.to_numpy().astype(np.int64)
        self.lengths = np.diff(self._starts)
        filled_before = np.r_[0, np.cumsum(to_mask(pc.not_equal(self._cells, "")), dtype=np.int32)]
        self.is_filled: Mask = np.diff(filled_before[self._starts]) > 0

    def row(self, row: int, width: int) -> list[str]:
        """Return one row, padded with empty cells."""
        cells: list[str] = self._cells[self._starts[row] : self._starts[row + 1]].to_pylist()
        return cells + [""] * (width - len(cells))

    def column(self, position: int, rows: Integers) -> pa.Array:
        """Return one column of these rows; rows that end before it give empty cells."""
        picks = pa.array(self._starts[rows] + position, mask=self.lengths[rows] <= position)
        return self._cells.take(picks).fill_null("")


@dataclass(frozen=True)
class Column:
    """The cells below a label: text, or typed values where the file has types."""

    label: str
    position: int
    cells: pa.Array
    line_numbers: Integers

    @property
    def name(self) -> str:
        """The column as messages call it."""
        return f"column {self.label!r}" if self.label else f"column {self.position + 1}"

    def quote(self, row: int) -> str:
        """Say where a cell is and what it holds."""
        return f"row {self.line_numbers[row]}, {self.name}: {self.cells[row].as_py()!r}"


@dataclass(frozen=True)
class Table:
    """The data rows of a file. `separator` is None where the format has none."""

    times: list[Column]
    values: list[Column]
    line_numbers: Integers
    separator: str | None


def to_mask(flags: pa.Array) -> Mask:
    """Convert Arrow booleans; null counts as false."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)


def matches(cells: pa.Array, pattern: str) -> Mask:
    """Tell which cells hold the regular expression."""
    return to_mask(pc.match_substring_regex(cells, pattern))


def first_true(mask: Mask) -> int:
    """Return the position of the first true entry."""
    return int(np.argmax(mask))
