"""The profiles as their own samples."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.signals import Signals
from vvc_fast.uncertainty.model import CORRELATION_TIME_S, DayModel, Replay, Sampler, Uncertainty

_MOST_ROWS = 3_600


@dataclass(frozen=True)
class Hindsight(Uncertainty):
    """The profiles' own rows in each interval, whatever `n_samples` is.

    It shows what the best forecast would allow. Results on the same profiles are in-sample.
    """

    def _sampler(self, grid: Grid, signals: Signals, edges_ms: Ints) -> Sampler:
        return _HindsightSampler(grid, signals, edges_ms)

    def _settings(self) -> dict[str, Any]:
        return {"model": "hindsight"}


class _HindsightSampler(Sampler):
    exhaustive = True
    in_sample = True

    def draw(self, interval: int, span_ms: tuple[int, int], count: int, generator: np.random.Generator) -> Floats:
        rows = self.signals.at(self.signals.own_times(*span_ms, max(count, _MOST_ROWS)))
        return np.asarray(np.minimum(rows, self.ceilings, out=rows))

    def day_model(self) -> DayModel:
        blocks = [
            [{"start_ms": start, "length_ms": end - start, "reference": interval}]
            for interval, (start, end) in enumerate(pairwise(self.edges_ms.tolist()))
        ]
        replay = Replay(self.signals, blocks, self.forecast, largest_scale=1.0)
        return DayModel(self.forecast, self.ceilings, CORRELATION_TIME_S, [], replay)
