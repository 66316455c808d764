"""PV at one home after another, in random orders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.control.protection import Imperfections
from vvc_fast.network.model import NetworkModel
from vvc_fast.planning.hosting.growth import Growth
from vvc_fast.planning.hosting.new_pv import Candidates, Scene


@dataclass(frozen=True)
class Homes:
    """The series are placements, and all share one network."""

    scene: Scene
    sizes_kw: Floats
    count: int
    seed: int
    step_homes: int

    @property
    def identity(self) -> list[Any]:
        return ["homes", self.sizes_kw, self.seed, self.step_homes]

    def add(self, sites: Ints, p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        grid = self.scene.grid
        return grid.network.origin.with_pv(grid.homes[sites], p_mw, rating_mva)

    @cached_property
    def candidates(self) -> Candidates:
        grid = self.scene.grid
        loads = grid.devices.kinds["load"]
        names = [f"new PV at {loads.label(load)}" for load in loads.ids[grid.homes]]
        return self.scene.candidates(self.add, names, self.sizes_kw)

    def part(self, series: range) -> tuple[Candidates, Placements]:
        return self.candidates, self.drawn([self.seed + placement for placement in series], self.step_homes)

    def site_numbers(self, series: range) -> Ints:
        return np.arange(len(self.scene.grid.homes))

    def for_tuning(self, count: int, step_homes: int) -> Placements:
        """Their random streams are none of a placement that is judged."""
        return self.drawn(np.random.SeedSequence(self.seed).spawn(count), step_homes)

    def drawn(self, seeds: Sequence[int | np.random.SeedSequence], step_homes: int) -> Placements:
        homes, errors = len(self.scene.grid.homes), self.scene.options.imperfections or Imperfections()
        ranks, sizes_kw, errors_pu = [], [], []
        for random in map(np.random.default_rng, seeds):
            # The order comes first, as in `Feeder.with_pv`.
            ranks.append(np.argsort(random.permutation(homes)))
            sizes_kw.append(random.choice(self.sizes_kw, homes))
            common_pu = errors.offset_pu + errors.common_bias_pu * random.standard_normal()
            errors_pu.append(common_pu + errors.bias_pu * random.standard_normal(self.candidates.existing + homes))
        return Placements(np.array(ranks), np.array(sizes_kw), np.array(errors_pu), step_homes)


class Placements(Growth):
    """`ranks` and `sizes_kw` are (placements, homes): when each home gets its PV, and how much."""

    def __init__(self, ranks: Ints, sizes_kw: Floats, errors_pu: Floats, step_homes: int) -> None:
        self._ranks, self._sizes_kw, self.errors_pu = ranks, sizes_kw, errors_pu if errors_pu.any() else None
        count, homes = ranks.shape
        self.steps = np.tile(np.append(np.arange(step_homes, homes, step_homes), float(homes)), (count, 1))

    def kw(self, series: Ints, amounts: Floats) -> Floats:
        return np.asarray(self._sizes_kw[series] * (self._ranks[series] < amounts[:, None]))

    def middle(self, passed: Floats, failed: Floats) -> Floats:
        return np.where(failed - passed > 1, np.floor((passed + failed) / 2), np.nan)
