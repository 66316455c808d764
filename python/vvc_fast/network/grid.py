"""All that the other packages need to know of a feeder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.digest import digest_of
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.balanced.circuit import BalancedCircuit
from vvc_fast.network.balanced.topology import BalancedTopology
from vvc_fast.network.bus_limits import own_limits
from vvc_fast.network.changes import Change
from vvc_fast.network.elements import Elements
from vvc_fast.network.grid_codes.record import GridCode
from vvc_fast.network.grid_codes.voltage_base import code_limits_pu, inverter_scale
from vvc_fast.network.inverters import Inverters, barred, choose_inverters, placeholders
from vvc_fast.network.model import NetworkModel, State
from vvc_fast.network.phases.topology import PhaseTopology
from vvc_fast.network.phases.wiring import Wiring
from vvc_fast.network.selection import Selection
from vvc_fast.network.solver.topology import Topology

MAX_STATES = 1_000


class Grid:
    """A network with the user's choices, in each of its switching states."""

    def __init__(self, network: NetworkModel, selection: Selection, changes: Sequence[Change] = ()) -> None:
        self.network, self.selection, self.changes = network, selection, tuple(changes)
        self.buses, self.devices = network.buses, network.devices
        if len({str(change.time) for change in changes}) > MAX_STATES:
            raise InputError(f"changes may come at up to {MAX_STATES:,} different times")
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
        passed_over = usable & placeholders(self.devices, selection)
        passed_over &= selection.inverters is None and (usable & ~passed_over).any()
        self.passed_over: Bools = passed_over
        usable = usable & ~passed_over
        if selection.net_limits and selection.inverters is None:
            usable &= ~barred(network.stored_limits) | self.devices.added
        rows = _chosen(selection.inverters, sgens, "inverters", usable)
        self.inverters: Inverters = choose_inverters(network, rows, selection)
        self.grid_code: GridCode | None = selection.grid_code
        self.code_scale = inverter_scale(
            self.grid_code, network.nominal_kv[self.inverters.bus_rows], self.inverters.ids
        )
        """A voltage of the grid code times this is in the feeder's own per unit. It is 1 without a code."""
        self.supplied: Bools = supplied
        watched = self.buses.ids[network.phasing.watched_rows] if network.phasing else selection.watched_buses
        self.watched_rows = _chosen(watched, self.buses, "watched_buses", supplied)
        if not len(self.watched_rows):
            raise InputError("watched_buses names no bus that is in service and supplied")
        self.watched: pd.Index = self.buses.ids[self.watched_rows]
        self.own_limits_pu = own_limits(network, selection)[self.watched_rows]
        self.code_limits_pu: tuple[float, float] | None = None
        """The grid code's voltage limits at the lowest voltage level that is watched."""
        if self.grid_code:
            watched_kv = network.nominal_kv[self.watched_rows]
            self._bus_code_limits_pu = code_limits_pu(self.grid_code, watched_kv)
            self.code_limits_pu = tuple(self._bus_code_limits_pu[watched_kv.argmin()].tolist())
        topologies: dict[State, Topology] = {}
        for state, circuit in circuits.items():
            with _naming(state):
                rest = (self.devices, self.inverters, self.watched_rows)
                if isinstance(circuit, Wiring):
                    topologies[state] = PhaseTopology(state, circuit, *rest)
                else:
                    assert isinstance(circuit, BalancedCircuit)
                    topologies[state] = BalancedTopology(state, circuit, *rest)
        self.topologies = [topologies[state] for state in states]
        self.equipment = self.topologies[0].circuit.equipment
        self.regulators = pd.Index(
            [one.label for one in self.equipment.elements] if self.equipment else [], dtype=object, name="regulator"
        )
        for state, circuit in circuits.items():
            cut_off = circuits[states[0]].bus_ports.supplied & ~circuit.bus_ports.supplied
            if cut_off.any():
                warn(
                    f"the change at {state.since} cuts off bus {name_some(self.buses.ids[cut_off])}; "
                    "a bus without supply counts as no violation"
                )

    def limits_pu(self, vm_min_pu: float, vm_max_pu: float) -> Floats:
        """(watched buses, [min, max]): each bus's own limits, or else these."""
        common = np.array([vm_min_pu, vm_max_pu])
        if self.grid_code and self.code_limits_pu != (self.grid_code.vm_min_pu, self.grid_code.vm_max_pu):
            # A limit that was converted from the code's volts is another number on another base.
            common = np.where(common == self.code_limits_pu, self._bus_code_limits_pu, common)
        limits = np.where(np.isnan(self.own_limits_pu), common, self.own_limits_pu)
        if (crossed := limits[:, 0] >= limits[:, 1]).any():
            raise InputError(
                f"the lower voltage limit is not below the upper at bus {name_some(self.watched[crossed])}; give it "
                "limits in vm_limits_pu, or leave it out of watched_buses"
            )
        return limits

    @cached_property
    def digest(self) -> str:
        """Tells this network from another, whatever its changes."""
        devices, inverters = self.devices, self.inverters
        return digest_of(
            [
                self.topologies[0].identity,
                [devices.bus_rows, devices.scaling, devices.defaults[: 2 * len(devices)]],
                [inverters.rows, inverters.rating_mva, inverters.q_min_mvar, inverters.q_max_mvar],
                *(self.equipment.identity if self.equipment else []),
            ]
        )

    @cached_property
    def homes(self) -> Ints:
        """The row of one supplied load for each customer."""
        return self.network.origin.homes(np.flatnonzero(self.working_devices[self.devices.channels("load")]))

    def grown_to(self, network: NetworkModel) -> "Grid":
        """The same choices on this network with more sgens after its own. The new ones are controlled."""
        sgens = self.devices.kinds["sgen"]
        controlled = [*self.inverters.ids, *network.devices.kinds["sgen"].ids[len(sgens) :]]
        return Grid(network, self.selection.with_more_sgens(sgens, controlled), self.changes)

    def power_weights(self, kind: str) -> Floats:
        """What each channel adds to the active power of all working elements of a kind."""
        weights, channels = np.zeros(len(self.devices.defaults)), self.devices.channels(kind)
        weights[channels] = (self.devices.scaling * self.working_devices)[channels]
        return weights

    def ceilings(self) -> Floats:
        """The highest value of each channel: an sgen's rating or export limit, before its scaling."""
        listed = self.devices.listed_rating_mva
        rating = np.where(listed >= (1 - 1e-6) * self.devices.sgen_p_mw.clip(min=1e-12), listed, np.inf)
        rating[self.inverters.rows] = self.inverters.rating_mva
        rating = np.minimum(rating, self.devices.max_p_mw)
        ceilings = np.full(len(self.devices.defaults), np.inf)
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
