"""The steady states of many cases over chosen rows. A case is a control, measurement errors and inverter sizes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from vvc_fast import _core
from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import show
from vvc_fast.control.base import Control
from vvc_fast.control.laws import law_of, make_alike
from vvc_fast.control.schedule import windows_of
from vvc_fast.exceptions import InputError
from vvc_fast.network.grid import Grid
from vvc_fast.planning.rows import Rows, Timeline
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.criteria import CHANCE_CONSTRAINT, CRITERIA, Criterion
from vvc_fast.simulation.quasi_static import QUASI_STATIC
from vvc_fast.simulation.setup import LoopOptions, Setup, prepare

RULES = ("vm_max", "vm_min", "highest", "floor")
"""The limits for a week's highest and lowest mean but those that the criterion tolerates, and for the very extremes."""
OVER, UNDER, HIGHEST, FLOOR = range(len(RULES))
ROW_FIELDS = ("over_pu", "under_pu", "line_loading", "trafo_loading", "curtailed_kw")
TOLERANCE_PU = 1e-5
# Longer records of finer rows are solved once a minute.
_MAX_STEPS = 1_100_000
_MINUTE_MS = 60_000
# For a grid code that names no standard.
_EVERY_MEAN = Criterion(name="voltage_limits", title="the voltage limits", vm_min_pu=0.0, vm_max_pu=np.inf)


@dataclass(frozen=True)
class Steady:
    """The first axis is the cases. An *excess* is how far a voltage lies beyond its limit, so below zero it is kept.

    A case that has no steady state in some row is infinitely bad throughout, and its places and times mean nothing.
    """

    failed_row: Ints
    """The position of the first such row, or -1."""
    excess_pu: Floats
    buses: Ints
    blocks: Ints
    """(cases, weeks, RULES): the largest excess, its bus among the watched, and the block of its farthest mean."""
    bus_excess_pu: Floats
    """(cases, watched buses, RULES), in the worst week."""
    inverter_vm_pu: Floats
    """(cases, weeks, 2): the highest voltage at any inverter, of a row and of a mean."""
    reactive_kvarh: Floats
    losses_kwh: Floats
    curtailed_kwh: Floats
    available_kwh: Floats
    """(cases, weeks)"""
    inverter_curtailed_kwh: Floats
    inverter_available_kwh: Floats
    """(cases, inverters)"""
    loading: Floats
    loading_rows: Ints
    """(cases, branches) if asked for: the highest share of the rating, and the position of its row."""
    by_row: Floats
    """(cases, rows, ROW_FIELDS) if asked for."""

    @property
    def failed(self) -> Bools:
        return self.failed_row >= 0

    @property
    def curtailed_share(self) -> Floats:
        """(cases, inverters): of each one's available energy; zero for one that has next to none."""
        available_kwh = self.inverter_available_kwh
        return np.asarray(self.inverter_curtailed_kwh / np.where(available_kwh > 1e-9, available_kwh, 1.0)).clip(min=0)


def steady_setup(grid: Grid, signals: Signals, options: LoopOptions) -> Setup:
    """The limits, weeks and steps of a quasi-static run. `options` are those of the closed loop that confirms it."""
    if options.criterion == CHANCE_CONSTRAINT:
        raise InputError(f"a planning study judges ten-minute means, so criterion must be one of {', '.join(CRITERIA)}")
    options = replace(options, mode=QUASI_STATIC, interval="1D", imperfections=None)
    if signals.duration_ms > _MAX_STEPS * _shortest_row_ms(signals):
        options = replace(options, row_ms=max(_MINUTE_MS, _shortest_row_ms(signals)))
    return prepare(grid, signals, [], options)


def _shortest_row_ms(signals: Signals) -> int:
    rows_ms = (int(np.median(np.diff(table.times_ms))) for table in signals.tables if len(table.times_ms) > 1)
    return min(rows_ms, default=_MINUTE_MS)


@dataclass(frozen=True)
class SteadyModel:
    setup: Setup
    signals: Signals

    @property
    def grid(self) -> Grid:
        return self.setup.run.grid

    @property
    def criterion(self) -> Criterion:
        return self.setup.criterion or _EVERY_MEAN

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.setup, self.criterion)

    @cached_property
    def limits_pu(self) -> Floats:
        """(watched buses, RULES). Without a floor, the last is the lower limit."""
        low_pu, high_pu, floor_pu = self.setup.week_judge.limits_pu.T
        return np.column_stack([high_pu, low_pu, high_pu, np.where(np.isfinite(floor_pu), floor_pu, low_pu)])

    @property
    def sides(self) -> tuple[list[int], list[int]]:
        """The rules that the criterion has for high voltages, and those for low ones."""
        return [OVER], [UNDER, FLOOR] if np.isfinite(self.criterion.floor_pu) else [UNDER]

    def time_of(self, time_ms: int) -> pd.Timestamp:
        return self.signals.start + np.timedelta64(int(time_ms), "ms")

    def on(self, signals: Signals) -> SteadyModel:
        """With other values over the same span."""
        model = replace(self, signals=signals)
        vars(model).update(timeline=self.timeline, limits_pu=self.limits_pu)
        return model

    def law(self, control: Control) -> _core.Law:
        if len(windows_of(control).settings) > 1:
            raise InputError("a planning study compares settings that stay all year, not schedules of several windows")
        return law_of(control, self.setup.run)[0]["law"]

    def solve(
        self,
        rows: Rows,
        controls: Sequence[Control],
        *,
        errors_pu: Floats | None = None,
        sizes: Floats | None = None,
        limits_pu: Floats | None = None,
        rise_pu: float = 0.0,
        band_edge: float = 0.0,
        loading: bool = False,
        by_row: bool = False,
        report: Callable[[int], None] | None = None,
    ) -> Steady:
        """Each control in each installation, the installations of a control together. The controls are of one kind.

        Parameters
        ----------
        errors_pu, sizes
            (installations, inverters): the measurement errors, and the multiples of the rating and the available power.
        limits_pu
            In place of the model's own.
        rise_pu
            Every voltage is taken to be this much higher, by the inverters and by the criterion.
        band_edge
            Regulators stand at the top of their bands (1), at the bottom (-1), or where the rows before left them.
        report
            Is told of the cases times the rows that are done.
        """
        count = next((len(given) for given in (errors_pu, sizes) if given is not None), 1)
        if rise_pu:
            errors_pu = rise_pu + (np.zeros((count, len(self.grid.inverters))) if errors_pu is None else errors_pu)
        laws = [self.law(control) for control in controls]
        make_alike(laws)
        branches = sum(map(len, self.grid.network.branch_kinds))
        # An infinite limit would leave no excess to compare.
        limits_pu = (self.limits_pu if limits_pu is None else limits_pu).clip(-10, 10)
        request: _core.SeriesRequest = {
            "cases": len(laws) * count,
            "laws": laws if len(laws) == 1 else [law for law in laws for _ in range(count)],
            "biases": None if errors_pu is None else np.ascontiguousarray(np.tile(errors_pu, (len(laws), 1)), float),
            "sizes": None if sizes is None else np.ascontiguousarray(np.tile(sizes, (len(laws), 1)), float),
            "limits_pu": np.ascontiguousarray(limits_pu - rise_pu),
            "tolerance_pu": (self.setup.settings["tolerance_pu"] or TOLERANCE_PU) / 2,
            "band_edge": band_edge,
            "branches": branches * loading,
            "by_row": by_row,
        }
        native = _core.steady_series(self.setup.native().networks, self.signals, rows, request, report)
        return _steady(native, rows, 1000 * self.setup.units.base_mva, rise_pu)

    def failure(self, rows: Rows, steady: Steady) -> str:
        """When the first case that failed had no steady state."""
        return show(self.time_of(rows.starts_ms[steady.failed_row[steady.failed][0]]))


def _steady(native: dict[str, Floats], rows: Rows, kw: float, rise_pu: float) -> Steady:
    failed_row = native["failed_row"].astype(np.int64)
    cases, failed = len(failed_row), failed_row >= 0

    def shaped(name: str, *shape: int) -> Floats:
        values = native[name].reshape(cases, len(native[name]) // (cases * int(np.prod(shape))), *shape)
        values[failed] = np.inf
        return values

    def positions(values: Floats) -> Ints:
        return np.where(np.isfinite(values), values, 0).astype(np.int64)

    rules, weeks, inverters = shaped("rules", len(RULES), 3), shaped("weeks", 6), shaped("inverters", 2) * kw
    branches, by_row = shaped("branches", 2), shaped("rows", len(ROW_FIELDS))
    inverters[failed, :, 1] = 1.0
    by_row[..., -1] *= kw
    return Steady(
        failed_row=failed_row,
        excess_pu=rules[..., 0],
        buses=positions(rules[..., 1]),
        blocks=rows.blocks[positions(rules[..., 2])],
        bus_excess_pu=shaped("buses", len(RULES)),
        inverter_vm_pu=weeks[..., 4:] + rise_pu,
        reactive_kvarh=weeks[..., 0] * kw,
        losses_kwh=weeks[..., 1] * kw,
        curtailed_kwh=weeks[..., 2] * kw,
        available_kwh=weeks[..., 3] * kw,
        inverter_curtailed_kwh=inverters[..., 0],
        inverter_available_kwh=inverters[..., 1],
        loading=branches[..., 0],
        loading_rows=positions(branches[..., 1]),
        by_row=by_row,
    )
