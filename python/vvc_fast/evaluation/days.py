"""What is kept of simulated days, be they drawn or recorded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vvc_fast import _core
from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.simulation.loading import KINDS
from vvc_fast.simulation.metrics import FIRST_METRICS, LATER_METRICS, Units

SHOWN_COLUMNS = (*FIRST_METRICS, "diverged_after_s", *LATER_METRICS)
COLUMNS = (*SHOWN_COLUMNS, *(f"{kind}_{what}" for kind in KINDS for what in ("branch", "step")))
DIVERGED = COLUMNS.index("diverged_after_s")
# Each inverter's metrics are summed in whole millionths, since integers add up the same in any order.
MILLIONTHS = 1e6


@dataclass(frozen=True)
class Chunk:
    days: range
    rows: Floats
    """(days, controls, COLUMNS). A day that diverged has only `DIVERGED`, and the others lack it."""
    moments: NDArray[np.uint64]
    """Sums over the days of each count of violating steps, and of its square; see `Batch` in the core."""
    breach_moments: NDArray[np.uint64] | None
    """The same with the steps that an inverter was off. The first release stored neither this nor the next."""
    inverters: Ints | None
    """(controls, inverters, INVERTER_METRICS) summed over the days, in `MILLIONTHS`."""
    regulators: Ints | None = None
    """(controls, regulators, [operations, hunting]) summed over the days."""


def row_of(totals: _core.Totals, units: Units) -> list[float]:
    if totals["diverged_step"] is not None:
        values = {"diverged_after_s": totals["diverged_step"] * units.step_ms / 1000}
    else:
        values = units.metrics(totals)
        for kind, peak in zip(KINDS, totals["peaks"], strict=True):
            values |= {f"{kind}_branch": peak["branch"], f"{kind}_step": peak["step"]}
    return [values.get(column, np.nan) for column in COLUMNS]


class Sums:
    """All chunks of a study, put together."""

    def __init__(self, days: int, controls: int) -> None:
        self.rows = np.full((days, controls, len(COLUMNS)), np.nan)
        self.done = np.zeros(days, dtype=bool)
        self.totals: dict[str, NDArray[np.integer]] = {}

    def take(self, chunk: Chunk) -> None:
        self.rows[chunk.days], self.done[chunk.days] = chunk.rows, True
        for name in ("moments", "breach_moments", "inverters", "regulators"):
            if (values := getattr(chunk, name)) is not None:
                self.totals[name] = self.totals[name] + values if name in self.totals else values
