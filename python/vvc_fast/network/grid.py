"""All that the other packages need to know of a feeder."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.changes import Change, State, states_after
from vvc_fast.network.circuit import NO_NODE, Circuit, extract_circuit
from vvc_fast.network.devices import Devices, Inverters, PerElement, choose_inverters, placeholders, select
from vvc_fast.network.inspection import require_solvable
from vvc_fast.network.stage import Stage

MOST_STATES = 1_000


@dataclass(frozen=True)
class Selection:
    """The user's choices, as `Feeder.from_pandapower` takes them."""

    inverters: Iterable[int | str] | None
    ratings_mva: PerElement
    q_min_mvar: PerElement
    q_max_mvar: PerElement
    watched_buses: Iterable[int | str] | None


class Grid:
    def __init__(self, net: Any, selection: Selection, changes: Sequence[Change] = ()) -> None:
        self.net, self.selection, self.changes = net, selection, tuple(changes)
        if len({str(change.time) for change in changes}) > MOST_STATES:
            raise InputError(f"changes may come at up to {MOST_STATES:,} different times")
        self.change_times, states = states_after(net, changes)
        # A state that comes back, as a tap position does, is converted once.
        circuits = {state: _circuit_of(state) for state in dict.fromkeys(states)}
        supplied = np.any([circuit.bus_nodes != NO_NODE for circuit in circuits.values()], axis=0)
        self.devices = Devices.of(net)
        self.buses: pd.Index = net.bus.index
        working = supplied[self.devices.bus_rows] & np.concatenate(
            [table["in_service"].to_numpy(bool) for table in self.devices.tables.values()]
        )
        self.working_devices: Bools = working
        usable = working[: len(net.sgen)]
        passed_over = usable & placeholders(net.sgen, selection.ratings_mva)
        passed_over &= selection.inverters is None and (usable & ~passed_over).any()
        self.inverters: Inverters = choose_inverters(
            net.sgen,
            _chosen(selection.inverters, net.sgen, "sgen", "inverters", usable & ~passed_over),
            selection.ratings_mva,
            selection.q_min_mvar,
            selection.q_max_mvar,
        )
        self.watched_rows = _chosen(selection.watched_buses, net.bus, "bus", "watched_buses", supplied)
        if not len(self.watched_rows):
            raise InputError("watched_buses names no bus that is in service and supplied")
        self.watched: pd.Index = self.buses[self.watched_rows]
        stages = {}
        for state, circuit in circuits.items():
            with _naming(state):
                stages[state] = Stage(state.net, circuit, self.devices, self.inverters, self.watched_rows)
        self.stages = [stages[state] for state in states]
        # A feeder with changes is made from one without, which has said all this already.
        if not changes:
            self._give_notices(supplied, net.sgen.index[passed_over])
        for state, circuit in circuits.items():
            cut_off = (circuits[states[0]].bus_nodes != NO_NODE) & (circuit.bus_nodes == NO_NODE)
            if cut_off.any():
                warn(
                    f"the change at {state.since} cuts off bus {name_some(self.buses[cut_off])}; "
                    "a bus without supply counts as no violation"
                )

    def _give_notices(self, supplied: Bools, passed_over: pd.Index) -> None:
        left_out = {"bus": self.buses[~supplied]}
        for kind, table in self.devices.tables.items():
            left_out[kind] = table.index[~self.working_devices[self.devices.channels(kind)]]
        if named := [f"{kind} {name_some(ids)}" for kind, ids in left_out.items() if len(ids)]:
            warn(f"left out, being out of service or unsupplied: {'; '.join(named)}")
        if len(passed_over):
            warn(f"sgen {name_some(passed_over)} has zero p_mw and sn_mva, so it is not controlled")
        if len(self.inverters) and not self.devices.scaling[self.inverters.rows].any():
            warn("sgen.scaling is zero for all inverters, so the PV is scaled to nothing; set it to 1 to use it")

    def power_weights(self, kind: str) -> Floats:
        """What each channel adds to the active power of all working elements of a kind."""
        weights, channels = np.zeros(2 * len(self.devices)), self.devices.channels(kind)
        weights[channels] = (self.devices.scaling * self.working_devices)[channels]
        return weights

    def ceilings(self) -> Floats:
        """The most that each channel can be: an sgen's rating, before its scaling."""
        sgen = self.net.sgen
        listed = pd.to_numeric(sgen.reindex(columns=["sn_mva"])["sn_mva"], errors="coerce").to_numpy(float)
        rating = np.where(listed >= sgen["p_mw"].to_numpy(float).clip(min=1e-12), listed, np.inf)
        rating[self.inverters.rows] = self.inverters.rating_mva
        ceilings = np.full(2 * len(self.devices), np.inf)
        scaling = self.devices.scaling[: len(sgen)]
        np.divide(rating, scaling, out=ceilings[: len(sgen)], where=scaling > 0)
        return ceilings


@contextmanager
def _naming(state: State) -> Iterator[None]:
    """Says which change an error follows from."""
    try:
        yield
    except InputError as error:
        if state.since is None:
            raise
        raise InputError(f"after the change at {state.since}: {error}") from error


def _circuit_of(state: State) -> Circuit:
    with _naming(state):
        if state.since is not None:
            require_solvable(state.net)
        return extract_circuit(state.net)


def _chosen(labels: object, table: pd.DataFrame, kind: str, option: str, usable: Bools) -> Ints:
    rows = np.arange(len(table)) if labels is None else select(labels, table, kind, option)
    return rows[usable[rows]]
