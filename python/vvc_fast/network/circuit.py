"""The electrical circuit of a balanced network in one switching state. A node is one complex voltage."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vvc_fast.common.arrays import Bools, Complexes, Floats, Ints
from vvc_fast.network.gear import Gear

NO_NODE = -1


@dataclass(frozen=True)
class Ports:
    """Where devices are connected, or voltages measured."""

    nodes: Ints
    """`NO_NODE` for one without supply."""

    @property
    def supplied(self) -> Bools:
        return np.asarray(self.nodes != NO_NODE)


@dataclass(frozen=True)
class Gauges:
    """Ends of branches. `factors @ voltage[nodes]` of each is its current over its rated current."""

    branches: Ints
    """Rows among the network's lines, then its transformers."""
    nodes: Ints
    factors: Complexes
    own_nodes: Ints
    scales: Floats
    """The node of each end, and the loading that 1 pu of current there is."""


@dataclass(frozen=True)
class Circuit:
    """In per unit on `base_mva`."""

    base_mva: float
    admittance: sparse.csr_array
    series_admittance: sparse.csr_array
    """Series elements only, without phase shifts."""
    other_admittance: sparse.csr_array
    """What is neither a line nor a transformer, and so does not count towards the losses."""
    bus_ports: Ports
    device_ports: Ports
    line_gauges: Gauges
    trafo_gauges: Gauges
    sources: Ints
    source_nodes: Ints
    """The node of each of the network's sources, or `NO_NODE`."""
    held: Ints
    """Nodes whose magnitude a generator holds."""
    voltage: Complexes
    """The solution of the tool that the network came from, with all loads at constant power."""
    vm_set: Floats
    injection: Complexes
    """What that solution was asked to inject, without the Q of voltage-controlled generators."""
    loaded: bool
    """False if the network's own loads and sgens had no solution and were left out."""
    gear: Gear | None = None
