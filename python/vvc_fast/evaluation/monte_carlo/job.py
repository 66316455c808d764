"""A Monte Carlo study as plain data, which any process can run a few days of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vvc_fast import _core
from vvc_fast.common.arrays import Floats
from vvc_fast.control.laws import NativeLaw
from vvc_fast.simulation.metrics import METRICS, Units
from vvc_fast.simulation.setup import NativeSetup
from vvc_fast.uncertainty.model import DayModel

COLUMNS = (*METRICS, "diverged_after_s")


@dataclass(frozen=True)
class Chunk:
    days: range
    rows: Floats
    """(days, controls, COLUMNS). A day that diverged has only the last, and the others lack it."""
    moments: NDArray[np.uint64]
    """Sums over the days of each count of violating steps, and of its square; see `Batch` in the core."""


@dataclass(frozen=True)
class Job:
    settings: _core.Settings
    networks: list[_core.NetworkDescription]
    model: DayModel
    laws: list[NativeLaw]
    units: Units

    def run(self, days: range, threads: int, report: Callable[[int], None] | None = None) -> Chunk:
        setup = NativeSetup(self.settings, [_core.Network(description) for description in self.networks])
        totals, moments = _core.simulate_days(setup, self.model, self.laws, list(days), threads, report)
        rows = np.full((len(totals), len(COLUMNS)), np.nan)
        for row, one in zip(rows, totals, strict=True):
            if one["diverged_step"] is None:
                row[:-1] = list(self.units.metrics(one).values())
            else:
                row[-1] = one["diverged_step"] * self.units.step_ms / 1000
        return Chunk(days, rows.reshape(len(days), len(self.laws), -1), moments)
