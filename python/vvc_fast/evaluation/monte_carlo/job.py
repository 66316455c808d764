"""A Monte Carlo study as plain data, which any process can run a few days of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vvc_fast import _core
from vvc_fast.control.laws import NativeLaw
from vvc_fast.evaluation.days import DIVERGED, MILLIONTHS, Chunk, row_of
from vvc_fast.simulation.metrics import INVERTER_METRICS, Units
from vvc_fast.simulation.setup import NativeSetup
from vvc_fast.uncertainty.model import DayModel


@dataclass(frozen=True)
class Job:
    settings: _core.Settings
    networks: list[_core.NetworkDescription]
    model: DayModel
    laws: list[NativeLaw]
    units: Units

    def run(self, days: range, threads: int, report: Callable[[int], None] | None = None) -> Chunk:
        setup = NativeSetup(self.settings, [_core.Network(description) for description in self.networks])
        batch = _core.simulate_days(setup, self.model, self.laws, list(days), threads, report)
        rows = np.array([row_of(totals, self.units) for totals in batch["totals"]]).reshape(
            len(days), len(self.laws), -1
        )
        inverters = self.units.inverter_metrics(batch["inverters"]).reshape(*rows.shape[:2], -1, len(INVERTER_METRICS))
        solved = np.where(np.isnan(rows[:, :, DIVERGED, None, None]), inverters, 0)
        sums = (solved * MILLIONTHS).round().astype(np.int64).sum(axis=0)
        operations = batch["regulators"].astype(np.int64).reshape(*rows.shape[:2], -1) * np.isnan(
            rows[:, :, DIVERGED, None]
        )
        return Chunk(days, rows, batch["moments"], batch["breach_moments"], sums, operations.sum(axis=0))
