"""From a pandapower net to a `NetworkModel`."""

import copy
import json
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.exceptions import name_some, warn
from vvc_fast.network.changes import Change
from vvc_fast.network.devices import KINDS, Devices, own_q_per_p
from vvc_fast.network.model import NetworkModel, State
from vvc_fast.network.pandapower.controllers import take_controllers
from vvc_fast.network.pandapower.inspection import (
    BRANCH_KINDS,
    SHARE_COLUMNS,
    elements_of,
    in_service,
    numbers,
    private_copy,
    warn_of_ignored_taps,
)
from vvc_fast.network.pandapower.states import states_after
from vvc_fast.network.pandapower.stored_limits import stored_limits
from vvc_fast.network.pandapower.unbalanced import unbalanced_net
from vvc_fast.network.phases.origin import PhaseOrigin
from vvc_fast.network.regulators import DELAY_S, Regulator

_ADDED = "added_by_vvc_fast"
_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True)
class PandapowerOrigin:
    net: Any

    def states_after(self, changes: Sequence[Change]) -> tuple[list[pd.Timestamp | pd.Timedelta], Sequence[State]]:
        return states_after(self.net, changes)

    def homes(self, load_rows: Ints) -> Ints:
        return load_rows

    def with_pv(self, load_rows: Ints, p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        loads = self.net.load.iloc[load_rows]
        return self._with_sgens(loads["bus"], [f"pv at load {load}" for load in loads.index], p_mw, rating_mva)

    def with_plants(self, buses: Sequence[object], p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        return self._with_sgens(buses, [f"pv at bus {bus}" for bus in buses], p_mw, rating_mva)

    def _with_sgens(self, buses: Sequence[object], names: list[str], p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        import pandapower as pp

        net = copy.deepcopy(self.net)
        with warnings.catch_warnings(action="ignore"):
            new = pp.create_sgens(net, np.asarray(buses), p_mw, sn_mva=rating_mva, name=names, type="PV")
        net.sgen[_ADDED] = (numbers(net.sgen, _ADDED) == 1) | net.sgen.index.isin(new)
        return _network(net)


def convert(
    net: Any,
    *,
    unbalanced: bool = False,
    watched: Iterable[object] | None = None,
    regulators: Sequence[Regulator] | None = None,
    regulator_delay_s: float = DELAY_S,
) -> NetworkModel:
    own = private_copy(net)
    take_controllers(net, own, regulators, regulator_delay_s)
    warn_of_ignored_taps(own)
    if unbalanced:
        return PhaseOrigin(unbalanced_net(own, _network(own)), watched).network()
    if named := [f"{name} {name_some(ids)}" for name in _ASYMMETRIC if len(ids := in_service(own[name]).index)]:
        warn(
            f"{' and '.join(named)} is spread evenly over the phases, and takes no profile or control; single-phase PV "
            "can raise a voltage 0.04 pu more than that shows, so set unbalanced to true"
        )
    return _network(own)


def _network(net: Any) -> NetworkModel:
    from pandapower.topology import create_nxgraph

    rows_of = net.bus.index.get_indexer
    return NetworkModel(
        buses=elements_of(net, "bus"),
        nominal_kv=numbers(net.bus, "vn_kv"),
        branch_kinds=[elements_of(net, kind) for kind in BRANCH_KINDS],
        stored_limits=stored_limits(net),
        coordinates=_coordinates(net),
        branches=rows_of(np.ravel(list(create_nxgraph(net, multi=False).edges))).reshape(-1, 2),
        source_bus_rows=rows_of([*net.ext_grid["bus"], *net.gen["bus"][net.gen["slack"].astype(bool)]]),
        devices=_devices(net),
        origin=PandapowerOrigin(net),
    )


def _coordinates(net: Any) -> Floats | None:
    try:
        points = np.array([json.loads(geo)["coordinates"][:2] for geo in net.bus["geo"]], dtype=float)
    except (KeyError, TypeError, ValueError):
        return None
    return points if points.ndim == 2 and np.isfinite(points).all() and np.ptp(points, axis=0).all() else None


def _devices(net: Any) -> Devices:
    def column(name: str) -> Floats:
        values = np.concatenate([numbers(net[kind], name) for kind in KINDS])
        return np.asarray(np.nan_to_num(values, posinf=0, neginf=0))

    is_load = np.concatenate([np.full(len(net[kind]), kind == "load") for kind in KINDS])
    return Devices(
        kinds={kind: elements_of(net, kind) for kind in KINDS},
        bus_rows=net.bus.index.get_indexer(column("bus").astype(np.int64)),
        in_service=column("in_service") != 0,
        scaling=column("scaling") * column("in_service"),
        defaults=np.concatenate([column("p_mw"), column("q_mvar"), np.zeros(len(net.ext_grid))]),
        shares=np.column_stack([column(name) * is_load / 100 for name in SHARE_COLUMNS]),
        listed_rating_mva=numbers(net.sgen, "sn_mva"),
        peak_mw=column("p_mw")[: len(net.sgen)],
        max_p_mw=np.full(len(net.sgen), np.inf),
        q_per_p=own_q_per_p(is_load * (column("p_mw") + 1j * column("q_mvar"))),
        added=numbers(net.sgen, _ADDED) == 1,
        sources=elements_of(net, "ext_grid"),
        source_vm_pu=numbers(net.ext_grid, "vm_pu"),
    )
