"""Changes of the network at given times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.clock import Moment, parse_moment
from vvc_fast.exceptions import InputError
from vvc_fast.network.devices import locate
from vvc_fast.network.inspection import inert_tap_changers

_COLUMNS = {
    "switch": ("closed",),
    "line": ("in_service",),
    "trafo": ("tap_pos", "in_service"),
    "trafo3w": ("tap_pos", "in_service"),
    "shunt": ("step", "in_service"),
    "ext_grid": ("vm_pu", "in_service"),
}
_FLAGS = ("closed", "in_service")

# A table, an id and a column.
_Cell: TypeAlias = tuple[str, int, str]


@dataclass(frozen=True, kw_only=True)
class Change:
    """From `time` on, ``net[element].at[index, column]`` is `value`.

    Parameters
    ----------
    time
        A date and time, or a time of day such as "12:30" on the first day of the profiles.
    element, column
        ``switch.closed``; ``line.in_service``; ``tap_pos`` or ``in_service`` of ``trafo`` and
        ``trafo3w``; ``step`` or ``in_service`` of ``shunt``; ``vm_pu`` or ``in_service`` of ``ext_grid``.
    index
        The element's id or name.
    """

    time: Moment
    element: str
    index: int | str
    column: str
    value: bool | float

    def __post_init__(self) -> None:
        parse_moment("the time of a change", self.time)
        checks.choice("the element of a change", self.element, _COLUMNS)
        checks.choice(f"the column of a change of a {self.element}", self.column, _COLUMNS[self.element])
        if isinstance(self.index, bool) or not isinstance(self.index, Real | str):
            raise InputError(f"the index of a change must be one id or name, not {self.index!r}")
        check = checks.flag if self.column in _FLAGS else checks.number
        check(f"the new {self.element}.{self.column}", self.value)


@dataclass(frozen=True, eq=False)
class State:
    """The net in one switching state. Tables that no change touches are shared between states."""

    net: Any
    since: Moment | None
    """When it first holds; None before any change."""


def states_after(net: Any, changes: Sequence[Change]) -> tuple[list[pd.Timestamp | pd.Timedelta], list[State]]:
    """The times at which something changes, in order, and the state before the first and after each."""
    timed = [(parse_moment("time", change.time), change) for change in changes]
    try:
        timed.sort(key=lambda entry: entry[0])
    except TypeError:
        raise InputError("give all changes their time in one way: with or without a date, and a time zone") from None
    cells = {change: _checked_cell(net, change) for change in changes}
    own = {(name, index, column): net[name].at[index, column] for name, index, column in cells.values()}
    times, states = [], [State(net, None)]
    values, known = dict(own), {tuple(own.values()): states[0]}
    for moment, group in groupby(timed, key=lambda entry: entry[0]):
        together = [change for _, change in group]
        values |= {cells[change]: change.value for change in together}
        if (key := tuple(values.values())) not in known:
            known[key] = State(_with_values(net, values), together[0].time)
        times.append(moment)
        states.append(known[key])
    return times, states


def _with_values(net: Any, values: dict[_Cell, Any]) -> Any:
    changed = type(net)(dict(net))
    for name in {name for name, _, _ in values}:
        changed[name] = net[name].copy()
    for (name, index, column), value in values.items():
        if column not in _FLAGS:
            changed[name][column] = changed[name][column].astype(float)
        changed[name].at[index, column] = value
    return changed


def _checked_cell(net: Any, change: Change) -> _Cell:
    table, what = net[change.element], f"the change at {change.time}"
    index = table.index[locate([change.index], table, change.element, what)[0]]
    if change.column not in _FLAGS:
        limits = table.reindex(index=[index], columns=["tap_min", "tap_max", "max_step"])
        tap_min, tap_max, max_step = limits.to_numpy(float, na_value=math.nan)[0]
        ranges = {"tap_pos": (tap_min, tap_max), "step": (0, max_step), "vm_pu": (0.5, 1.5)}
        low, high = ranges[change.column]
        if change.value < low or change.value > high:
            bound = f"at least {low:g}" if change.value < low else f"at most {high:g}"
            raise InputError(
                f"{what}: {change.column} of {change.element} {index} must be {bound}, not {change.value:g}"
            )
    if change.column == "tap_pos" and index in inert_tap_changers(table):
        raise InputError(
            f"{what} would do nothing: {change.element} {index} needs tap_changer_type, tap_side, "
            "tap_neutral and tap_step_percent"
        )
    return change.element, index, change.column
