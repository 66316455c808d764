"""The yardstick: problem P0, the least reactive power with full knowledge and central control."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.arrays import Ints
from vvc_fast.common.clock import HOUR_MS, Duration, duration_ms, show
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import VM_MAX_PU, VM_MIN_PU
from vvc_fast.design.central.problem_p0 import solve_instants
from vvc_fast.exceptions import DivergenceError, InputError, warn
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import moments, stage_batches

_MOST_VALUES = 50_000_000
_INFEASIBLE_PU = 1e-4
_BATCH = 256


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CentralOptimum:
    """The result of `central_optimum`.

    Attributes
    ----------
    summary
        ``reactive_energy_kvarh``; ``infeasible_share``, the share of instants at which no reactive
        power keeps the limits; and ``step_s``, the time between instants.
    q_mvar
        Instants by inverters.
    """

    summary: dict[str, Any]
    q_mvar: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Central optimum: {self.summary['reactive_energy_kvarh']:,.1f} kvarh over {len(self.q_mvar):,} "
            f"instants, {self.summary['infeasible_share']:.1%} of them infeasible"
        )


def central_optimum(
    feeder: Feeder,
    profiles: Profiles,
    *,
    vm_min_pu: float = VM_MIN_PU,
    vm_max_pu: float = VM_MAX_PU,
    step: Duration | None = None,
    progress: bool = False,
) -> CentralOptimum:
    """Minimises the sum of q^2 within the limits under the AC power flow, instant by instant (P0).

    `step` is the time between instants. By default it is the profiles' own, but there are at most
    1,440 instants a day, and fewer on large feeders and long spans.
    """
    grid = grid_of(feeder)
    limits = checks.voltage_limits(vm_min_pu, vm_max_pu)
    return solve_central(grid, match(grid, profiles), limits, step, progress)


def solve_central(
    grid: Grid, signals: Signals, limits: tuple[float, float], step: Duration | None, progress: bool
) -> CentralOptimum:
    step_ms = None if step is None else duration_ms("step", step)
    if step_ms and signals.duration_ms // step_ms * len(grid.inverters) > _MOST_VALUES:
        raise InputError(f"a step of {step} is too short for {len(grid.inverters):,} inverters over this span")
    if step_ms:
        times_ms = np.arange(0, signals.duration_ms, step_ms)
    else:
        times_ms = signals.own_times(0, signals.duration_ms, most_instants(grid, signals.duration_ms))
    return solve_along(grid, signals, times_ms, limits, progress)


def most_instants(grid: Grid, span_ms: int) -> int:
    return min(max(span_ms // 60_000, 60), max(200_000 // len(grid.inverters), 96))


def solve_along(
    grid: Grid, signals: Signals, times_ms: Ints, limits: tuple[float, float], progress: bool
) -> CentralOptimum:
    q_mvar, excess_pu = np.zeros((len(times_ms), len(grid.inverters))), np.zeros(len(times_ms))
    settled = np.ones(len(times_ms), dtype=bool)
    with progress_bar("central optimum", len(times_ms), progress) as report:
        for stage, batch, channels in stage_batches(grid, signals, times_ms, _BATCH):
            q_mvar[batch], excess_pu[batch], settled[batch] = solve_instants(
                grid, stage, channels, grid.limits_pu(*limits)
            )
            report(batch[-1])
    times = moments(signals, times_ms)
    if np.isnan(excess_pu).any():
        raise DivergenceError(f"the power flow diverges at {show(times[np.isnan(excess_pu)][0])}; check the profiles")
    if not settled.all():
        warn(
            f"the central optimum did not settle at {(~settled).sum():,} of {len(times):,} instants, first at "
            f"{show(times[~settled][0])}, so its reactive energy is approximate"
        )
    lengths_ms = np.diff(times_ms, append=signals.duration_ms)
    summary = {
        "reactive_energy_kvarh": float(1000 * np.abs(q_mvar).sum(axis=1) @ lengths_ms / HOUR_MS),
        "infeasible_share": float((excess_pu > _INFEASIBLE_PU) @ lengths_ms / signals.duration_ms),
        "step_s": float(lengths_ms[0] / 1000),
    }
    return CentralOptimum(summary=summary, q_mvar=pd.DataFrame(q_mvar, times, grid.inverters.ids.rename("sgen")))
