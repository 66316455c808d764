"""The options of the two hosting studies."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vvc_fast.common import checks
from vvc_fast.common.arguments import Arguments
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.grid import Grid
from vvc_fast.planning.hosting.criteria import Thresholds
from vvc_fast.planning.hosting.new_pv import TOKEN_KW, Scene
from vvc_fast.planning.hosting.placements import Homes
from vvc_fast.planning.hosting.plants import Buses, chosen_buses

MAX_PLACEMENTS = 1_000_000
_MAX_HOMES_ONE_BY_ONE, _STEPS = 100, 50


@dataclass(frozen=True, kw_only=True)
class HostingOptions(Arguments):
    """See `hosting_capacity` for their meaning. Their defaults stand only here."""

    rating_factor: float = 1.1
    max_curtailment: float = 0.05
    max_loading_percent: float = 100.0
    snapshot_load_pu: float | None = None
    confirm: int = 3

    def __post_init__(self) -> None:
        checks.number("rating_factor", self.rating_factor, at_least=0.5, at_most=10)
        checks.whole_number("confirm", self.confirm, at_least=0)
        if self.snapshot_load_pu is not None:
            checks.number("snapshot_load_pu", self.snapshot_load_pu, at_least=0, at_most=2)
        _ = self.thresholds

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(self.max_curtailment, self.max_loading_percent)


@dataclass(frozen=True, kw_only=True)
class HomeOptions(HostingOptions):
    kw: float | Sequence[float] = 5.0
    placements: int = 100
    seed: int = 0
    step_homes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = isinstance(self.kw, Iterable) and not isinstance(self.kw, str)
        given = list(self.kw) if isinstance(self.kw, Iterable) and listed else [self.kw]
        if not given:
            raise InputError("kw must be a number, or a list with at least one")
        object.__setattr__(self, "kw", [checks.number("kw", one, at_least=0.001, at_most=1e6) for one in given])
        checks.whole_number("placements", self.placements, at_least=1, at_most=MAX_PLACEMENTS)
        checks.whole_number("seed", self.seed, at_least=0)
        if self.step_homes is not None:
            checks.whole_number("step_homes", self.step_homes, at_least=1)

    def everywhere(self, grid: Grid) -> Grid:
        """With a token inverter wherever PV may come, for all that needs to know at which buses that is."""
        return grid.grown_to(
            grid.network.origin.with_pv(grid.homes, *np.full((2, _count_homes(grid)), TOKEN_KW / 1000))
        )

    def sites(self, scene: Scene) -> Homes:
        homes = _count_homes(scene.grid)
        step_homes = self.step_homes or (1 if homes <= _MAX_HOMES_ONE_BY_ONE else math.ceil(homes / _STEPS))
        return Homes(scene, np.array(self.kw), self.placements, self.seed, min(step_homes, homes))


@dataclass(frozen=True, kw_only=True)
class BusOptions(HostingOptions):
    buses: Iterable[int | str] | None = None
    max_kw: float = 100_000.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("max_kw", self.max_kw, at_least=0.1, at_most=1e8)

    def everywhere(self, grid: Grid) -> Grid:
        """As for homes. The inverters are in the order of the buses."""
        ids = chosen_buses(grid, self.buses)
        return grid.grown_to(grid.network.origin.with_plants(ids, *np.full((2, len(ids)), TOKEN_KW / 1000)))

    def sites(self, scene: Scene) -> Buses:
        errors = scene.options.imperfections
        if getattr(errors, "bias_pu", 0) or getattr(errors, "common_bias_pu", 0):
            warn("a capacity by bus draws no measurement errors; give the error to allow for as a negative offset_pu")
        ids, watched = chosen_buses(scene.grid, self.buses), set(map(str, scene.grid.watched))
        if scene.grid.selection.watched_buses is not None and (
            unseen := [bus for bus in ids if str(bus) not in watched]
        ):
            warn(
                f"watched_buses does not name bus {name_some(unseen)}, so the voltage at a plant there may go unchecked"
            )
        return Buses(scene, ids, float(self.max_kw))


def _count_homes(grid: Grid) -> int:
    if not len(grid.homes):
        raise InputError("the feeder has no load with supply, so there is no home for PV; study it by bus")
    return len(grid.homes)
