"""A schedule as a pandapower controller. Importing this module imports pandapower."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller

from vvc_fast.common import checks
from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import Moment, on_clock_of, parse_moment, show
from vvc_fast.control.ieee1547 import Droops
from vvc_fast.control.resting_point import Curves, resting_point
from vvc_fast.control.schedule import Schedule
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.circuit import last_flow_sensitivities
from vvc_fast.network.feeder import Feeder, grid_of

# As a share of the rating.
_TOLERANCE = 1e-6

# Without a leak the slope is infinite, and two inverters on one bus could share Q in any way.
_SHORTEST_RAMP_PU = 1e-7


def attach(schedule: Schedule, net: Any, feeder: Feeder, times: Iterable[Moment] | None) -> Any:
    """See `Schedule.to_pandapower`."""
    checks.instance("net", net, pandapowerNet, "a pandapower net")
    grid, inverters = grid_of(feeder), feeder.inverters
    if (strange := net.sgen["bus"].reindex(inverters.index).ne(inverters["bus"]).to_numpy()).any():
        raise InputError(
            f"the net lacks the feeder's sgen {name_some(inverters.index[strange])}, or has it on another "
            "bus; make the feeder from this net"
        )
    droops, windows = Droops.of(schedule, grid), _windows_at(schedule, times)
    weights = schedule._weights(grid.inverters.rating_mva)
    steepest = weights / weights.max() * grid.inverters.rating_mva.max() / _SHORTEST_RAMP_PU
    slopes = np.minimum(droops.slope_mvar_per_pu, steepest)
    # Two controllers on one sgen would undo each other's steps.
    for index, other in list(net.controller["object"].items()):
        if isinstance(other, ScheduleController) and inverters.index.isin(other.element_index).any():
            other.finalize_control(net)
            net.controller.drop(index, inplace=True)
    return ScheduleController(net, inverters, slopes, droops.deadband_pu, windows)


def _windows_at(schedule: Schedule, times: Iterable[Moment] | None) -> Ints | None:
    """The window of each time step, or None if one serves them all."""
    table = schedule.table
    if schedule._timeless or (times is None and len(table) == 1):
        return None
    listed = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else []
    if not listed:
        raise InputError(
            f"the schedule has {len(table)} window(s), so times must list the time of each time step, "
            'such as profile.index, or ["12:30"] for run_control'
        )
    first, last = table["start"].iloc[0], table["end"].iloc[-1]
    moments = pd.DatetimeIndex([on_clock_of(first, parse_moment("each of times", time)) for time in listed])
    if len(outside := moments[(moments < first) | (moments >= last)]):
        raise InputError(
            f"the schedule runs from {show(first)} to {show(last)} and does not cover the times "
            f"{name_some(map(show, outside), most=3)}; move it with Schedule.starting_at"
        )
    return np.asarray(pd.DatetimeIndex(table["start"]).searchsorted(moments, side="right") - 1)


class ScheduleController(Controller):  # type: ignore[misc]
    """Takes the inverters to the equilibrium of equation 19.

    Stepping along the curve would need hundreds of power flows on a steep slope, and `run_control`
    allows 30. So each step goes to the equilibrium of the net linearised at its last power flow.
    """

    def __init__(
        self,
        net: Any,
        inverters: pd.DataFrame,
        slopes_mvar_per_pu: Floats,
        deadbands_pu: Floats,
        windows: Ints | None,
    ) -> None:
        super().__init__(net, name="vvc-fast")
        self.element, self.element_index = "sgen", inverters.index.tolist()
        self.nameplates = inverters[["rating_mva", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
        self.slopes_mvar_per_pu, self.deadbands_pu, self.windows = slopes_mvar_per_pu, deadbands_pu, windows
        self.window = 0 if windows is None else int(windows[0])
        # While `p_mw` holds a curtailed power: rows of what was available and of what was written.
        self.curtailed_mw: Floats | None = None
        self.targets: Floats | None = None

    def time_step(self, net: Any, time: object) -> None:
        if self.windows is not None:
            if not (isinstance(time, Integral) and 0 <= int(time) < len(self.windows)):
                raise InputError(
                    f"time step {time!r} is not a position in times, which has {len(self.windows)} entries"
                )
            self.window = int(self.windows[int(time)])

    def is_converged(self, net: Any) -> bool:
        sgens = net.sgen.loc[self.element_index]
        vm_pu = net.res_bus["vm_pu"].loc[sgens["bus"]].to_numpy(float)
        scaling = sgens["scaling"].to_numpy(float)
        live = sgens["in_service"].to_numpy(bool) & (scaling != 0) & np.isfinite(vm_pu)
        available_mw, present = self._available_mw(net), sgens[["p_mw", "q_mvar"]].to_numpy(float).T
        self.targets = np.array([available_mw, present[1]])
        if not live.any():
            return True
        rating_mva, q_min_mvar, q_max_mvar = self.nameplates[live].T
        curves = Curves(
            rating_mva,
            q_min_mvar,
            q_max_mvar,
            self.slopes_mvar_per_pu[self.window, live],
            float(self.deadbands_pu[self.window]),
            (available_mw * scaling)[live],
        )
        # The results, not the table: another controller may have written to it since the power flow.
        flowing = net.res_sgen.loc[sgens.index[live], ["p_mw", "q_mvar"]].to_numpy(float).T
        sensitivities = last_flow_sensitivities(net, sgens["bus"].to_numpy()[live])
        power, found = resting_point(curves, vm_pu[live], flowing, sensitivities)
        self.targets[:, live] = power / scaling[live]
        return found and bool((np.abs(power - flowing) <= _TOLERANCE * rating_mva).all())

    def control_step(self, net: Any) -> None:
        if self.targets is not None:
            self.curtailed_mw = np.array([self._available_mw(net), self.targets[0]])
            net.sgen.loc[self.element_index, ["p_mw", "q_mvar"]] = self.targets.T

    def finalize_control(self, net: Any) -> None:
        """Puts the available power back, or the next run would start from the curtailed one."""
        if self.curtailed_mw is not None:
            net.sgen.loc[self.element_index, "p_mw"] = self._available_mw(net)
        self.curtailed_mw = self.targets = None

    def finalize_step(self, net: Any, time: object) -> None:
        # A time step that diverges skips finalize_control.
        self.finalize_control(net)

    def _available_mw(self, net: Any) -> Floats:
        present_mw: Floats = net.sgen.loc[self.element_index, "p_mw"].to_numpy(float)
        if self.curtailed_mw is None:
            return present_mw
        available_mw, written_mw = self.curtailed_mw
        return np.where(present_mw == written_mw, available_mw, present_mw)
