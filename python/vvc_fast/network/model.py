"""Our own model of a network. A subpackage for each tool builds it; nothing here knows a file format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.clock import Moment
from vvc_fast.network.changes import Change
from vvc_fast.network.devices import Devices
from vvc_fast.network.elements import Elements
from vvc_fast.network.solver.equipment import RegulatingEquipment

NO_NODE = -1


@dataclass(frozen=True)
class Ports:
    """Where devices are connected, or voltages measured."""

    nodes: Ints
    """`NO_NODE` for one without supply."""

    @property
    def supplied(self) -> Bools:
        return np.asarray(self.nodes != NO_NODE)


class AnyCircuit(Protocol):
    """What the circuits of balanced and of unbalanced networks have in common."""

    @property
    def base_mva(self) -> float: ...

    @property
    def bus_ports(self) -> Ports: ...

    @property
    def device_ports(self) -> Ports: ...

    @property
    def equipment(self) -> RegulatingEquipment | None: ...


class State(Protocol):
    """The network in one switching state, as the tool that it came from holds it."""

    @property
    def since(self) -> Moment | None:
        """When it first holds; None before any change."""

    def circuit(self, devices: Devices) -> AnyCircuit: ...

    def own_voltages(self, devices: Devices, channels: Floats) -> Floats:
        """(buses, cases) by that tool's power flow, NaN where it diverges."""


class Origin(Protocol):
    """What only the tool that a network came from can do to it."""

    def states_after(self, changes: Sequence[Change]) -> tuple[list[pd.Timestamp | pd.Timedelta], Sequence[State]]:
        """The times at which something changes, in order, and the state before the first and after each."""

    def homes(self, load_rows: Ints) -> Ints:
        """One of these loads for each customer."""

    def with_pv(self, load_rows: Ints, p_mw: Floats, rating_mva: Floats) -> "NetworkModel":
        """The network with a new sgen beside each of these loads, after the sgens that it has."""

    def with_plants(self, buses: Sequence[object], p_mw: Floats, rating_mva: Floats) -> "NetworkModel":
        """The same at buses, by id. On an unbalanced network each is a terminal, or a site with all its phases."""


@dataclass(frozen=True)
class StoredLimits:
    """The limits that a network itself carries; NaN where it has none."""

    q_mvar: Floats
    """(sgens, [min, max])"""
    capabilities: dict[int, Floats | None]
    """By sgen row: (points, [MW, min Mvar, max Mvar]), or None for a curve that is named but missing."""
    uncontrollable: Bools
    vm_pu: Floats
    """(buses, [min, max])"""


@dataclass(frozen=True)
class Phasing:
    """Of an unbalanced network. Its buses are terminals at *sites*, which its coordinates and branches are of."""

    sites: int
    site_rows: Ints
    conductors: list[str]
    base_volts: Floats
    watched_rows: Ints
    live_sites_kv: pd.Series
    """The nominal voltage of each site that has supply and no source, by its name."""


@dataclass(frozen=True)
class NetworkModel:
    buses: Elements
    nominal_kv: Floats
    coordinates: Floats | None
    """(buses, 2), if every bus has its place on a map."""
    branches: Ints
    """(branches, 2): the rows of the buses that each joins before any change."""
    branch_kinds: list[Elements]
    """The lines, then each kind of transformer."""
    source_bus_rows: Ints
    devices: Devices
    stored_limits: StoredLimits
    origin: Origin
    phasing: Phasing | None = None

    def branch(self, row: int) -> tuple[Elements, int]:
        """The kind of a branch that a monitor names, and its row there."""
        for elements in self.branch_kinds:
            if row < len(elements):
                break
            row -= len(elements)
        return elements, row
