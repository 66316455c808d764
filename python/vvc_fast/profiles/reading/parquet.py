"""Parquet files, whose columns come with names and types."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.cells import Kind, kind_of
from vvc_fast.profiles.reading.layout import move_labelled_times
from vvc_fast.profiles.reading.table import Column, Table


def read_parquet(content: bytes, notices: list[str]) -> Table:
    """Sort the columns of a Parquet file into times and values."""
    import pyarrow.parquet as pq

    try:
        stored = pq.ParquetFile(pa.BufferReader(content)).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}).") from error
    if stored.num_rows == 0:
        raise InputError("there are no data rows.")
    line_numbers = np.arange(1, stored.num_rows + 1)
    times, values = [], []
    for position, (name, chunks) in enumerate(zip(stored.column_names, stored.columns, strict=True)):
        cells = _simplify(chunks.combine_chunks())
        if cells is None:
            notices.append(f"column {name!r} is left out: it holds no numbers.")
            continue
        column = Column(name.strip(), position, cells, line_numbers)
        if pa.types.is_temporal(cells.type) or (
            pa.types.is_string(cells.type) and kind_of(cells[0].as_py()) is Kind.TIME
        ):
            times.append(column)
        elif not name.startswith("__index_level_"):  # the row labels that pandas stores
            values.append(column)
    return move_labelled_times(Table(times, values, line_numbers, None))


def _simplify(cells: pa.Array) -> pa.Array | None:
    """Reduce Arrow's many types to floats, text, timestamps and durations."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        return cells
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells.cast(pa.float64(), safe=False)
    if pa.types.is_decimal(cells.type):
        return cells.cast(pa.string()).cast(pa.float64())
    try:
        return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        return None
