"""What a single run and a Monte Carlo study share: the steps, the settings and the metrics."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.arguments import Arguments, is_default
from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import HOUR_MS, Duration, clock_ms, duration_ms, first_step_from, steps_covering
from vvc_fast.common.storage import plain
from vvc_fast.control.base import INTERVAL_MS, STEP_S, VM_MAX_PU, VM_MIN_PU, Control, Run
from vvc_fast.control.baselines import VoltWatt
from vvc_fast.control.defaults import limits_on, protection_on
from vvc_fast.control.laws import NativeLaw, law_of, stability_margin
from vvc_fast.control.protection import (
    DEFAULT_PROTECTION,
    Imperfections,
    Protection,
    native_protection,
    warn_of_trips_inside_limits,
)
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.control.settings import volt_watt_of
from vvc_fast.exceptions import InputError, warn
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import edges_ms, topology_starts_ms
from vvc_fast.simulation import quasi_static
from vvc_fast.simulation.criteria import CHANCE_CONSTRAINT, Criterion, criterion_of
from vvc_fast.simulation.metrics import Units
from vvc_fast.simulation.other_inverters import warn_of_other_inverters
from vvc_fast.simulation.weeks import Calendar, WeekJudge

MAX_RESULT_BYTES = 5_000_000_000
# At the peak, with the core's counts beside the shares that they become. Each hour has two histograms.
_BYTES_A_BUS_INTERVAL, _BYTES_A_PLACE_INTERVAL, _BYTES_AN_HOUR = 20, 12, 19_200
# The AC sensitivity exceeds X by a few percent, so a margin barely above 1 is not enough.
SAFE_MARGIN = 1.02
TOLERANCES_PU = (1e-9, 1e-3)


@dataclass(frozen=True, kw_only=True)
class LoopOptions(Arguments):
    """See `simulate` for their meaning. Their defaults stand only here."""

    protection: Protection | None = DEFAULT_PROTECTION
    imperfections: Imperfections | None = None
    criterion: str | None = None
    vm_min_pu: float | None = None
    vm_max_pu: float | None = None
    interval: Duration | None = None
    step_s: float | None = None
    seed: int = 0
    settled: bool = False
    tolerance_pu: float | None = None
    mode: str = quasi_static.DYNAMIC
    row_ms: int | None = None
    """No argument of a public function: how often a quasi-static run is solved, if not at each of its own rows."""

    @property
    def is_quasi_static(self) -> bool:
        return checks.choice("mode", self.mode, quasi_static.MODES) == quasi_static.QUASI_STATIC

    def for_random_days(self) -> LoopOptions:
        return replace(self, row_ms=quasi_static.RANDOM_DAY_STEP_MS)


DEFAULT = LoopOptions()


@dataclass(frozen=True)
class NativeSetup:
    settings: _core.Settings
    networks: list[_core.Network]


@dataclass(frozen=True)
class Setup:
    run: Run
    settings: _core.Settings
    edges_ms: Ints
    protection: Protection | None
    limits_pu: Floats
    """(watched buses, [min, max])"""
    criterion: Criterion | None
    """None is the chance constraint."""
    imperfections: Imperfections

    def native(self) -> NativeSetup:
        return NativeSetup(self.settings, [topology.native for _, _, topology in self.run.topologies])

    @property
    def is_quasi_static(self) -> bool:
        return self.settings["quasi_static"]

    @property
    def steps(self) -> int:
        return int(self.settings["interval_ends"][-1])

    @property
    def interval_steps(self) -> Ints:
        return np.asarray(np.diff(self.settings["interval_ends"], prepend=0))

    @property
    def units(self) -> Units:
        return Units(self.run.grid.topologies[0].base_mva, self.run.step_ms, self.steps)

    @property
    def criterion_name(self) -> str:
        return self.criterion.name if self.criterion else CHANCE_CONSTRAINT

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.settings["clock_ms"], self.steps * self.run.step_ms)

    @property
    def week_judge(self) -> WeekJudge:
        grid = self.run.grid
        floors_pu = np.minimum(self.criterion.floors_pu(grid) if self.criterion else -np.inf, self.limits_pu[:, 0])
        return WeekJudge(self.criterion, grid.watched, np.column_stack([self.limits_pu, floors_pu]))

    @property
    def places(self) -> pd.Index:
        return self.run.grid.buses.ids[place_rows(self.run.grid)].rename("bus")

    def stability_margin(self, control: Control) -> float:
        run = replace(self.run, step_ms=self.run.control_step_ms or self.run.step_ms)
        return stability_margin(control, run, self.settings["delay_steps"])

    def oscillates(self, control: Control) -> bool:
        return self.stability_margin(control) < SAFE_MARGIN

    def law(self, name: str, control: Control) -> NativeLaw:
        """The control for the core, with a warning if it cannot work as meant."""
        law, delay_steps = law_of(control, self.run), self.settings["delay_steps"]
        if (margin := self.stability_margin(control)) < SAFE_MARGIN:
            warn(
                f"{name} is steep enough to oscillate{' with this delay' if delay_steps else ''}: its stability "
                f"margin is {math.floor(100 * margin) / 100:.2f} and must be at least {SAFE_MARGIN:g}; lower the gain "
                "or the slope, ask for less Q, or lengthen the response time"
            )
        start_pu = min((one.v_pu[0] for one in map(volt_watt_of, windows_of(control).settings) if one), default=None)
        if start_pu is not None and self.protection and self.protection.trip_pu <= start_pu:
            warn(
                f"{name if isinstance(control, VoltWatt) else f'the Volt/Watt of {name}'} starts at {start_pu:g} pu, "
                f"but the protection trips at {self.protection.trip_pu:g} pu already; raise trip_pu and sustained_pu "
                "to see it act"
            )
        if isinstance(control, Schedule) and "epsilon" in control.settings and not self.criterion:
            designed = (control.settings["vm_min_pu"], control.settings["vm_max_pu"])
            used = tuple(plain([self.settings["vm_min"], self.settings["vm_max"]]))
            if designed != used:
                warn(f"{name} was designed for the limits {designed} pu, so its epsilon does not apply to {used}")
        if isinstance(control, Schedule):
            inverters = self.run.grid.inverters
            warn_of_other_inverters(name, control.settings, inverters, self.protection, self.imperfections)
        return law


def place_rows(grid: Grid) -> Ints:
    """The buses at which violations and trips are counted: the watched ones, then the others that have an inverter."""
    return np.concatenate([grid.watched_rows, np.setdiff1d(grid.inverters.bus_rows, grid.watched_rows)])


def _designed(controls: Iterable[object], key: str, option: str, given: Any, default: float, missing: float) -> Any:
    """The `given` value of an option, or else the one that all schedules were designed with, or else `default`."""
    if given is not None:
        return given
    found = {
        control.step_s if key == "step_s" else control.settings[key]
        for control in controls
        if isinstance(control, Schedule) and (key == "step_s" or key in control.settings)
    }
    if len(found) > 1:
        raise InputError(f"the schedules were designed with different {option}; say which to use with {option}")
    value = found.pop() if found else default
    return missing if value is None else value


def _limits(
    grid: Grid, controls: list[object], options: LoopOptions, criterion: Criterion | None
) -> tuple[float, float, Floats]:
    """The general lower and upper limit, and the limits of each watched bus. Those that the user gives come first."""
    given = [options.vm_min_pu, options.vm_max_pu]
    if criterion is None:
        # An infinite limit is stored as None.
        low = _designed(controls, "vm_min_pu", "vm_min_pu", given[0], VM_MIN_PU, -math.inf)
        high = _designed(controls, "vm_max_pu", "vm_max_pu", given[1], VM_MAX_PU, math.inf)
        low, high = checks.voltage_limits(*limits_on(grid, low, high))
        return low, high, grid.limits_pu(low, high)
    given = [None if is_default(own) else own for own in given]
    pairs = zip(given, criterion.general_limits_pu(grid), strict=True)
    low, high = checks.voltage_limits(*(default if own is None else own for own, default in pairs))
    open_to_it = np.isnan(grid.own_limits_pu) & [own is None for own in given]
    return low, high, np.where(open_to_it, criterion.limits_pu(grid), grid.limits_pu(low, high))


def _checked_tolerance(tolerance_pu: float | None) -> float | None:
    least, most = TOLERANCES_PU
    return None if tolerance_pu is None else checks.number("tolerance_pu", tolerance_pu, at_least=least, at_most=most)


def _check_size(grid: Grid, intervals: int, duration_ms: int) -> None:
    by_interval = _BYTES_A_BUS_INTERVAL * len(grid.watched) + _BYTES_A_PLACE_INTERVAL * len(place_rows(grid))
    if (size := intervals * by_interval + duration_ms // HOUR_MS * _BYTES_AN_HOUR) > MAX_RESULT_BYTES:
        raise InputError(
            f"the results of {intervals:,} intervals at {len(place_rows(grid)):,} buses that are watched or have an "
            f"inverter would take {size / 1e9:.1f} GB, and the limit is {MAX_RESULT_BYTES / 1e9:g} GB; shorten the "
            "span, lengthen the interval or watch fewer buses"
        )


def _steady_step_ms(grid: Grid, signals: Signals, interval_ms: int, row_ms: int | None) -> int:
    """The time from one steady state to the next. It divides the rows, the intervals and the hour."""
    times_ms = [edges_ms(signals, interval_ms)]
    if row_ms is None:
        row_ms = quasi_static.step_for_rows([table.times_ms for table in signals.tables])
        times_ms += [edges_ms(signals, HOUR_MS), topology_starts_ms(grid, signals)]
    return quasi_static.shortened_to_meet(math.gcd(row_ms, interval_ms, HOUR_MS), times_ms, row_ms)


def prepare(grid: Grid, signals: Signals, controls: Iterable[object], options: LoopOptions) -> Setup:
    controls, protection, imperfections = list(controls), protection_on(grid, options.protection), options.imperfections
    imperfect = Imperfections() if imperfections is None else imperfections
    checks.instance("imperfections", imperfect, Imperfections, "Imperfections(...) or None")
    criterion = criterion_of(grid, options.criterion)
    low, high, limits_pu = _limits(grid, controls, options, criterion)
    warn_of_trips_inside_limits(protection, grid, limits_pu)
    step_ms = duration_ms("step_s", _designed(controls, "step_s", "step_s", options.step_s, STEP_S, STEP_S))
    interval = _designed(controls, "interval_s", "interval", options.interval, INTERVAL_MS / 1000, INTERVAL_MS / 1000)
    interval_ms = duration_ms("interval", interval)
    delay_steps, control_step_ms = steps_covering(imperfect.delay_s, step_ms), None
    if options.is_quasi_static:
        quasi_static.warn_of_unseen_imperfections(imperfect)
        control_step_ms, step_ms = step_ms, _steady_step_ms(grid, signals, interval_ms, options.row_ms)
    if not step_ms <= interval_ms < 4e9 * step_ms:
        raise InputError(f"an interval must hold from 1 to 4e9 steps of step_s, not {interval_ms / step_ms:g}")
    edges = edges_ms(signals, interval_ms)
    edges = edges[np.append(np.diff(first_step_from(edges, step_ms)) > 0, True)]
    edges[0] = 0
    _check_size(grid, len(edges) - 1, signals.duration_ms)
    starts_ms = (
        (first_step_from(topology_starts_ms(grid, signals), step_ms) * step_ms).clip(max=signals.duration_ms).tolist()
    )
    spans = zip(starts_ms, [*starts_ms[1:], signals.duration_ms], grid.topologies, strict=True)
    topologies = [(start, end, topology) for start, end, topology in spans if start < end]
    if not any(topology.circuit.bus_ports.supplied[grid.watched_rows].any() for _, _, topology in topologies):
        raise InputError("the changes cut off every watched bus for the whole run")
    own = np.flatnonzero((limits_pu != [low, high]).any(axis=1)).tolist()
    calendar = Calendar(clock_ms(signals.start), first_step_from(signals.duration_ms, step_ms) * step_ms)
    settings: _core.Settings = {
        "step_ms": step_ms,
        "quasi_static": options.is_quasi_static,
        "interval_ends": first_step_from(edges[1:], step_ms).tolist(),
        "topology_starts": [start // step_ms for start, _, _ in topologies],
        "vm_min": low,
        "vm_max": high,
        "own_limits": [(bus, float(limits_pu[bus, 0]), float(limits_pu[bus, 1])) for bus in own],
        "inverter_places": pd.Index(place_rows(grid)).get_indexer(grid.inverters.bus_rows).tolist(),
        "loading_steps": max(1000 // step_ms, 1),
        "settled": checks.flag("settled", options.settled),
        "protection": None if protection is None else native_protection(protection, step_ms),
        "seed": checks.whole_number("seed", options.seed, at_least=0),
        "ramp": None if imperfect.ramp_pu_per_s is None else imperfect.ramp_pu_per_s * step_ms / 1000,
        "noise_pu": float(imperfect.noise_pu),
        "bias_pu": float(imperfect.bias_pu),
        "common_bias_pu": float(imperfect.common_bias_pu),
        "offset_pu": float(imperfect.offset_pu),
        "tolerance_pu": _checked_tolerance(options.tolerance_pu),
        "delay_steps": delay_steps,
        "clock_ms": calendar.clock_ms,
        "period_starts": calendar.period_starts,
    }
    if options.is_quasi_static and settings["protection"]:
        settings["protection"] = quasi_static.counting_only(settings["protection"], step_ms)
    run = Run(grid, signals.start, signals.duration_ms, step_ms, topologies, control_step_ms)
    return Setup(run, settings, edges, protection, limits_pu, criterion, imperfect)
