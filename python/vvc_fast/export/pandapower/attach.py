"""Adds our controller to a net."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from vvc_fast.common import checks
from vvc_fast.common.arrays import Ints
from vvc_fast.common.clock import Moment, on_clock_of, parse_moment, show
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.control.exportable import Exportable
from vvc_fast.control.settings import volt_watt_of
from vvc_fast.control.windows import Windows
from vvc_fast.exceptions import InputError, counted, name_some
from vvc_fast.export.pandapower.controller import ScheduleController
from vvc_fast.export.pandapower.phase_controller import PhaseController, phase_settings
from vvc_fast.export.points import exported_windows, points_of
from vvc_fast.network.grid import Grid


def attach(control: Exportable, net: Any, inverters: pd.DataFrame, grid: Grid, times: Iterable[Moment] | None) -> Any:
    """`inverters` is the feeder's table of them."""
    checks.instance("net", net, pandapowerNet, "a pandapower net")
    phases = phase_settings(net, grid) if grid.network.phasing else {}
    if not phases and (strange := net.sgen["bus"].reindex(inverters.index).ne(inverters["bus"]).to_numpy()).any():
        raise InputError(
            f"the net lacks the feeder's sgen {name_some(inverters.index[strange])}, or has it on another "
            "bus; make the feeder from this net"
        )
    windows = exported_windows(control)
    settings, windows_at = windows.volt_var_settings, _windows_at(windows, times)
    points = np.array([points_of(setting, grid.inverters) for setting in settings])
    freed = []
    # Two controllers on one sgen would undo each other's steps.
    for index, other in list(net.controller["object"].items()):
        if isinstance(other, ScheduleController) and inverters.index.isin(other.element_index).any():
            other.finalize_control(net)
            net.controller.drop(index, inplace=True)
            freed.append(index)
    # In the place of the one it replaces, since run_timeseries expects a controller at index 0.
    controller = (PhaseController if phases else ScheduleController)(
        net, inverters, points, windows_at, min(freed, default=None)
    )
    for name, value in phases.items():
        setattr(controller, name, value)
    controller.active_priority = isinstance(settings[0], VoltVarCurve) and settings[0].priority == "active"
    if capabilities := grid.inverters.capabilities:
        controller.capabilities = [capabilities.get(k, np.zeros(0)).tolist() for k in range(len(inverters))]
    if any(limits := [volt_watt_of(setting) for setting in settings]):
        controller.volt_watt = [[list(one.v_pu), list(one.p_pu)] if one else [] for one in limits]
    return controller


def _windows_at(windows: Windows, times: Iterable[Moment] | None) -> Ints | None:
    """The window of each time step, or None if one serves them all."""
    if windows.timeless or (times is None and len(windows.starts) == 1):
        return None
    listed = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else []
    if not listed:
        raise InputError(
            f"the schedule has {counted('window', len(windows.starts))}, so times must list the time of each step, "
            'such as profile.index, or ["12:30"] for run_control'
        )
    first, last = windows.starts[0], windows.end
    moments = pd.DatetimeIndex([on_clock_of(first, parse_moment("each of times", time)) for time in listed])
    if len(outside := moments[(moments < first) | (moments >= last)]):
        raise InputError(
            f"the schedule runs from {show(first)} to {show(last)} and does not cover the times "
            f"{name_some(map(show, outside), most=3)}; move it with Schedule.starting_at"
        )
    return np.asarray(windows.starts.searchsorted(moments, side="right") - 1)
