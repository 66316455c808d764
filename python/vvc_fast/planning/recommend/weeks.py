"""Which weeks the search may see, and what a control does over whole weeks: its hardest blocks and days."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import Control
from vvc_fast.planning.memo import Memo
from vvc_fast.planning.rows import DAY_MS, Rows, Timeline, hardest_blocks
from vvc_fast.planning.steady import Steady, SteadyModel

Blocks: TypeAlias = dict[int, Ints]
"""Ten-minute blocks by their week."""
HIGH, LOW = SIDES = 0, 1

_HELD_OUT_EVERY = 4
_SPARE_BLOCKS, _PEAK_BLOCKS = 3, 1
# A sample of the rows stands for the energy of all. It is smaller where each row costs more.
_SAMPLE_DEVICE_ROWS, _SAMPLE_ROWS = 1_000_000, (400, 1200)


def held_out_weeks(timeline: Timeline) -> Ints:
    """Every fourth, so that all seasons are on both sides. Two weeks that overlap both stay with the search."""
    return np.arange(1, timeline.week_count - 2 * timeline.last_week_overlaps, _HELD_OUT_EVERY)


def joined(*several: Blocks) -> Blocks:
    weeks = sorted({week for blocks in several for week in blocks})
    return {week: np.unique(np.concatenate([one[week] for one in several if week in one])) for week in weeks}


@dataclass(frozen=True)
class Solver:
    """A model, with where its results are kept and whether its work is shown."""

    model: SteadyModel
    memo: Memo
    progress: bool

    def identity(self, control: Control) -> list[object]:
        """For the memo. The text of a schedule does not tell its gains."""
        return [repr(control), self.model.law(control)]

    def whole(
        self, label: str, rows: Rows, control: Control, errors_pu: Floats, rise_pu: float = 0.0, loading: bool = False
    ) -> WholeWeeks:
        def solved() -> Steady:
            with progress_bar(label, len(rows) * len(errors_pu), self.progress) as report:
                steady = self.model.solve(
                    rows, [control], errors_pu=errors_pu, rise_pu=rise_pu, loading=loading, by_row=True, report=report
                )
            return replace(steady, by_row=steady.by_row[..., : len(SIDES)].max(axis=0).T.copy())

        inputs = ["whole weeks", rows.weeks, self.identity(control), errors_pu, rise_pu, loading]
        return WholeWeeks(self.model, rows, Steady(**self.memo.recall(self.model, inputs, lambda: vars(solved()))))


@dataclass(frozen=True)
class WholeWeeks:
    """One control in a few installations. `steady.by_row` is (SIDES, rows): the largest excess in any of them."""

    model: SteadyModel
    rows: Rows
    steady: Steady

    def week_excess_pu(self, side: int) -> Floats:
        """(installations, weeks)"""
        return np.asarray(self.steady.excess_pu[..., self.model.sides[side]].max(axis=-1))

    def hardest_weeks(self, side: int, count: int, among: Iterable[int] | None = None) -> list[int]:
        ranked = self.rows.weeks[np.argsort(-self.week_excess_pu(side).max(axis=0), kind="stable")].tolist()
        allowed = set(ranked if among is None else among)
        return [week for week in ranked if week in allowed][:count]

    def hard_blocks(self, side: int, weeks: Iterable[int]) -> Blocks:
        """Those that decide each week: the farthest means, beyond as many as are tolerated, and the highest peak."""
        rows, by_row = self.rows, self.steady.by_row[side]
        # Each bus has its own tolerated means, and they need not be those of the worst bus.
        found = hardest_blocks(rows, rows.block_means(by_row), 2 * self.model.timeline.tolerated[side] + _SPARE_BLOCKS)
        if side == HIGH:
            peaks_pu = np.maximum.reduceat(by_row, np.append(0, rows.block_ends[:-1]))
            found = joined(found, hardest_blocks(rows, peaks_pu, _PEAK_BLOCKS))
        return {week: found[week] for week in weeks}

    def sample(self) -> Rows:
        count = int(np.clip(_SAMPLE_DEVICE_ROWS // len(self.model.grid.devices), *_SAMPLE_ROWS))
        return self.model.timeline.sample(self.rows, self.steady.by_row[HIGH], count)

    def days(self, weeks: Ints | None = None) -> pd.DataFrame:
        """The days that lie wholly in these weeks, or if there is none the parts of days that do.

        Each has its highest mean, the highest voltage that a jump between two rows could overshoot to, and all jumps
        added up. Jumps from one day to the next do not count.
        """
        rows, timeline = self.rows, self.model.timeline
        block_rows = np.diff(rows.block_ends, prepend=0)
        inside = np.repeat(np.isin(rows.block_weeks, rows.weeks if weeks is None else weeks), block_rows)
        high_pu = self.steady.by_row[HIGH]
        table = pd.DataFrame(
            {
                "day": timeline.days_of(rows.starts_ms),
                "start_ms": rows.starts_ms,
                "end_ms": rows.ends_ms,
                "high_pu": high_pu,
                "mean_pu": np.repeat(rows.block_means(high_pu), block_rows),
            }
        )[inside & (rows.hours > 0)]
        jumps_pu = table.groupby("day")["high_pu"].diff().fillna(0)
        days = (
            table.assign(edge_pu=table["high_pu"] + jumps_pu.clip(lower=0), travel_pu=jumps_pu.abs())
            .groupby("day")
            .agg({"start_ms": "min", "end_ms": "max", "mean_pu": "max", "edge_pu": "max", "travel_pu": "sum"})
        )
        whole = days["end_ms"] - days["start_ms"] == DAY_MS
        return days[whole] if whole.any() else days
