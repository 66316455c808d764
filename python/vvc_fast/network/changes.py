"""Changes of the network at given times."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.clock import Moment, parse_moment
from vvc_fast.exceptions import InputError
from vvc_fast.network.devices import locate
from vvc_fast.network.inspection import ignored_taps

_COLUMNS = {
    "switch": ("closed",),
    "line": ("in_service",),
    "trafo": ("tap_pos", "in_service"),
    "trafo3w": ("tap_pos", "in_service"),
    "shunt": ("step", "in_service"),
    "ext_grid": ("vm_pu", "in_service"),
}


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
        check = checks.flag if self.column in ("closed", "in_service") else checks.number
        check(f"the new {self.element}.{self.column}", self.value)


def states_after(net: Any, changes: Sequence[Change]) -> Iterator[tuple[pd.Timestamp | pd.Timedelta, Any]]:
    """Each time at which something changes, in order, with the net from then on."""
    timed = [(parse_moment("time", change.time), change) for change in changes]
    try:
        timed.sort(key=lambda entry: entry[0])
    except TypeError:
        raise InputError(
            "give all changes their time in one way: with or without a date, and a time zone"
        ) from None
    for moment, group in groupby(timed, key=lambda entry: entry[0]):
        net = copy.deepcopy(net)
        for _, change in group:
            _apply(net, change)
        yield moment, net


def _apply(net: Any, change: Change) -> None:
    table, what = net[change.element], f"the change at {change.time}"
    index = table.index[locate([change.index], table, change.element, what)[0]]
    if change.column in ("tap_pos", "step", "vm_pu"):
        table[change.column] = table[change.column].astype(float)
        row = table.loc[index]
        low, high = {
            "tap_pos": (row.get("tap_min"), row.get("tap_max")),
            "step": (0, row.get("max_step")),
            "vm_pu": (0.5, 1.5),
        }[change.column]
        if change.value < low or change.value > high:
            raise InputError(
                f"{what}: {change.element} {index} takes {change.column} from {low:g} to {high:g}"
            )
    table.at[index, change.column] = change.value
    if change.column == "tap_pos" and (
        index in ignored_taps(table) or table.loc[index, ["tap_neutral", "tap_side"]].isna().any()
    ):
        raise InputError(
            f"{what} would do nothing: {change.element} {index} needs tap_changer_type, tap_side and tap_neutral"
        )
