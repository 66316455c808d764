"""The electrical circuit of a network in one switching state. A node is one complex voltage."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vvc_fast.common.arrays import Bools, Complexes, Floats, Ints
from vvc_fast.exceptions import InputError

NO_NODE, EARTH = -1, -2


@dataclass(frozen=True)
class Ports:
    """Pairs of nodes that a device is connected between, or that a voltage is measured across."""

    nodes: Ints
    """`NO_NODE` for a port without supply."""
    returns: Ints
    """The other end: a neutral, another phase, or `EARTH`."""

    @classmethod
    def to_earth(cls, nodes: Ints) -> "Ports":
        return cls(nodes, np.full(len(nodes), EARTH))

    @property
    def supplied(self) -> Bools:
        return np.asarray(self.nodes != NO_NODE)

    @property
    def earthed_nodes(self) -> Ints:
        """The nodes, for code that takes a port's voltage to be that of its node."""
        if (self.returns != EARTH).any():
            raise InputError("a device or a voltage between two nodes is not supported by the balanced power flow")
        return self.nodes


@dataclass(frozen=True)
class Gauges:
    """Ends of branches. `factors @ voltage[nodes]` of each is its current over its rated current."""

    branches: Ints
    """Rows among the network's lines, then its transformers."""
    nodes: Ints
    factors: Complexes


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
