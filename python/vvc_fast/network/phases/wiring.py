"""One switching state of an unbalanced network, seen from its ports, in per unit of 1 MVA and of each port's base."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vvc_fast.common.arrays import Bools, Complexes, Floats, Ints
from vvc_fast.exceptions import InputError
from vvc_fast.network.devices import Devices
from vvc_fast.network.model import NO_NODE, Ports
from vvc_fast.network.phases.net import Attachment, Conductors, Source
from vvc_fast.network.phases.reduction import reduced
from vvc_fast.network.phases.terminals import LIVE_SHARE, Terminals
from vvc_fast.network.solver.factor import sparse_lu

# The share of the loads that stays at "no load", since a neutral may have no other path to earth.
NO_LOAD = 1e-9
_VA = 1e6


@dataclass(frozen=True)
class Feed:
    """A source as a Norton equivalent at its ports."""

    ports: Ints
    admittance: Complexes
    currents: Complexes
    vm_pu: float


class Wiring:
    """Its ports are the supplied terminals across one pair of conductors, and then those of the sources."""

    base_mva = 1.0

    def __init__(
        self, conductors: Conductors, terminals: Terminals, attachments: Sequence[Attachment], devices: Devices
    ) -> None:
        self.attachments, self.label = attachments, terminals.label
        self.agreement_pu, self.tool_tolerance_pu = conductors.agreement_pu, conductors.tolerance_pu
        rows = [row for row, one in enumerate(terminals.listed) if len(one.pairs) == 1]
        incidence, self.base_volts, self.feeds = _ports(conductors, terminals, rows)
        self.at_sources: Bools = np.arange(len(self.base_volts)) >= len(rows)
        admittance = conductors.admittance / _VA
        for part in self._of_feeds(incidence):
            admittance = admittance + part
        admittance = sparse.csr_array(admittance)
        admittance.eliminate_zeros()
        parts = connected_components(abs(admittance), directed=False)[1]
        fed = np.isin(parts, parts[incidence[:, len(rows) :].tocoo().row])
        self.reference_vm: Floats | None = None if conductors.volts is None else np.abs(incidence.T @ conductors.volts)
        # Nodes that only a load ties to the rest, such as its floating star point, count too.
        ties = abs(incidence) @ abs(incidence).T
        nodes = np.flatnonzero(fed | ((ties @ fed > 0) & (np.abs(admittance.diagonal()) == 0)))
        admittance, incidence = admittance[nodes][:, nodes], incidence[nodes]
        needed = (abs(incidence).sum(axis=1) > 0) | np.isin(
            nodes, conductors.equipment.nodes if conductors.equipment else []
        )
        kept, spread = reduced(admittance, conductors.node_groups[nodes], needed)
        place = np.full(len(fed), NO_NODE)
        place[nodes[kept]] = np.arange(kept.sum())
        self.equipment = conductors.equipment and conductors.equipment.mapped(
            place, sparse.eye_array(len(fed), format="csr")[:, nodes] @ spread, _VA
        )
        self.admittance, self.incidence = sparse.csr_array(admittance[kept] @ spread), incidence[kept]
        self.sites: Ints = conductors.node_groups[nodes[kept]]
        """The site of each conductor that is kept."""
        self.monitors = [
            (branches, sparse.csr_array(terms[:, nodes] @ spread)) for branches, terms in conductors.monitors
        ]
        port_of = np.full(len(terminals.listed), NO_NODE)
        port_of[rows] = np.arange(len(rows))
        self.legs = [port_of[[terminals.row(one.site, [pair]) for pair in one.pairs]] for one in attachments]
        """The ports of each attachment."""
        self.members = [port_of[[terminals.row(one.site, [pair]) for pair in one.pairs]] for one in terminals.listed]
        """The ports of each terminal."""
        self.rated_load = self._rated_load()
        self.live = np.abs(self.response(1.0, self.source_currents[:, None])[:, 0]) > LIVE_SHARE
        self.live[len(rows) :] = True
        self.rated_load *= self.live
        supplied = np.array([self.live[ports].all() for ports in self.members])
        self.bus_ports = Ports(np.where(supplied, np.arange(len(supplied)), NO_NODE))
        self.device_ports = Ports(self.bus_ports.nodes[devices.bus_rows])

    def _of_feeds(self, incidence: sparse.csr_array) -> Iterator[sparse.csr_array]:
        for feed in filter(None, self.feeds):
            yield incidence[:, feed.ports] @ sparse.csr_array(feed.admittance) @ incidence[:, feed.ports].T

    @property
    def source_admittance(self) -> sparse.csr_array:
        """The sources' part of `admittance`."""
        return sparse.csr_array(sum(self._of_feeds(self.incidence)))

    @property
    def source_conductors(self) -> Ints:
        return np.unique(self.incidence[:, self.at_sources].tocoo().row).astype(np.int64)

    def _rated_load(self) -> Complexes:
        """The admittance at each port that would draw its loads' own power."""
        admittance = np.zeros(len(self.base_volts), dtype=complex)
        for one, ports in zip(self.attachments, self.legs, strict=True):
            if one.kind == "load" and one.in_service:
                shares, power = np.array(one.shares), one.power_mva * one.scaling
                np.add.at(admittance, ports, np.abs(shares.real * power.real) - 1j * shares.imag * power.imag)
        return admittance

    @property
    def source_currents(self) -> Complexes:
        currents = np.zeros(len(self.base_volts), dtype=complex)
        for feed in filter(None, self.feeds):
            currents[feed.ports] = feed.currents
        return currents

    def with_loads(self, share: float) -> sparse.csr_array:
        """The admittance matrix with this share of the rated loads."""
        shunts = sparse.diags_array(share * self.rated_load + NO_LOAD**2)
        return sparse.csr_array(self.admittance + self.incidence @ shunts @ self.incidence.T)

    def conductor_volts(self, share: float, currents: Complexes) -> Complexes:
        return np.asarray(sparse_lu(self.with_loads(share)).solve(self.incidence @ currents))

    def response(self, share: float, currents: Complexes) -> Complexes:
        """(ports, cases) of voltage for (ports, cases) of current."""
        return np.asarray(self.incidence.T @ self.conductor_volts(share, currents))

    @property
    def identity(self) -> list[Any]:
        """What tells this circuit from another."""
        admittance, incidence = self.admittance.sorted_indices(), self.incidence.sorted_indices()
        return [
            [admittance.indices, np.abs(admittance.diagonal()), incidence.indices],
            [np.abs(self.source_currents), self.base_volts],
            [repr((one.pairs, one.shares, len(one.law), one.rated_volts)) for one in self.attachments],
        ]


def _ports(
    conductors: Conductors, terminals: Terminals, rows: list[int]
) -> tuple[sparse.csr_array, Floats, list[Feed | None]]:
    """(nodes, ports) of the factors that give each port's voltage in pu, their bases, and the sources."""
    listed = [terminals.listed[row] for row in rows]
    ends = [[conductors.node_of.get((one.site, number), -1) for number in one.pairs[0]] for one in listed]
    base_volts, feeds = [terminals.base_volts(row) for row in rows], list[Feed | None]()
    for source in conductors.sources:
        feeds.append(_feed(source, len(ends)) if source else None)
        if source:
            ends += source.nodes.tolist()
            base_volts += [float(np.abs(source.emf_volts).mean()) / source.vm_pu] * len(source.nodes)
    if not any(feeds):
        raise InputError("the network has no source in service")
    nodes, bases = np.array(ends), np.array(base_volts)
    ports, sides = np.nonzero(nodes >= 0)
    shape = (conductors.admittance.shape[0], len(ends))
    return sparse.csr_array(((1 - 2 * sides) / bases[ports], (nodes[ports, sides], ports)), shape), bases, feeds


def _feed(source: Source, first_port: int) -> Feed:
    base_volts = np.abs(source.emf_volts).mean() / source.vm_pu
    admittance = source.admittance * base_volts**2 / _VA
    ports = first_port + np.arange(len(source.nodes))
    return Feed(ports, admittance, admittance @ source.emf_volts / base_volts, source.vm_pu)
