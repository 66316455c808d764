"""What the plots share."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import matplotlib.dates as dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from vvc_fast.simulation.result import SimulationResult

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7A5195", "#8C6D31", "#000000")
_FIXED_COLOURS = {"none": "#9AA0A6", "unprotected": "#CBD0D6", "static": "#E69F00"}
CHOSEN_COLOUR = _COLOURS[0]
DEFAULT_LINE: dict[str, Any] = {"color": "#E69F00", "linewidth": 4.5, "alpha": 0.55}
LIMIT_LINE: dict[str, Any] = {"color": "#B3261E", "linestyle": "--", "linewidth": 0.9}
Results: TypeAlias = SimulationResult | Mapping[str, SimulationResult]
HEAT = LinearSegmentedColormap.from_list("rate", ["#DCE7F0", "#FDD49E", "#F07C4A", "#B3261E", "#5C0B0B"])
LABELS = {
    "reactive_energy_kvarh": "reactive energy (kvarh)",
    "losses_kwh": "losses (kWh)",
    "curtailed_kwh": "curtailed energy (kWh)",
    "longest_violation_s": "longest violation (s)",
    "disconnected_s": "time disconnected (s)",
    "tap_operations": "tap operations",
    "capacitor_switchings": "capacitor switchings",
    "vm_max_pu": "highest voltage (pu)",
    "vm_min_pu": "lowest voltage (pu)",
}
RATE_LABEL = "violation rate (%)"


def axes(ax: Axes | None, ylabel: str = "", xlabel: str = "") -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E6E8EB", linewidth=0.6)
    ax.set(axisbelow=True, xlabel=xlabel, ylabel=ylabel)
    return ax


def as_text(name: object) -> str:
    """Keeps Matplotlib from reading a user's name as mathematics, or as one to hide."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def each(given: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """A thing, or each of a mapping of things, with its label and colour. Designs take the first colours."""
    named = given if isinstance(given, Mapping) else {"": given}
    order = sorted(
        (name for name in named if name not in _FIXED_COLOURS), key=lambda name: not name.startswith("incremental")
    )
    for name, thing in named.items():
        colour = _FIXED_COLOURS.get(name) or _COLOURS[order.index(name) % len(_COLOURS)]
        yield thing, {"label": as_text(name), "color": colour}


def legend(ax: Axes) -> None:
    if labels := ax.get_legend_handles_labels()[1]:
        columns = max(1, min(len(labels), 60 // (max(map(len, labels)) + 6)))
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small", borderaxespad=0.2
        )


def clock(times: Any) -> Any:
    """Times for an axis, on the clock of the first: a change of the clocks must not fold the axis."""
    index = pd.DatetimeIndex(times)
    return np.asarray(index[0].tz_localize(None) + (index - index[0]))


def time_axis(ax: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    ax.margins(x=0)


def over_time(ax: Axes) -> Axes:
    time_axis(ax)
    legend(ax)
    return ax
