"""Where the data lie in a grid: between titles and footers, in time and value columns."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vvc_fast.exceptions import InputError, name_some
from vvc_fast.profiles.reading.cells import Kind, kind_of, time_meaning
from vvc_fast.profiles.reading.header import Roles, choose_header, is_numeric_header
from vvc_fast.profiles.reading.table import Column, Grid, Integers, Table, first_true, to_mask
from vvc_fast.profiles.reading.text import ONE_COLUMN, SPACES

_SAMPLED_ROWS = 60
_MOST_TITLE_ROWS = 200
_MOST_FOOTER_ROWS = 20


def find_table(grid: Grid, header: bool | None, notices: list[str]) -> Table:
    """Cut the table out of a grid."""
    filled = np.flatnonzero(grid.is_filled)
    if filled.size == 0:
        raise InputError("the file is empty.")
    roles = _find_roles(grid, filled)
    first = _first_data_row(grid, filled, roles)
    labels = None
    if header is not False:
        labels = choose_header(grid, filled[:first], roles, notices, is_promised=bool(header))
        if labels is None and (header or is_numeric_header(grid, filled[first:], roles)):
            labels, first = grid.row(filled[first], roles.width), first + 1
    rows = _without_footer(grid, filled[first:], roles, notices)
    if rows.size == 0:
        raise InputError("there are no data rows.")
    if labels is not None:
        labels = [" ".join(label.split()) for label in labels]
        rows = _without_repeated_headers(grid, rows, labels, roles)
    if not roles.times and not any(map(time_meaning, labels or [])):
        rows = _with_empty_rows(grid, rows, notices)
    if labels is None or grid.separator == SPACES:
        _require_equal_lengths(grid, rows)

    line_numbers = grid.line_numbers[rows]
    columns = [
        Column(labels[position] if labels else "", position, grid.column(position, rows), line_numbers)
        for position in range(roles.width)
    ]
    times = [column for column in columns if column.position in roles.times]
    values = [column for column in columns if column.position not in roles.times and _is_used(column)]
    if labels is not None:
        values = [column for column in values if _is_labelled_data(column)]
    return move_labelled_times(Table(times, values, line_numbers, grid.separator))


def move_labelled_times(table: Table) -> Table:
    """Count columns like "time" or "hour" as time columns, unless another gives both date and time."""
    for column in table.times:
        sample = str(column.cells[len(column.cells) // 2].as_py())
        if re.search(r"\d[ T_,]+\d+:\d\d", sample) and not re.search(r"[ T]00:00:00$", sample):
            return table
    labelled = [column for column in table.values if time_meaning(column.label)]
    if table.times:  # beside a real time column, "T" is more likely a temperature
        labelled = [column for column in labelled if column.label.lower() != "t"]
    positions = {column.position for column in labelled}
    values = [column for column in table.values if column.position not in positions]
    return replace(table, times=table.times + labelled, values=values)


def _find_roles(grid: Grid, filled: Integers) -> Roles:
    width = int(grid.lengths[filled].max())
    counts: list[Counter[Kind]] = [Counter() for _ in range(width)]
    for row in filled[:: filled.size // _SAMPLED_ROWS + 1]:
        for count, cell in zip(counts, grid.row(row, width), strict=True):
            count[kind_of(cell)] += 1
    most = max(count[Kind.TIME] + count[Kind.NUMBER] for count in counts)
    times = [
        position
        for position, count in enumerate(counts)
        if count[Kind.TIME] > count[Kind.NUMBER] and 2 * count[Kind.TIME] >= most
    ]
    numbers = [
        position
        for position, count in enumerate(counts)
        if position not in times and count[Kind.NUMBER] and 2 * count[Kind.NUMBER] >= min(most, count[Kind.TEXT])
    ]
    if not numbers:
        row = filled[min(filled.size - 1, max(1, filled.size // 2))]
        cells = name_some(repr(cell) for cell in grid.row(row, 0))
        raise InputError(f"there are no data rows with numbers. Row {grid.line_numbers[row]} holds {cells}.")
    return Roles(width, times, numbers)


def _first_data_row(grid: Grid, filled: Integers, roles: Roles) -> int:
    """Find the first row with times and a number, and the rows without values right above it."""
    run_start = None
    for place, row in enumerate(filled[:_MOST_TITLE_ROWS]):
        cells = grid.row(row, roles.width)
        kinds = [kind_of(cell) for cell in cells]
        in_values = {kinds[position] for position in roles.numbers}
        has_only_values = in_values <= {Kind.NUMBER, Kind.MISSING} and not time_meaning(cells[0])
        fits = kinds[roles.times[0]] is Kind.TIME if roles.times else has_only_values
        if not fits:
            run_start = None
        elif Kind.NUMBER in in_values:
            return place if run_start is None else run_start
        elif run_start is None and grid.lengths[row] > roles.numbers[0]:
            is_rule_or_units = not roles.times and place > 0 and not "".join(cells).strip("-")
            run_start = None if is_rule_or_units else place
    if run_start is None:
        raise InputError(f"there are no data rows up to row {grid.line_numbers[row]}.")
    return run_start


def _without_footer(grid: Grid, rows: Integers, roles: Roles, notices: list[str]) -> Integers:
    """Drop totals and remarks. A last row that only looks damaged stays, to be reported as such."""
    end = rows.size
    while end > max(1, rows.size - _MOST_FOOTER_ROWS):
        cells = grid.row(rows[end - 1], roles.width)
        lead = cells[(roles.times or roles.numbers)[0]]
        if re.match(r"[-+]?\d+([-./:,]|$)", lead) or kind_of(lead) in (Kind.TIME, Kind.NUMBER):
            is_total = not roles.times and re.match(r"(total|sum|mean|average)", cells[0], re.I)
            if not is_total:
                break
        is_mistyped = re.search(r":\d\d", lead) and Kind.NUMBER in map(kind_of, cells)
        lacks_value = kind_of(lead) is Kind.MISSING and kind_of(cells[0]) is Kind.MISSING
        if is_mistyped if roles.times else lacks_value:
            break
        end -= 1
        if not roles.times or (not any(cells[: roles.times[0] + 1]) and Kind.NUMBER in map(kind_of, cells)):
            shown = name_some(repr(cell) for cell in cells if cell)
            notices.append(f"row {grid.line_numbers[rows[end]]} ({shown}) is left out as a footer.")
    return rows[:end]


def _without_repeated_headers(grid: Grid, rows: Integers, labels: list[str], roles: Roles) -> Integers:
    """Drop the headers that joining several files leaves between the rows."""
    if not roles.times or not labels[roles.times[0]]:
        return rows
    suspects = rows[to_mask(pc.equal(grid.column(roles.times[0], rows), labels[roles.times[0]]))]
    return rows[~np.isin(rows, [row for row in suspects if grid.row(row, roles.width) == labels])]


def _with_empty_rows(grid: Grid, rows: Integers, notices: list[str]) -> Integers:
    """Keep rows of empty cells as steps: with no time column, dropping one shifts all that follow."""
    may_begin_empty = grid.separator == ONE_COLUMN and not grid.is_filled[: rows[0]].any()
    span = np.arange(0 if may_begin_empty else rows[0], rows[-1] + 1)
    is_blank_line = grid.lengths[span] == 0
    if is_blank_line.any():
        notices.append(
            f"blank lines (row {name_some(grid.line_numbers[span[is_blank_line]])}) are skipped. "
            "If they stand for missing values, write NaN there, or the later rows come too early."
        )
    return np.compress(~is_blank_line, span)


def _require_equal_lengths(grid: Grid, rows: Integers) -> None:
    rows = rows[grid.is_filled[rows]]
    differs = grid.lengths[rows] != grid.lengths[rows[0]]
    if grid.separator is not None and differs.any():
        row = rows[first_true(differs)]
        raise InputError(
            f"row {grid.line_numbers[row]} has {grid.lengths[row]} cells, but row "
            f"{grid.line_numbers[rows[0]]} has {grid.lengths[rows[0]]}."
        )


def _is_used(column: Column) -> bool:
    return bool(column.label) or pc.any(pc.not_equal(column.cells, "")).as_py()


def _is_labelled_data(column: Column) -> bool:
    """Tell data from row numbers, and refuse data that the header does not name."""
    if re.fullmatch(r"|unnamed: 0|index|(time_?)?step|row|n[or]\.?|#", column.label.lower()):
        count = len(column.cells)
        for first in (0, 1):
            if column.cells.equals(pa.array(np.arange(first, first + count)).cast(pa.string())):
                return False
    if not column.label:
        row = first_true(to_mask(pc.not_equal(column.cells, "")))
        raise InputError(
            f"{column.quote(row)} has no name in the header. Name the column; if a comma inside a number "
            "split the cell, put the number in quotes; if the file has no header, set `header` to false."
        )
    return True
