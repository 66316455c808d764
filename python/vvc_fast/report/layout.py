"""Where to draw the buses of a network."""

import json
from typing import Any

import numpy as np

from vvc_fast.common.arrays import Floats, Ints


def layout(net: Any) -> tuple[Floats, Ints, bool]:
    """(buses, 2) positions, (branches, 2) rows of the buses that they join, and whether it is a map."""
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(net, multi=False)
    branches = net.bus.index.get_indexer(np.ravel(list(graph.edges))).reshape(-1, 2)
    positions = _coordinates(net)
    return (_tree(net, graph), branches, False) if positions is None else (positions, branches, True)


def _coordinates(net: Any) -> Floats | None:
    try:
        points = np.array([json.loads(geo)["coordinates"][:2] for geo in net.bus["geo"]], dtype=float)
    except (KeyError, TypeError, ValueError):
        return None
    return points if points.ndim == 2 and np.isfinite(points).all() and np.ptp(points, axis=0).all() else None


def _tree(net: Any, graph: Any) -> Floats:
    """Steps from the source run across; each branch has its own row."""
    positions = np.full((len(net.bus), 2), np.nan)
    row_of = {bus: row for row, bus in enumerate(net.bus.index)}
    seen: set[int] = set()
    line = 0
    for source in [*net.ext_grid["bus"], *net.gen["bus"][net.gen["slack"].astype(bool)]]:
        stack = [(source, 0)] if source in graph and source not in seen else []
        seen.add(source)
        while stack:
            bus, depth = stack.pop()
            positions[row_of[bus]] = depth, -line
            children = [child for child in graph[bus] if child not in seen]
            seen.update(children)
            stack += [(child, depth + 1) for child in children]
            line += not children
    return positions
