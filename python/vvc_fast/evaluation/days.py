"""What is kept of simulated days, be they random or recorded. A chunk of days has these arrays:

rows, columns
    (days, controls, columns), and the columns' names. A day that diverged has only ``diverged_after_s``.
moments
    Sums over the days of each count of violating steps, and of its square; see `Batch` in the core.
breach_moments
    The same with the steps in which an inverter was tripped. The first release stored none from here on.
inverters
    (controls, inverters, INVERTER_METRICS) summed over the days, in `MILLIONTHS`.
regulators
    (controls, regulators x [operations, hunting]) summed over the days.
unsettled
    The runs that were to start from a steady state and found none. Earlier releases stored no such count.
means
    (days, controls, periods, watched buses, FIELDS) of the ten-minute means; see `simulation/weeks.py`. A day that
    diverged has none, and neither have days that were stored before the core kept them.
moments_by_day, breach_moments_by_day
    Only of recorded days: a row of (day in the chunk, place among the sums, count) for each count that is not zero.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vvc_fast import _core
from vvc_fast.common.arrays import Floats
from vvc_fast.evaluation.checkpoint import Checkpoint, Chunk
from vvc_fast.evaluation.weeks_of_days import WeeksOfDays
from vvc_fast.exceptions import name_some, warn
from vvc_fast.simulation.artefacts import warn_of_unsettled_start
from vvc_fast.simulation.loading import KINDS
from vvc_fast.simulation.metrics import FIRST_METRICS, INVERTER_METRICS, LATER_METRICS, OPERATION_METRICS, Units
from vvc_fast.simulation.weeks import FIELDS, NO_MEANS

SHOWN_COLUMNS = (*FIRST_METRICS, "diverged_after_s", *LATER_METRICS)
COLUMNS = (*SHOWN_COLUMNS, *(f"{kind}_{what}" for kind in KINDS for what in ("branch", "step")))
_DIVERGED = COLUMNS.index("diverged_after_s")
# Each inverter's metrics are summed in whole millionths, since integers add up the same in any order.
MILLIONTHS = 1e6
# Each array of moments, with the metric that has a day's largest share of it.
_WORST_SHARES = {"moments": "worst_interval_violation_share", "breach_moments": "worst_interval_breach_share"}
checkpoint_of_days = partial(Checkpoint, item="day", required={"columns", "moments"})


def _row(totals: _core.Totals, means: Floats, units: Units) -> list[float]:
    if totals["diverged_step"] is not None:
        values = {"diverged_after_s": totals["diverged_step"] * units.step_ms / 1000}
    else:
        values = units.metrics(totals, means)
        for kind, peak in zip(KINDS, totals["peaks"], strict=True):
            values |= {f"{kind}_branch": peak["branch"], f"{kind}_step": peak["step"]}
    return [values.get(column, np.nan) for column in COLUMNS]


def chunk_of(batch: Mapping[str, Any], days: int, units: Units) -> Chunk:
    """`batch` is in the form of the core's `Batch`: by day, then by control."""
    means = batch["means"].reshape(len(batch["totals"]), -1, len(FIELDS))
    rows = np.array([_row(totals, own, units) for totals, own in zip(batch["totals"], means, strict=True)])
    rows = rows.reshape(days, -1, len(COLUMNS))
    solved = np.isnan(rows[:, :, _DIVERGED, None])
    inverters = units.inverter_metrics(batch["inverters"]).reshape(*rows.shape[:2], -1, len(INVERTER_METRICS))
    return {
        "columns": np.array(COLUMNS),
        "rows": rows,
        "moments": batch["moments"],
        "breach_moments": batch["breach_moments"],
        "inverters": (np.where(solved[..., None], inverters, 0) * MILLIONTHS).round().astype(np.int64).sum(axis=0),
        "regulators": (batch["regulators"].astype(np.int64).reshape(*rows.shape[:2], -1) * solved).sum(axis=0),
        "unsettled": np.array(sum(one["unsettled"] and one["diverged_step"] is None for one in batch["totals"])),
        "means": np.where(solved[..., None], means.reshape(*rows.shape[:2], -1, len(FIELDS)), NO_MEANS),
    }


def _shared_out(moments: Any, worst_shares: Floats) -> Floats:
    """The counts by day of a chunk that has only their sums: in proportion to the (days, controls) worst shares.

    That is exact for one day. Chunks of several days lack their own counts only if an earlier release stored them.
    """
    sums, weights = moments[::2], np.nan_to_num(worst_shares)
    places = np.flatnonzero(sums)
    weights = weights[:, places // (len(sums) // weights.shape[1])]
    days, columns = np.nonzero(weights)
    parts = weights[days, columns] / weights.sum(axis=0)[columns]
    return np.column_stack([days, places[columns], parts * sums[places[columns]]])


class Sums:
    """Chunks of days, put together. Their ten-minute means go into `weeks`, or else are kept for `as_chunk`.

    Of `recorded` days it also keeps each day's own counts, since their order matters.
    """

    def __init__(self, days: int, controls: int, weeks: WeeksOfDays | None = None, *, recorded: bool = False) -> None:
        self.weeks, self.recorded = weeks, recorded
        self._by_day: dict[str, list[Floats]] = {name: [] for name in _WORST_SHARES if recorded}
        self._means: dict[int, Floats] = {}
        self.rows = np.full((days, controls, len(COLUMNS)), np.nan)
        self.totals: Chunk = {}

    def take(self, days: range, chunk: Chunk) -> None:
        # A column that an earlier release did not store is NaN, except that its regulators are known not to move.
        order = pd.Index(chunk["columns"]).get_indexer(COLUMNS)
        rows = np.where(order >= 0, chunk["rows"][:, :, order], np.nan)
        rows[:, :, np.isin(COLUMNS, OPERATION_METRICS) & (order < 0)] = 0 * rows[:, :, :1]
        self.rows[days] = rows
        if self.weeks:
            self.weeks.take(days, chunk.get("means"))
        else:
            self._means[days.start] = chunk["means"]
        for name, found in self._by_day.items():
            counts = chunk.get(f"{name}_by_day")
            if counts is None:
                counts = _shared_out(chunk[name], rows[:, :, COLUMNS.index(_WORST_SHARES[name])])
            found.append(counts + np.array([days.start, 0, 0]))
        for name in chunk.keys() - {"rows", "columns", "means", *(f"{name}_by_day" for name in _WORST_SHARES)}:
            self.totals[name] = self.totals.get(name, 0) + chunk[name]

    def total(self, name: str, control: int, *shape: int) -> Any:
        """One control's part of an array, or zeros if all days come from a release that did not store it."""
        shape = (self.rows.shape[1], *shape)
        return (self.totals[name].reshape(shape) if name in self.totals else np.zeros(shape))[control]

    def shares_by_day(self, name: str, control: int, steps: Floats) -> sparse.csc_array:
        """(days, cells) of one control's recorded days. `steps` has those of each cell's interval."""
        counts = np.concatenate([part[part[:, 1] // len(steps) == control] for part in self._by_day[name]])
        days, cells = counts[:, 0].astype(np.int64), counts[:, 1].astype(np.int64) % len(steps)
        shares = np.minimum(counts[:, 2] / steps[cells], 1)
        return sparse.csc_array((shares, (days, cells)), shape=(len(self.rows), len(steps)))

    def as_chunk(self) -> Chunk:
        by_day = {f"{name}_by_day": np.concatenate(parts) for name, parts in self._by_day.items()}
        means = np.concatenate([self._means[first] for first in sorted(self._means)])
        return {"columns": np.array(COLUMNS), "rows": self.rows, "means": means, **self.totals, **by_day}

    def warn_of_divergence(self, name_of: Callable[[int], str] = str) -> None:
        if unsettled := int(self.totals.get("unsettled", 0)):
            warn_of_unsettled_start(f"{unsettled:,} of the runs of a day")
        if diverged := np.flatnonzero(~np.isnan(self.rows[:, :, _DIVERGED]).all(axis=1)).tolist():
            warn(
                f"the power flow diverged on {len(diverged):,} of {len(self.rows):,} days "
                f"({name_some(map(name_of, diverged))}); they are marked in the table and left out of the "
                "statistics, which are therefore too favourable"
            )
