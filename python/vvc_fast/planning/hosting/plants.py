"""One new plant at each of some buses, one bus at a time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.bus_limits import at_level
from vvc_fast.network.grid import Grid
from vvc_fast.network.model import NetworkModel
from vvc_fast.planning.hosting.growth import Growth
from vvc_fast.planning.hosting.new_pv import Candidates, Scene

_WITHIN = 0.005
"""Half of the promised 1 %, since the solver has a tolerance too."""
_MIN_KW = 0.01
# The first step is about a thousandth of what a short line of that voltage carries, and each next one doubles it.
_FIRST_KW_PER_KV = 5.0
# A tap can bring a voltage back inside its limit, so that doubling would pass over the first failure.
REGULATED_STEPS_A_DOUBLING = 16


@dataclass(frozen=True)
class Buses:
    """The series are buses. Each part gets a network with only its own plants, which keeps that network small."""

    scene: Scene
    ids: list[Any]
    max_kw: float

    @property
    def count(self) -> int:
        return len(self.ids)

    @property
    def identity(self) -> list[Any]:
        return ["buses", [str(bus) for bus in self.ids], self.max_kw]

    def add(self, sites: Ints, p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        return self.scene.grid.network.origin.with_plants([self.ids[site] for site in sites], p_mw, rating_mva)

    def part(self, series: range) -> tuple[Candidates, Plants]:
        def add(sites: Ints, p_mw: Floats, rating_mva: Floats) -> NetworkModel:
            return self.add(series.start + sites, p_mw, rating_mva)

        candidates = self.scene.candidates(add, ["the new plant"] * len(series), np.array([0.0, self.max_kw]) + 1e-9)
        first_kw = _FIRST_KW_PER_KV * candidates.model.grid.network.nominal_kv[candidates.bus_rows]
        errors = self.scene.options.imperfections
        errors_pu = np.full((len(series), candidates.existing + len(series)), errors.offset_pu if errors else 0.0)
        return candidates, Plants(
            first_kw, self.max_kw, errors_pu, REGULATED_STEPS_A_DOUBLING if self.scene.grid.equipment else 1
        )

    def site_numbers(self, series: range) -> Ints:
        return np.array(series)


class Plants(Growth):
    def __init__(self, first_kw: Floats, max_kw: float, errors_pu: Floats, steps_a_doubling: int) -> None:
        doublings = max(int(np.ceil(np.log2(max_kw / first_kw.min()))), 0)
        self.steps = _rounded(np.outer(first_kw, 2.0 ** np.arange(0, doublings + 2, 1 / steps_a_doubling))).clip(
            max=max_kw
        )
        self.errors_pu = errors_pu if errors_pu.any() else None

    def kw(self, series: Ints, amounts: Floats) -> Floats:
        return np.asarray(amounts[:, None] * (series[:, None] == np.arange(len(self.steps))))

    def middle(self, passed: Floats, failed: Floats) -> Floats:
        open_still = np.isfinite(failed) & (failed > passed * (1 + _WITHIN)) & (failed > _MIN_KW)
        return np.where(open_still, _rounded(np.where(passed > 0, (passed + failed) / 2, failed / 8)), np.nan)


def _rounded(kw: Floats) -> Floats:
    """To four digits, so that the size in the table is the very one that was tried."""
    return np.asarray(np.char.mod("%.4g", kw), dtype=float)


def chosen_buses(grid: Grid, buses: Iterable[int | str] | None) -> list[Any]:
    """The ids of the buses, terminals and voltage levels that are named, or else of the watched buses."""
    network = grid.network
    if network.phasing:
        levels_kv = network.phasing.live_sites_kv
        default = grid.watched[~np.isin(network.phasing.site_rows[grid.watched_rows], network.source_bus_rows)]
    else:
        usable = grid.supplied & ~np.isin(np.arange(len(grid.buses)), network.source_bus_rows)
        levels_kv, default = (
            pd.Series(network.nominal_kv, grid.buses.ids)[usable],
            grid.watched[usable[grid.watched_rows]],
        )
    if isinstance(buses, str) or not isinstance(buses, Iterable | None):
        raise InputError(f'buses must be a list of buses or voltage levels, such as ["12.47 kV"], not {buses!r}')
    given = default.tolist() if buses is None else list(buses)
    levels = [at_level("buses", label, levels_kv.to_numpy()) for label in given]
    named = [label for label, level in zip(given, levels, strict=True) if level is None]
    if network.phasing:
        named = [str(label).strip() for label in named]
        # This refuses an unknown bus before any work is done.
        network.origin.with_plants(named, *np.ones((2, len(named))))
    else:
        rows = grid.buses.locate(named, "buses")
        if len(cut_off := grid.buses.ids[rows[~grid.supplied[rows]]]):
            raise InputError(f"buses: bus {name_some(cut_off)} is out of service or has no supply")
        named = grid.buses.ids[rows].tolist()
    ids = list(dict.fromkeys(named + [bus for level in levels if level is not None for bus in levels_kv.index[level]]))
    if not ids:
        raise InputError("there is no bus to put a plant at; name some in buses")
    return ids
