"""Profiles matched to a feeder's input channels, without copying a column for each element."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints

TICK_MS = 1000


@dataclass(frozen=True)
class Table:
    """`channels[k] = factors[k] * values[row, columns[k]]`, and a row holds to the next or runs to it."""

    times_ms: Ints
    values: Floats
    channels: list[int]
    columns: list[int]
    factors: list[float]
    interpolate: bool = False

    def rows_at(self, times_ms: Ints) -> Ints:
        return np.asarray(np.searchsorted(self.times_ms, times_ms, side="right") - 1).clip(min=0)

    @property
    def held_long(self) -> bool:
        """Whether it moves in steps that last a minute or more."""
        return not self.interpolate and len(self.times_ms) > 1 and np.median(np.diff(self.times_ms)) >= 60_000

    def at(self, times_ms: Ints, *, ticking: bool = True) -> Floats:
        """(times, columns). Like the core, an interpolated table moves each second, or each tenth of a shorter row."""
        rows = self.rows_at(times_ms)
        values: Floats = self.values[rows]
        if self.interpolate:
            following = np.minimum(rows + 1, len(self.times_ms) - 1)
            lengths_ms = (self.times_ms[following] - self.times_ms[rows]).clip(min=1)
            ticks_ms = (lengths_ms // 10).clip(1, TICK_MS) if ticking else 1
            shares = (times_ms - self.times_ms[rows]).clip(min=0) // ticks_ms * ticks_ms / lengths_ms
            values += shares[:, None] * (self.values[following] - values)
        return values

    def means(self, starts_ms: Ints, ends_ms: Ints) -> Floats:
        """The mean of each column over each span."""
        means = np.empty((len(starts_ms), self.values.shape[1]))
        rows = zip(self.rows_at(starts_ms), self.rows_at(ends_ms - 1), strict=True)
        for span, (first, last) in enumerate(rows):
            edges = np.concatenate([[starts_ms[span]], self.times_ms[first + 1 : last + 1], [ends_ms[span]]])
            values = (
                self.at((edges[:-1] + edges[1:]) // 2, ticking=False)
                if self.interpolate
                else self.values[first : last + 1]
            )
            means[span] = np.diff(edges) / (ends_ms[span] - starts_ms[span]) @ values
        return means


@dataclass(frozen=True)
class Signals:
    start: pd.Timestamp
    duration_ms: int
    constants: Floats
    tables: list[Table]

    @property
    def end(self) -> pd.Timestamp:
        return self.start + pd.Timedelta(self.duration_ms, "ms")

    def between(self, start_ms: int, end_ms: int) -> "Signals":
        """That part of the span, with its times counted from its own start."""
        tables = []
        for table in self.tables:
            first, last = table.rows_at(np.array([start_ms, end_ms]))
            times_ms, values = table.times_ms[first : last + 2] - start_ms, table.values[first : last + 2]
            tables.append(replace(table, times_ms=times_ms, values=values))
        return Signals(self.start + pd.Timedelta(start_ms, "ms"), end_ms - start_ms, self.constants, tables)

    def feeds(self, channels: slice) -> bool:
        return any(channels.start <= max(table.channels) < channels.stop for table in self.tables)

    def _spread(self, count: int, by_table: list[Floats]) -> Floats:
        channels = np.tile(self.constants, (count, 1))
        for table, values in zip(self.tables, by_table, strict=True):
            channels[:, table.channels] = values[:, table.columns] * table.factors
        return channels

    def at(self, times_ms: Ints) -> Floats:
        """(times, channels)"""
        return self._spread(len(times_ms), [table.at(times_ms) for table in self.tables])

    def means(self, starts_ms: Ints, ends_ms: Ints) -> Floats:
        """(spans, channels)"""
        return self._spread(len(starts_ms), [table.means(starts_ms, ends_ms) for table in self.tables])

    def weighted_sum(self, weights: Floats, times_ms: Ints) -> Floats:
        """`at(times_ms) @ weights`, without forming all channels."""
        fixed = weights.copy()
        total = np.zeros(len(times_ms))
        for table in self.tables:
            by_column = np.bincount(table.columns, weights[table.channels] * table.factors, table.values.shape[1])
            total += replace(table, values=table.values @ by_column[:, None]).at(times_ms)[:, 0]
            fixed[table.channels] = 0
        return np.asarray(total + fixed @ self.constants)

    def own_times(self, start_ms: int, end_ms: int, most: int) -> Ints:
        """Evenly spaced times that hit every row of the span, or `most` of them if that is fewer."""
        step_ms = end_ms - start_ms
        for table in self.tables:
            first, last = np.searchsorted(table.times_ms, [start_ms, end_ms])
            step_ms = math.gcd(step_ms, int(np.gcd.reduce(table.times_ms[first:last] - start_ms, initial=0)))
            step_ms = math.gcd(step_ms, TICK_MS) if table.interpolate else step_ms
        count = min((end_ms - start_ms) // step_ms, most)
        return start_ms + np.arange(count, dtype=np.int64) * (end_ms - start_ms) // count
