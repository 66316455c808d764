"""All that the other packages need to know of a feeder."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.changes import Change
from vvc_fast.network.elements import Elements
from vvc_fast.network.inverters import Inverters, PerElement, choose_inverters, placeholders
from vvc_fast.network.model import Network, State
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
    """A network with the user's choices, in each of its switching states."""

    def __init__(self, network: Network, selection: Selection, changes: Sequence[Change] = ()) -> None:
        self.network, self.selection, self.changes = network, selection, tuple(changes)
        self.buses, self.devices = network.buses, network.devices
        if len({str(change.time) for change in changes}) > MOST_STATES:
            raise InputError(f"changes may come at up to {MOST_STATES:,} different times")
        self.change_times, states = network.origin.states_after(changes)
        # A state that comes back, as a tap position does, is converted once.
        circuits = {}
        for state in dict.fromkeys(states):
            with _naming(state):
                circuits[state] = state.circuit(self.devices)
        supplied = np.any([circuit.bus_ports.supplied for circuit in circuits.values()], axis=0)
        self.working_devices: Bools = supplied[self.devices.bus_rows] & self.devices.in_service
        sgens = self.devices.kinds["sgen"]
        usable = self.working_devices[: len(sgens)]
        passed_over = usable & placeholders(self.devices, selection.ratings_mva)
        passed_over &= selection.inverters is None and (usable & ~passed_over).any()
        self.inverters: Inverters = choose_inverters(
            self.devices,
            _chosen(selection.inverters, sgens, "inverters", usable & ~passed_over),
            selection.ratings_mva,
            selection.q_min_mvar,
            selection.q_max_mvar,
        )
        self.watched_rows = _chosen(selection.watched_buses, self.buses, "watched_buses", supplied)
        if not len(self.watched_rows):
            raise InputError("watched_buses names no bus that is in service and supplied")
        self.watched: pd.Index = self.buses.ids[self.watched_rows]
        stages = {}
        for state, circuit in circuits.items():
            with _naming(state):
                stages[state] = Stage(state, circuit, self.devices, self.inverters, self.watched_rows)
        self.stages = [stages[state] for state in states]
        # A feeder with changes is made from one without, which has said all this already.
        if not changes:
            self._give_notices(supplied, sgens.ids[passed_over])
        for state, circuit in circuits.items():
            cut_off = circuits[states[0]].bus_ports.supplied & ~circuit.bus_ports.supplied
            if cut_off.any():
                warn(
                    f"the change at {state.since} cuts off bus {name_some(self.buses.ids[cut_off])}; "
                    "a bus without supply counts as no violation"
                )

    def _give_notices(self, supplied: Bools, passed_over: pd.Index) -> None:
        left_out = {"bus": self.buses.ids[~supplied]}
        for kind, elements in self.devices.kinds.items():
            left_out[kind] = elements.ids[~self.working_devices[self.devices.channels(kind)]]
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
        listed = self.devices.listed_rating_mva
        rating = np.where(listed >= self.devices.sgen_p_mw.clip(min=1e-12), listed, np.inf)
        rating[self.inverters.rows] = self.inverters.rating_mva
        ceilings = np.full(2 * len(self.devices), np.inf)
        scaling = self.devices.scaling[: len(rating)]
        np.divide(rating, scaling, out=ceilings[: len(rating)], where=scaling > 0)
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


def _chosen(labels: object, elements: Elements, option: str, usable: Bools) -> Ints:
    rows = np.arange(len(elements)) if labels is None else elements.select(labels, option)
    return rows[usable[rows]]
