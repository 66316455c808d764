"""Problem P0 at single instants: a QP on the linear model, corrected by the AC power flow."""

from dataclasses import dataclass, field

import clarabel
import numpy as np
from scipy import sparse

from vvc_fast import _core
from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.network.grid import Grid
from vvc_fast.network.reactance import Island
from vvc_fast.network.stage import Cases, Stage

_AC_ROUNDS = 60
_SETTLED_PU = 2e-5
_ADDED_AT_ONCE = 3
# The price of 1 % of violation, against (q / mean limit)^2. It only matters where no q suffices.
_PENALTY = 1e4


@dataclass
class _Correction:
    """The way of one island at one instant to the q at which the linear and the AC voltage agree."""

    sides: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    last_move: Floats | None = None
    stride: float = 1.0

    def step(self, move: Floats) -> Floats:
        """Aitken's relaxation. Curtailment makes q act far more strongly than X says, so full moves would cycle."""
        if self.last_move is not None and (change := self.last_move - move).any():
            secant = self.stride * (self.last_move @ change) / (change @ change)
            self.stride = float(np.clip(secant if secant > 0 else 2 * self.stride, 0.01, 1))
        self.last_move = move
        return self.stride * move


def solve_instants(grid: Grid, stage: Stage, channels: Floats, limits: Floats) -> tuple[Floats, Floats, Bools]:
    """For each instant: q, the worst voltage's excess at that q (NaN if it diverges), and whether q settled."""
    inverters, devices = grid.inverters, grid.devices
    available_mw = channels[:, inverters.rows] * devices.scaling[inverters.rows]
    # The inverters' channels carry their output as it is: `scaling` may be zero, and must not scale q.
    unscaled = [device.copy() for device in stage.description["devices"]]
    for row in inverters.rows:
        unscaled[row]["scale"] = 1 / stage.base_mva
    network = _core.Network({**stage.description, "devices": unscaled})
    q_mvar, applied = np.zeros((len(channels), len(inverters))), channels.copy()
    q_range = inverters.q_range_mvar(available_mw)
    islands = stage.reactance.islands
    moving = {(number, instant): _Correction() for number in range(len(islands)) for instant in range(len(channels))}
    for rounds_left in reversed(range(_AC_ROUNDS)):
        applied[:, inverters.rows] = np.minimum(available_mw, inverters.room_mw(q_mvar))
        applied[:, len(devices) + inverters.rows] = q_mvar
        solved = _core.power_flow(network, Cases.of(applied), 0)
        vm_pu = solved[grid.watched_rows].T
        for (number, instant), correction in list(moving.items()):
            island = islands[number]
            own_vm, own_q = vm_pu[instant, island.watched], q_mvar[instant, island.inverters]
            move = np.zeros(len(own_q))
            if len(own_vm) and not np.isnan(solved[-1, instant]):
                rho = own_vm - island.x_watched @ own_q
                own_range = q_range[:, instant, island.inverters]
                q, correction.sides = _least_q(island, rho, limits[island.watched], own_range, correction.sides)
                move = q - own_q
            if np.abs(island.x_watched @ move).max(initial=0) < _SETTLED_PU:
                del moving[number, instant]
            elif rounds_left:
                q_mvar[instant, island.inverters] += correction.step(move)
        if not moving:
            break
    excess_pu = np.fmax.reduce(np.maximum(vm_pu - limits[:, 1], limits[:, 0] - vm_pu), axis=1, initial=0)
    settled = ~np.isin(np.arange(len(channels)), [instant for _, instant in moving])
    return q_mvar, np.where(np.isnan(solved[-1]), np.nan, excess_pu), settled


def _least_q(island: Island, rho: Floats, limits: Floats, q_range: Floats, sides: Ints) -> tuple[Floats, Ints]:
    """The QP with only the voltage limits that matter, numbered `2 bus + side`, which it also returns."""
    signs = np.array([1.0, -1.0])
    room = np.column_stack([limits[:, 1] - rho, rho - limits[:, 0]]).ravel()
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
    count, unit = rows.shape[1], max(float(np.abs(q_range).max(axis=0).mean()), 1e-12)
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
