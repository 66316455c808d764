"""What both central problems need: the power flow at given outputs of the inverters, and Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from vvc_fast import _core
from vvc_fast.common.arrays import Floats
from vvc_fast.network.grid import Grid
from vvc_fast.network.stage import Cases, Stage


class OutputFlow:
    def __init__(self, grid: Grid, stage: Stage) -> None:
        self._rows, self._devices = grid.inverters.rows, grid.devices
        # The inverters' channels carry their output as it is: `scaling` may be zero, and must not scale q.
        unscaled = [device.copy() for device in stage.description["devices"]]
        for row in self._rows:
            unscaled[row]["scale"] = 1 / stage.base_mva
        self._network = _core.Network({**stage.description, "devices": unscaled})

    def available_mw(self, channels: Floats) -> Floats:
        return np.asarray(channels[:, self._rows] * self._devices.scaling[self._rows])

    def solve(self, channels: Floats, p_mw: Floats, q_mvar: Floats) -> Floats:
        """(buses and then the losses, cases); NaN for a case that diverges."""
        applied = channels.copy()
        applied[:, self._rows], applied[:, len(self._devices) + self._rows] = p_mw, q_mvar
        return _core.power_flow(self._network, Cases.of(applied), 0)


def solve_conic(
    quadratic: sparse.csc_matrix, cost: Floats, matrix: sparse.csc_matrix, bounds: Floats, cones: list[Any]
) -> Floats | None:
    """None unless Clarabel says that it solved the problem."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(quadratic, cost, matrix, bounds, cones, settings).solve()
    values = np.array(solution.x)
    return values if str(solution.status) in ("Solved", "AlmostSolved") and np.isfinite(values).all() else None
