"""The yardstick: problem P0, the least reactive power with full knowledge and central control."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import pandas as pd
from scipy import sparse

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import HOUR_MS, Duration, duration_ms, show
from vvc_fast.common.progress import progress_bar
from vvc_fast.exceptions import DivergenceError, InputError
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.network.reactance import Island
from vvc_fast.network.stage import Cases, Stage
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import moments, stage_batches

_MOST_VALUES = 50_000_000
_AC_ROUNDS = 8
_SETTLED_PU = 2e-5
_INFEASIBLE_PU = 1e-4
_ADDED_AT_ONCE = 3
# The price of 1 % of violation, against (q / mean limit)^2. It only matters where no q suffices.
_PENALTY = 1e4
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
    vm_min_pu: float = 0.95,
    vm_max_pu: float = 1.05,
    step: Duration | None = None,
    progress: bool = False,
) -> CentralOptimum:
    """Minimises the sum of q^2 within the limits under the AC power flow, instant by instant (P0).

    `step` is the time between instants. By default it is the profiles' own, but there are at most
    1,440 instants a day, and fewer on large feeders and long spans.
    """
    grid = grid_of(feeder)
    limits = checks.voltage_limits(vm_min_pu, vm_max_pu)
    signals = match(grid, profiles)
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
    with progress_bar("central optimum", len(times_ms), progress) as report:
        for stage, batch, channels in stage_batches(grid, signals, times_ms, _BATCH):
            q_mvar[batch], excess_pu[batch] = _solve_instants(grid, stage, channels, limits)
            report(batch[-1])
    times = moments(signals, times_ms)
    if np.isnan(excess_pu).any():
        raise DivergenceError(f"the power flow diverges at {show(times[np.isnan(excess_pu)][0])}; check the profiles")
    lengths_ms = np.diff(times_ms, append=signals.duration_ms)
    summary = {
        "reactive_energy_kvarh": float(1000 * np.abs(q_mvar).sum(axis=1) @ lengths_ms / HOUR_MS),
        "infeasible_share": float((excess_pu > _INFEASIBLE_PU) @ lengths_ms / signals.duration_ms),
        "step_s": float(lengths_ms[0] / 1000),
    }
    return CentralOptimum(summary=summary, q_mvar=pd.DataFrame(q_mvar, times, grid.inverters.ids.rename("sgen")))


def _solve_instants(grid: Grid, stage: Stage, channels: Floats, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """Solves on the linear model, corrects it by the AC voltage at the answer, and repeats.

    Returns q, and how far the worst voltage stays outside the limits.
    """
    inverters, devices = grid.inverters, grid.devices
    available_mw = channels[:, inverters.rows] * devices.scaling[inverters.rows]
    # The inverters' channels carry their output as it is: `scaling` may be zero, and must not scale q.
    unscaled = [dict(device) for device in stage.description["devices"]]
    for row in inverters.rows:
        unscaled[row]["scale"] = 1 / stage.base_mva
    network = _core.Network({**stage.description, "devices": unscaled})
    q_mvar = np.zeros((len(channels), len(inverters)))
    watched: dict[tuple[int, int], Ints] = {}
    q_range = np.stack([inverters.q_min_mvar, inverters.q_max_mvar])
    for _ in range(_AC_ROUNDS):
        applied = channels.copy()
        room_mw = np.sqrt((inverters.rating_mva**2 - q_mvar**2).clip(min=0))
        applied[:, inverters.rows] = np.minimum(available_mw, room_mw)
        applied[:, len(devices) + inverters.rows] = q_mvar
        vm_pu = _core.power_flow(network, Cases.of(applied), 0)[grid.watched_rows].T
        moved_pu = 0.0
        for number, island in enumerate(stage.reactance.islands):
            own_vm, own_q = vm_pu[:, island.watched], q_mvar[:, island.inverters]
            outside = ((own_vm < limits[0]) | (own_vm > limits[1])).any(axis=1)
            for instant in np.flatnonzero((outside | own_q.any(axis=1)) & ~np.isnan(own_vm).any(axis=1)).tolist():
                rho = own_vm[instant] - island.x_watched @ own_q[instant]
                rows = watched.get((number, instant), np.zeros(0, dtype=np.int64))
                q, watched[number, instant] = _least_q(island, rho, limits, q_range[:, island.inverters], rows)
                q_mvar[instant, island.inverters] = q
                moved_pu = max(moved_pu, np.abs(island.x_watched @ (q - own_q[instant])).max())
        if moved_pu < _SETTLED_PU:
            break
    return q_mvar, np.fmax.reduce(np.maximum(vm_pu - limits[1], limits[0] - vm_pu), axis=1)


def _least_q(
    island: Island, rho: Floats, limits: tuple[float, float], q_range: Floats, sides: Ints
) -> tuple[Floats, Ints]:
    """The QP with only the voltage limits that matter, numbered `2 bus + side`, which it also returns."""
    signs = np.array([1.0, -1.0])
    room = np.column_stack([limits[1] - rho, rho - limits[0]]).ravel()
    q = np.zeros(len(island.inverters))
    while True:
        if len(sides):
            q = _solve_qp(signs[sides % 2, None] * island.x_watched[sides // 2], room[sides], q_range)
        excess = np.outer(island.x_watched @ q, signs).ravel() - room
        allowed = max(excess[sides].max(initial=0), 0) + 1e-7
        worst = np.argsort(-excess)[:_ADDED_AT_ONCE]
        if excess[worst[0]] <= allowed:
            return q, sides
        sides = np.concatenate([sides, worst[excess[worst] > allowed]])


def _solve_qp(rows: Floats, room: Floats, q_range: Floats) -> Floats:
    """min |q|^2 with `rows @ q <= room + slack`, where slack is dear."""
    count, unit = rows.shape[1], max(float(q_range[1].mean()), 1e-12)
    # Column by column: the voltage rows, then the two bounds; last, the slack and its bound.
    limits = len(rows)
    data = np.column_stack([100 * unit * rows.T, np.ones(count), -np.ones(count)]).ravel()
    own = limits + np.arange(count)
    indices = np.column_stack([np.tile(np.arange(limits), (count, 1)), own, own + count]).ravel()
    matrix = sparse.csc_matrix(
        (
            np.concatenate([data, -np.ones(limits + 1)]),
            np.concatenate([indices, np.arange(limits), [limits + 2 * count]]),
            np.append(np.arange(count + 1) * (limits + 2), len(data) + limits + 1),
        )
    )
    bounds = np.concatenate([100 * room, q_range[1] / unit, -q_range[0] / unit, [0]])
    diagonal = np.arange(count + 2)
    quadratic = sparse.csc_matrix((np.append(np.full(count, 2.0), 0), diagonal[:-1], diagonal))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cost = np.append(np.zeros(count), _PENALTY)
    cones = [clarabel.NonnegativeConeT(len(bounds))]
    solution = clarabel.DefaultSolver(quadratic, cost, matrix, bounds, cones, settings).solve()
    return np.asarray(np.clip(unit * np.nan_to_num(solution.x[:count]), *q_range))
