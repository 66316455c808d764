"""The way from the ports' currents to their voltages, as a short list of weighted sums.

`i` is the current into each port, `B` the incidence of ports on conductors, and `Y` the conductors' admittance matrix.
1. Sites are eliminated from the ends of the feeder towards its source, each with all its conductors at once. That gives
   `J = B i + up J` and `V = impedance J + down V`, where `J` is the current that a site passes on. Along a line without
   capacitance `up` and `down` are 1, and couple no phases.
2. A `J` or `V` that few others need is put into their sums, and no longer computed itself.
3. The sums are ordered so that the processor can work on several at a time.

The first two cost digits where a winding floats, and are then left out.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from vvc_fast import _core
from vvc_fast.common.arrays import Bools, Complexes, Ints
from vvc_fast.network.phases.wiring import Wiring
from vvc_fast.network.solver.factor import Triangles, elimination_order, pair, triangles

# A smaller entry of `up` or `down` is what rounding left of zero.
_MIN_MULTIPLIER = 1e-12
# The error that the shortened sums may have, as a share of the largest voltage that the loads cause.
_MAX_ERROR = 1e-10
# A term that adds less to a loading, as a share of the rating, is left out.
_MIN_LOADING = 1e-8
# The same for a source's current, in MVA a volt.
_MIN_CURRENT = 1e-18
# Beginning and storing a sum takes about as long as this many of its terms.
_TERMS_A_SUM = 2


def _site_order(admittance: sparse.csr_array, sites: Ints, roots: Ints, last: Ints) -> Ints:
    """The conductors, site by site: trees from their leaves, then the loops and the sites of `roots`, then `last`."""
    sites = np.unique(sites, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(sites)), (sites, np.arange(len(sites)))))
    links = sparse.csr_array(members @ (abs(admittance) + abs(admittance).T) @ members.T > 0).astype(float)
    neighbours = [set(row) - {site} for site, row in enumerate(links.tolil().rows)]
    kept, gone = set(sites[np.concatenate([roots, last])].tolist()), []
    leaves = deque(site for site, own in enumerate(neighbours) if len(own) == 1)
    while leaves:
        if (site := leaves.popleft()) not in kept and neighbours[site]:
            gone.append(site)
            neighbours[parent := neighbours[site].pop()].remove(site)
            leaves.extend([parent] * (len(neighbours[parent]) == 1))
    core = np.setdiff1d(np.arange(len(neighbours)), gone)
    dominant = sparse.csr_array(links[core][:, core] + len(neighbours) * sparse.eye_array(len(core)))
    core = core[elimination_order(dominant, np.searchsorted(core, np.unique(sites[last])))]
    order = np.argsort(np.argsort(np.concatenate([gone, core]))[sites], kind="stable")
    return np.concatenate([order[~np.isin(order, last)], last])


def _without(matrix: sparse.sparray, least: float) -> sparse.csr_array:
    return sparse.csr_array(matrix.multiply(abs(matrix) > least))


def _split(triangle: sparse.csr_array, groups: Ints) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The inverse of 1 less its entries within groups, and its other entries."""
    entries = triangle.tocoo()
    within = sparse.csr_array(
        (entries.data * (groups[entries.row] == groups[entries.col]), (entries.row, entries.col)), triangle.shape
    )
    inverse = power = sparse.eye_array(len(groups), format="csr")
    while (power := power @ within).nnz:
        inverse = inverse + power
    return inverse, triangle - within


@dataclass(frozen=True)
class _Graph:
    """Each value is its row of `terms` times the values before it. They are `i`, `J`, `V` backwards and `Bᵀ V`."""

    terms: sparse.csr_array
    ports: int
    block: Complexes
    """Takes the last of `V` to the last of `J`. The core solves it, since it changes with the taps."""

    @classmethod
    def of(cls, factors: Triangles, incidence: sparse.csr_array, groups: Ints, least: float) -> _Graph:
        (forward, lower), (backward, upper) = _split(factors.lower, groups), _split(factors.upper, groups)
        outside = np.arange(len(groups)) < len(groups) - len(factors.block)
        up, down = _without(lower @ forward, least), _without(backward @ upper, least)
        impedance = backward @ sparse.diags_array(factors.inverse_diagonal * outside) @ forward
        none = sparse.csr_array((incidence.shape[1],) * 2)
        rows = [
            [none, None, None, none],
            [incidence, up, None, None],
            [None, impedance[::-1], down[::-1, ::-1], None],
            [None, None, incidence[::-1].T, none],
        ]
        return cls(_without(sparse.block_array(rows, dtype=complex), 0), incidence.shape[1], factors.block)

    @property
    def size(self) -> int:
        return int(self.terms.shape[0])

    @property
    def voltages(self) -> Ints:
        """The place of each conductor's `V`."""
        return np.arange(self.size // 2, self.size - self.ports)[::-1]

    @property
    def block_places(self) -> tuple[Ints, Ints]:
        """Those of its `J` and of its `V`."""
        offsets = np.arange(len(self.block))[::-1]
        return self.size // 2 - 1 - offsets, self.size // 2 + offsets

    def values(self, currents: Complexes) -> Complexes:
        """(values, cases) for (ports, cases) of current."""
        system = sparse.csr_matrix(sparse.eye_array(self.size) - self.terms)
        given = np.pad(currents, ((0, self.size - self.ports), (0, 0)))
        if len(self.block):
            into, out_of = self.block_places
            given[out_of] = np.linalg.solve(self.block, spsolve_triangular(system, given)[into])
        return np.asarray(spsolve_triangular(system, given))

    def shortened(self, needed: Bools) -> _Graph:
        """With each value put into the sums that use it, if that saves work. It still gives those `needed`."""
        terms, free = self.terms, ~needed
        free[: self.ports] = False
        # Scrambled, so that every few values of a chain go in one round.
        tie_breaks = (np.arange(self.size) * 0.618_033_988_7) % 1
        while True:
            pattern = sparse.csr_array((np.ones(terms.nnz), terms.indices, terms.indptr), terms.shape)
            inputs, users = pattern.sum(axis=1), pattern.sum(axis=0)
            already_there = (pattern.T @ pattern).multiply(pattern).sum(axis=1)
            saved = inputs + users + _TERMS_A_SUM - (inputs * users - already_there)
            merit = np.where(free & (saved > 0), saved + tie_breaks, 0)
            best_neighbour = ((pattern + pattern.T) @ sparse.diags_array(merit)).max(axis=1).toarray().ravel()
            if not (chosen := merit > best_neighbour).any():
                return replace(self, terms=terms)
            gone, kept = sparse.diags_array(1.0 * chosen), sparse.diags_array(1.0 * ~chosen)
            terms, free = _without(kept @ (terms @ kept + terms @ gone @ terms), 0), free & ~chosen

    @property
    def core_places(self) -> Ints:
        """The core holds `i`, `J` and `V` in their own order, and the block's `J` where its `V` will be."""
        places, (into, out_of) = np.arange(self.size), self.block_places
        places[self.voltages] = self.voltages[::-1]
        places[into], places[-self.ports :] = places[out_of], np.arange(self.ports)
        return places

    def native(self, needed: Bools) -> list[_core.Sums]:
        """The sums that give the values `needed`: those of `J`, those of `V`, and those of the ports."""
        starts, sources = self.terms.indptr.tolist(), self.terms.indices.tolist()
        rows = [sources[start:end] for start, end in pairwise(starts)]
        used, depths = set(np.flatnonzero(needed).tolist()), [0] * self.size
        for value in reversed(range(self.size)):
            used.update(rows[value] if value in used else ())
        for value, row in enumerate(rows):
            depths[value] = 1 + max(map(depths.__getitem__, row), default=0)
        # Sums of one length go together, which makes their loops easy to predict.
        order = np.lexsort([np.diff(starts), depths])
        order, places = order[np.isin(order, list(used))], self.core_places
        firsts = [self.ports, self.size // 2 + len(self.block), self.size - self.ports]
        stages: list[_core.Sums] = []
        for first, end in zip(firsts, [self.size // 2, firsts[2], self.size], strict=True):
            own = self.terms[targets := order[(order >= first) & (order < end)]]
            stages.append(
                {
                    "sums": np.column_stack([places[targets], np.diff(own.indptr)]).tolist(),
                    "sources": places[own.indices].tolist(),
                    "factors": np.column_stack([own.data.real, own.data.imag]).tolist(),
                }
            )
        return stages


class Substitution:
    """The solve of one admittance matrix, with the regulators' conductors in a block at its end.

    Currents are read from it as `impedance J + down V` of a branch's far end. That of a short branch is then about `J`,
    and no longer the small difference of two voltages, which single precision would lose.
    """

    def __init__(self, wiring: Wiring, load_share: float, load_currents: Complexes) -> None:
        """`load_currents` are (live ports, cases) of about the size that the loads draw."""
        self._wiring, self._load_share, equipment = wiring, load_share, wiring.equipment
        admittance, self._roots = wiring.with_loads(load_share), wiring.source_conductors
        last = np.unique(equipment.nodes) if equipment else np.zeros(0, np.int64)
        self._order = order = _site_order(admittance, wiring.sites, self._roots, last)
        factors, incidence = triangles(admittance, order, len(last)), wiring.incidence[order][:, wiring.live]
        alone, ports = np.arange(len(order)), incidence.shape[1]
        self._plain = plain = _Graph.of(factors, incidence, alone, 0)
        self.block, self.size = factors.block, plain.size - ports
        self.places: Ints = plain.core_places[plain.voltages[np.argsort(order)]]
        """Where the core has each conductor's voltage."""
        self._in_block = np.isin(np.arange(plain.size), plain.block_places)
        self._magnitudes = np.abs(plain.values(load_currents + wiring.source_currents[wiring.live, None])).max(axis=1)
        exact = plain.values(load_currents)[-ports:]
        by_site = np.where(alone < len(order) - len(last), wiring.sites[order], -1 - alone)
        for groups, shorten in ((by_site, True), (alone, True), (alone, False)):
            self._groups: Ints = groups
            self._unrounded = _Graph.of(factors, incidence, self._groups, 0).terms
            self._full = _Graph.of(factors, incidence, self._groups, _MIN_MULTIPLIER * shorten)
            self.loss_terms = self._power_of_sources()
            read = [term[end] for term in self.loss_terms for end in ("from", "to")]
            if equipment:
                read += self.places[np.isin(alone, equipment.meters.indices)].tolist()
            self._needed = self._with_block(read) | (np.arange(plain.size) >= self.size)
            self._short = self._full.shortened(self._needed) if shorten else self._full
            if np.abs(self._short.values(load_currents)[-ports:] - exact).max() <= _MAX_ERROR * np.abs(exact).max():
                break

    def _with_block(self, places: Sequence[int]) -> Bools:
        """Which values the core has at these places, or in the block."""
        inner = np.arange(self._plain.size) < self.size
        return np.asarray((np.isin(self._plain.core_places, places) & inner) | self._in_block)

    def _from_far_ends(self, terms: sparse.coo_array, is_far: Bools, least: float) -> sparse.csr_array:
        """Takes factors on the ordered conductors' voltages to factors on the core's values."""
        graph, rows = self._plain, terms.shape[0]
        values = graph.voltages[terms.col]
        is_far = is_far & ~self._in_block[values]
        far, near = (
            sparse.csr_array((terms.data * own, (terms.row, values)), (rows, graph.size)) for own in (is_far, ~is_far)
        )
        found = (far @ self._unrounded + near).tocoo()
        kept = np.abs(found.data) * self._magnitudes[found.col] > least
        places = graph.core_places[found.col[kept]]
        return sparse.csr_array((found.data[kept], (found.row[kept], places)), (rows, self.size))

    def _power_of_sources(self) -> list[_core.LossTerm]:
        """The voltage of each of their conductors, times the current that leaves it for the network and its loads."""
        wiring, roots = self._wiring, self._roots
        terms = (wiring.with_loads(self._load_share) - wiring.source_admittance)[roots][:, self._order].tocoo()
        into_network = self._from_far_ends(terms, ~np.isin(self._order[terms.col], roots), _MIN_CURRENT)
        from_ports = (wiring.incidence[roots] @ sparse.diags_array(1.0 * ~wiring.at_sources))[:, wiring.live]
        from_ports.resize(into_network.shape)
        moved = roots[:, None] == (wiring.equipment.nodes if wiring.equipment else roots[:0])
        currents = _without(sparse.hstack([into_network - from_ports, sparse.csr_array(1.0 * moved)]), 0).tocoo()
        found = zip(self.places[roots][currents.row].tolist(), currents.col.tolist(), currents.data.conj(), strict=True)
        return [{"from": voltage, "to": value, "factor": pair(factor)} for voltage, value, factor in found]

    def of_loadings(self, terms: sparse.csr_array) -> sparse.csr_array:
        """Takes (monitors, conductors) of factors on the voltages to factors on the core's values."""
        entries, far_ends = terms[:, self._order].tocoo(), np.full(terms.shape[0], len(self._order) - 1)
        np.minimum.at(far_ends, entries.row, entries.col)
        is_far = self._groups[entries.col] == self._groups[far_ends[entries.row]]
        return self._from_far_ends(entries, is_far, _MIN_LOADING)

    def native(self, monitored: Sequence[int]) -> _core.Ported:
        """`monitored` are the places that the monitors read."""
        *inner, outward = self._short.native(self._needed)
        metering = self._full.native(self._with_block(monitored))[:2]
        return {"values": self.size, "inner": inner, "outward": outward, "metering": metering}
