"""Reading of time series from text, xlsx and Parquet files.

A file becomes a `Grid` of cells, the grid a `Table` of time and value columns, and the table a frame.
"""

from vvc_fast.profiles.reading.reader import read_timeseries

__all__ = ["read_timeseries"]
