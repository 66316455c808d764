"""A feeder with new PV on it, and the sun that this PV follows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.exceptions import InputError, warn
from vvc_fast.network.grid import Grid
from vvc_fast.network.model import NetworkModel
from vvc_fast.planning.steady import SteadyModel, steady_setup
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles, Tables, profiles_from, tables_of
from vvc_fast.profiles.series import Series
from vvc_fast.simulation.setup import LoopOptions

Adder = Callable[[Ints, Floats, Floats], NetworkModel]
"""Gives the network with PV at these sites, of these MW and MVA."""

_SUN = "the sun of the new PV"
# Long enough for a protection that acts on ten-minute means.
_SNAPSHOT_TIMES = pd.date_range("2025-06-21 12:00", periods=2, freq="30min")
# A network is checked with all its PV in full sun, which must not overload it.
TOKEN_KW = 0.01


def snapshot_of(grid: Grid, load_pu: float) -> Tables:
    """Full sun, and each load at this share of its own power."""
    loads = pd.Series(load_pu, _SNAPSHOT_TIMES) if len(grid.devices.kinds["load"]) else None
    profiles = Profiles(sgen_p_pu=pd.Series(1.0, _SNAPSHOT_TIMES), load_p_pu=loads)
    return tables_of(profiles.between(end=_SNAPSHOT_TIMES[1]))


def with_sun(grid: Grid, tables: Tables) -> Tables:
    """The same profiles, with a column in per unit for new PV if they lack one."""
    if (series := tables.series.get(("sgen", "p"))) is None:
        raise InputError(
            "the profiles have no table of PV power, so new PV has no sun to follow; add one in per unit (sgen_p_pu, "
            "or sgen_p in a study file), or leave the profiles out for a snapshot"
        )
    if series.added_column is not None or (series.relative and series.column_of is None and series.frame.shape[1] == 1):
        return tables
    return replace(tables, series=tables.series | {("sgen", "p"): _with_mean_column(grid, series)})


def _with_mean_column(grid: Grid, series: Series) -> Series:
    sun, sgens, labels = series.frame.clip(lower=0).mean(axis=1), grid.devices.kinds["sgen"], series.frame.columns
    in_pu = series.relative and not len(series.absolute_for)
    warn(
        f"the new PV follows the mean of the columns of {series.name}{'' if in_pu else ', with its peak as full sun'}; "
        "if that is not the sun on a roof, give one column in per unit"
    )
    column_of = series.column_of
    if column_of is None and len(labels) == 1:
        column_of = dict.fromkeys(sgens.ids, labels[0])
    elif column_of is None:
        column_of = dict(zip(sgens.ids[sgens.locate(labels, f"the columns of {series.name}")], labels, strict=True))
    return replace(
        series,
        frame=series.frame.assign(**{_SUN: sun if in_pu or sun.max() <= 0 else sun / sun.max()}),
        relative=True,
        column_of=column_of,
        added_column=_SUN,
        absolute_for=series.absolute_for if series.relative else list(sgens.ids),
    )


@dataclass(frozen=True)
class Scene:
    """All that stays the same while PV is added."""

    grid: Grid
    tables: Tables
    options: LoopOptions
    rating_factor: float

    def grid_with(self, add: Adder, sites: Ints, kw: Floats) -> Grid:
        grid = self.grid.grown_to(add(sites, kw / 1000, kw * self.rating_factor / 1000))
        grid.inverters.require_usable()
        return grid

    def model_of(self, grid: Grid) -> SteadyModel:
        tables, sun = self.tables, self.tables.series["sgen", "p"]
        if sun.added_column == _SUN:
            added = dict.fromkeys(grid.devices.kinds["sgen"].ids[len(self.grid.devices.kinds["sgen"]) :], _SUN)
            sun = replace(sun, column_of={**(sun.column_of or {}), **added}, added_column=None)
            tables = replace(tables, series=tables.series | {("sgen", "p"): sun})
        signals = match(grid, profiles_from(tables))
        return SteadyModel(steady_setup(grid, signals, self.options), signals)

    def candidates(self, add: Adder, names: list[str], kw: Floats) -> Candidates:
        """An inverter at each of the sites that `names` describe, to be scaled to sizes within the range of `kw`."""
        code, selection = self.grid.selection.inverter_code, self.grid.selection
        small_kw = (code.small_up_to_kva if code else 0.0) / self.rating_factor
        # A grid code may ask less of small inverters, and scaling keeps the capability. So each kind gets its own.
        base_kw = [min(TOKEN_KW, small_kw)] * bool(kw.min() <= small_kw)
        base_kw += [small_kw + TOKEN_KW] * bool(kw.max() > small_kw)
        if any(isinstance(limit, Real) for limit in (selection.q_min_mvar, selection.q_max_mvar)):
            if np.ptp(kw):
                raise InputError(
                    "one q_min_mvar or q_max_mvar for all inverters cannot fit new PV of different sizes; give them "
                    "by sgen, and a grid_code for the new ones"
                )
            base_kw = [float(kw[0])]
        sites = np.tile(np.arange(len(names)), len(base_kw))
        model = self.model_of(self.grid_with(add, sites, np.repeat(base_kw, len(names))))
        return Candidates(model, names, np.array(base_kw), small_kw, self.grid.watched)


@dataclass(frozen=True)
class Candidates:
    """One network with an inverter wherever PV may come. A case gives each site its kW, which may be none."""

    model: SteadyModel
    names: list[str]
    base_kw: Floats
    """The size in the network of each kind of inverter: small ones, large ones, or both."""
    small_kw: float
    watched_before: pd.Index

    @property
    def existing(self) -> int:
        """The number of inverters that were there. They come first."""
        return len(self.model.grid.inverters) - len(self.names) * len(self.base_kw)

    def sizes(self, kw: Floats) -> Floats:
        """(cases, inverters) from (cases, sites)"""
        small = kw <= self.small_kw * (1 + 1e-9)
        kinds = [kw] if len(self.base_kw) == 1 else [kw * small, kw * ~small]
        return np.hstack([np.ones((len(kw), self.existing)), *map(np.divide, kinds, self.base_kw)])

    def by_inverter(self, values: Floats) -> Floats:
        """(cases, inverters) from a value for each existing inverter and each site."""
        return np.hstack([values, *[values[:, self.existing :]] * (len(self.base_kw) - 1)])

    def inverter_label(self, inverter: int) -> str:
        grid = self.model.grid
        if inverter < self.existing:
            return grid.devices.kinds["sgen"].label(grid.inverters.ids[inverter])
        return self.names[(inverter - self.existing) % len(self.names)]

    @property
    def bus_rows(self) -> Ints:
        return self.model.grid.inverters.bus_rows[self.existing :][: len(self.names)]

    def watched(self, kw: Floats) -> Bools:
        """(cases, watched buses). A terminal that only new PV has counts once that PV is there."""
        watched = np.tile(self.model.grid.watched.isin(self.watched_before), (len(kw), 1))
        sites, terminals = self._own_terminals
        cases, pairs = np.nonzero(kw[:, sites] > 0)
        watched[cases, terminals[pairs]] = True
        return watched

    @cached_property
    def _own_terminals(self) -> tuple[Ints, Ints]:
        grid, pairs = self.model.grid, []
        if phasing := grid.network.phasing:

            def keys(row: int) -> list[tuple[int, frozenset[str]]]:
                assert phasing is not None
                site = int(phasing.site_rows[row])
                return [(site, frozenset(pair.split("."))) for pair in phasing.conductors[row].split("+")]

            position = {keys(row)[0]: index for index, row in enumerate(grid.watched_rows.tolist())}
            rows = enumerate(self.bus_rows.tolist())
            pairs = [(site, position[key]) for site, row in rows for key in keys(row) if key in position]
        sites, terminals = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return sites, terminals
