"""A Monte Carlo study as plain data, which any process can run a few days of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from vvc_fast import _core
from vvc_fast.control.laws import NativeLaw
from vvc_fast.evaluation.checkpoint import Chunk
from vvc_fast.evaluation.days import chunk_of
from vvc_fast.evaluation.installations import in_installation
from vvc_fast.simulation.metrics import Units
from vvc_fast.simulation.setup import NativeSetup
from vvc_fast.uncertainty.model import DayModel


@dataclass(frozen=True)
class MonteCarloJob:
    settings: _core.Settings
    networks: list[_core.NetworkDescription]
    model: DayModel
    laws: list[NativeLaw]
    units: Units

    def run(self, days: range, report: Callable[[float], None]) -> Chunk:
        setup = NativeSetup(self.settings, [_core.Network(description) for description in self.networks])
        batch = _core.simulate_days(
            setup, self.model, self.laws, list(days), lambda steps: report(steps / self.units.steps)
        )
        return chunk_of(batch, len(days), self.units)

    def of_installation(self, installation: int, days: range) -> Chunk:
        return replace(self, settings=in_installation(self.settings, installation)).run(days, lambda _: None)
