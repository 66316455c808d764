"""The network as a map, with a value at some of its buses."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap

from vvc_fast.common.arrays import Floats
from vvc_fast.network.model import NetworkModel
from vvc_fast.report.plots import style

_PHASE_MARKERS = "^<>vDPX"


def layout(network: NetworkModel) -> Floats:
    """(buses or sites, 2). Without a map, steps from the source run across and each branch has its own row."""
    if network.coordinates is not None:
        return network.coordinates
    places = network.phasing.sites if network.phasing else len(network.buses)
    neighbours: list[list[int]] = [[] for _ in range(places)]
    for one, other in network.branches.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    positions = np.full((places, 2), np.nan)
    seen: set[int] = set()
    line = 0
    for source in network.source_bus_rows.tolist():
        stack = [(source, 0)] if source not in seen else []
        seen.add(source)
        while stack:
            bus, depth = stack.pop()
            positions[bus] = depth, -line
            children = [child for child in neighbours[bus] if child not in seen]
            seen.update(children)
            stack += [(child, depth + 1) for child in children]
            line += not children
    return positions


def network_map(
    network: NetworkModel,
    values: pd.Series,
    label: str,
    top: float,
    colours: Colormap = style.HEAT,
    *,
    ax: Axes | None = None,
) -> Axes:
    """`values` are by bus id, and later ones are drawn over earlier ones. The colour scale runs from 0 to `top`."""
    positions, is_map = layout(network), network.coordinates is not None
    ax = style.axes(ax)
    ends = positions[network.branches]
    if not is_map:
        # Down from the bus nearer the source, then across.
        ends = np.take_along_axis(ends, np.argsort(ends[:, :, :1], axis=1), axis=1)
        ends = np.stack([ends[:, 0], np.column_stack([ends[:, 0, 0], ends[:, 1, 1]]), ends[:, 1]], axis=1)
    ax.add_collection(
        LineCollection(list(ends), colors="#8A9199", linewidths=0.9 if len(ends) < 300 else 0.3, zorder=1)
    )
    size = float(np.clip(3000 / len(network.buses), 3, 50))
    rows, sources = network.buses.ids.get_indexer(values.index), positions[network.source_bus_rows]
    watched = positions[network.phasing.site_rows[rows] if network.phasing else rows]
    conductors = np.array([network.phasing.conductors[row] if network.phasing else "" for row in rows])
    for name, marker in zip(np.unique(conductors), cycle(_PHASE_MARKERS if network.phasing else "o"), strict=False):
        dots = ax.scatter(
            watched[conductors == name, 0],
            watched[conductors == name, 1],
            c=values[conductors == name],
            s=size,
            marker=marker,
            label=name,
            cmap=colours,
            vmin=0,
            vmax=top,
            edgecolors="#5F6B76",
            linewidths=0.4 if size > 10 else 0,
        )
    if network.phasing:
        ax.legend(
            title="conductors", loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, frameon=False, fontsize="small"
        )
    ax.scatter(sources[:, 0], sources[:, 1], marker="s", s=size + 15, color="#202830")
    ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.85)
    ax.set_axis_off()
    return ax
