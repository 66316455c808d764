"""The rows, ten-minute blocks and weeks of the profiles, and choices of them for the core to solve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import HOUR_MS
from vvc_fast.profiles.timeline import span_at
from vvc_fast.simulation.criteria import Criterion
from vvc_fast.simulation.setup import Setup
from vvc_fast.simulation.weeks import BLOCK_MS, WEEK_MS, week_starts

DAY_MS = 24 * HOUR_MS
_WEEK_BLOCKS = WEEK_MS // BLOCK_MS
# A sample is cut into this many parts, which threads can share.
_SAMPLE_PARTS = 4


@dataclass(frozen=True)
class Rows:
    """Some rows of a `Timeline`. The core's `Rows` explains the fields from `starts_ms` on."""

    ids: Ints
    blocks: Ints
    weeks: Ints
    """The timeline's numbers of these rows, of their blocks and of their weeks."""
    starts_ms: Ints
    ends_ms: Ints
    inputs_ms: Ints
    hours: Floats
    topologies: Ints
    block_ends: Ints
    week_ends: Ints
    tolerated: Ints
    clock_ms: int

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def block_weeks(self) -> Ints:
        return np.repeat(self.weeks, np.diff(self.week_ends, prepend=0))

    def block_means(self, by_row: Floats) -> Floats:
        """(..., blocks) from (..., rows)"""
        firsts, durations_ms = np.append(0, self.block_ends[:-1]), self.ends_ms - self.starts_ms
        return np.asarray(np.add.reduceat(by_row * durations_ms, firsts, -1) / np.add.reduceat(durations_ms, firsts))


class Timeline:
    """A row is a quasi-static step, or the part of one that lies in one block. Weeks are those of `simulate`, so the
    last may overlap the one before. A block's energy counts only in the first week that has it.
    """

    def __init__(self, setup: Setup, criterion: Criterion) -> None:
        self._step_ms, self._clock_ms = setup.run.step_ms, setup.settings["clock_ms"]
        self.duration_ms = setup.steps * self._step_ms
        block_starts_ms = np.arange(-(self._clock_ms % BLOCK_MS), self.duration_ms, BLOCK_MS).clip(min=0)
        self.starts_ms: Ints = np.union1d(block_starts_ms, np.arange(0, self.duration_ms, self._step_ms))
        self.ends_ms: Ints = np.append(self.starts_ms[1:], self.duration_ms)
        self.first_rows: Ints = np.append(np.searchsorted(self.starts_ms, block_starts_ms), len(self.starts_ms))
        """Of each block, and then the number of rows."""
        self.block_starts_ms: Ints = block_starts_ms
        self._first_blocks = week_starts(len(block_starts_ms), _WEEK_BLOCKS)
        self._topology_starts_ms = np.array([start_ms for start_ms, _, _ in setup.run.topologies])
        means = min(len(block_starts_ms), _WEEK_BLOCKS)
        self.tolerated = [int(share * means + 1e-9) for share in (criterion.share_above, criterion.share_below)]
        """How many of a week's means may lie above the limit, and how many below."""

    @property
    def week_count(self) -> int:
        return len(self._first_blocks)

    @property
    def week_starts_ms(self) -> Ints:
        return self.block_starts_ms[self._first_blocks]

    @property
    def last_week_overlaps(self) -> bool:
        return self.week_count > 1 and self._first_blocks[-1] % _WEEK_BLOCKS != 0

    def days_of(self, times_ms: Ints) -> Ints:
        """Days of 24 h, counted from the midnight before the start."""
        return (self._clock_ms + times_ms) // DAY_MS

    def day_span_ms(self, day: int) -> tuple[int, int]:
        start_ms = day * DAY_MS - self._clock_ms
        return max(start_ms, 0), min(start_ms + DAY_MS, self.duration_ms)

    def blocks_of(self, week: int) -> Ints:
        first = self._first_blocks[week]
        return np.arange(first, min(first + _WEEK_BLOCKS, len(self.block_starts_ms)))

    def whole(self, weeks: Iterable[int] | None = None) -> Rows:
        return self.chosen(
            {week: self.blocks_of(week) for week in (range(self.week_count) if weeks is None else weeks)}
        )

    def chosen(self, blocks_by_week: Mapping[int, Ints]) -> Rows:
        """Each week tolerates as many means as if it were whole, so its excess can only be less than the whole's."""
        weeks = np.array([week for week in sorted(blocks_by_week) if len(blocks_by_week[week])], dtype=np.int64)
        by_week = [np.unique(blocks_by_week[week]) for week in weeks]
        blocks, sizes = np.concatenate(by_week), [len(blocks) for blocks in by_week]
        firsts, counts = self.first_rows[blocks], np.diff(self.first_rows)[blocks]
        block_ends = np.cumsum(counts)
        ids = np.arange(block_ends[-1]) + np.repeat(firsts - (block_ends - counts), counts)
        counted = np.repeat(blocks // _WEEK_BLOCKS == np.repeat(weeks, sizes), counts)
        hours = counted * (self.ends_ms[ids] - self.starts_ms[ids]) / HOUR_MS
        return self._rows(ids, hours, blocks, block_ends, weeks, np.cumsum(sizes), self.tolerated)

    def sample(
        self, rows: Rows, importance: Floats, count: int, *, among: Bools | bool = True, always: Bools | bool = False
    ) -> Rows:
        """About `count` of `rows`, each standing for the hours of others, so that energies come out right on average.

        They are taken at even steps along the rows sorted by `importance`, and more densely where that is high.
        Only rows `among` count, and those in `always` come on top. The result has no blocks or weeks to speak of.
        """
        counted = (rows.hours > 0) & among
        order, added = np.flatnonzero(counted & np.logical_not(always)), np.flatnonzero(counted & always)
        order = order[np.argsort(-importance[order], kind="stable")]
        # The highest hundredth gets a fifth of the sample.
        edges = np.unique((len(order) * np.linspace(0, 1, count + 1) ** 3).round().astype(np.int64))
        edges = np.arange(len(order) + 1) if len(order) <= count else edges
        picks, hours = order[(edges[:-1] + edges[1:]) // 2], np.add.reduceat(rows.hours[order], edges[:-1])
        picks, hours = np.append(picks, added), np.append(hours, rows.hours[added])
        ids, hours = rows.ids[np.sort(picks)], hours[np.argsort(picks)]
        week_ends = np.unique(np.linspace(0, len(ids), _SAMPLE_PARTS + 1).astype(np.int64))[1:]
        blocks, weeks = span_at(self.first_rows, ids), np.arange(len(week_ends))
        return self._rows(ids, hours, blocks, np.arange(1, len(ids) + 1), weeks, week_ends, [0, 0])

    def _rows(
        self,
        ids: Ints,
        hours: Floats,
        blocks: Ints,
        block_ends: Ints,
        weeks: Ints,
        week_ends: Ints,
        tolerated: list[int],
    ) -> Rows:
        starts_ms = self.starts_ms[ids]
        return Rows(
            ids=ids,
            blocks=blocks,
            weeks=weeks,
            starts_ms=starts_ms,
            ends_ms=self.ends_ms[ids],
            inputs_ms=starts_ms - starts_ms % self._step_ms,
            hours=hours,
            topologies=span_at(self._topology_starts_ms, starts_ms),
            block_ends=block_ends,
            week_ends=week_ends,
            tolerated=np.tile(np.array(tolerated, dtype=np.int64), (len(weeks), 1)),
            clock_ms=self._clock_ms,
        )


def hardest_blocks(rows: Rows, by_block: Floats, count: int) -> dict[int, Ints]:
    """For each week, its `count` blocks with the highest values."""
    weeks = zip(rows.weeks.tolist(), np.append(0, rows.week_ends[:-1]), rows.week_ends, strict=True)
    return {week: rows.blocks[first:end][np.argsort(-by_block[first:end])[:count]] for week, first, end in weeks}
