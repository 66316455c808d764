"""The windows of a schedule that need attention, in words."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from vvc_fast.common.clock import show
from vvc_fast.network.grid import Grid


class Designed(Protocol):
    """A schedule, or the windows of several put together."""

    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def reference_rating_mva(self) -> float | None: ...


def infeasible_remedy(schedule: Designed, grid: Grid, limit: str) -> str:
    """What to try where this limit cannot be kept."""
    if limit == "trips":
        return "try a tap that lowers the voltage, a protection with a delay, or a larger max_trips"
    remedies = []
    if schedule.settings.get("standard"):
        remedies.append("standard=None, which allows steep ramps on both sides")
    if grid.inverters.uneven and schedule.reference_rating_mva is None:
        remedies.append("scale_by_rating, since the inverters differ in size")
    if schedule.settings.get("physics") == "linear":
        remedies.append('physics="ac", which lets them saturate')
    if grid.inverters.code and limit == "vm_min":
        source = "grid code" if grid.grid_code else "category"
        remedies.append(f"inverters that give Q in weak sun, which their {source} does not ask of them")
    direction = "lowers" if limit in ("vm_max", "q_min") else "raises"
    return f"try {', or '.join([*remedies, f'a tap that {direction} the voltage'])}"


def findings(schedule: Designed, grid: Grid) -> list[str]:
    """One clause for each window that is infeasible, did not converge or violates too often."""
    if "epsilon" not in schedule.settings:
        return []
    found = []
    for window in schedule.table.itertuples():
        opening = f"the window from {show(window.start)}"
        if window.status == "infeasible" and window.binding_limit == "trips":
            found.append(
                f"{opening} is infeasible (even its safest curve has about {window.trips:.2g} trips): "
                f"{infeasible_remedy(schedule, grid, window.binding_limit)}"
            )
        elif window.status == "infeasible":
            owner = f"bus {window.binding_bus}" if pd.isna(window.binding_sgen) else f"sgen {window.binding_sgen}"
            remedy = "no epsilon is feasible"
            if not pd.isna(window.smallest_epsilon):
                remedy = f"the smallest feasible epsilon is {window.smallest_epsilon:g}"
                if schedule.settings.get("epsilon_q") is not None:
                    remedy += " if epsilon_q is the same"
            found.append(
                f"{opening} is infeasible ({window.binding_limit} of {owner} in the interval from "
                f"{show(window.binding_interval)[11:]}, {remedy}) and has the gains that violate least: "
                f"{infeasible_remedy(schedule, grid, window.binding_limit)}"
            )
        elif window.status == "not_converged":
            found.append(f'{opening} did not converge, so its gains are safe but not the least (try method="search")')
        if window.status != "infeasible" and window.violation_rate > schedule.settings["epsilon"]:
            remedy = ' (try physics="ac")' if schedule.settings.get("physics") == "linear" else ""
            found.append(
                f"{opening} has a violation rate of {window.violation_rate:.1%} under the AC power flow at bus "
                f"{window.worst_bus}, above epsilon{remedy}"
            )
    return found
