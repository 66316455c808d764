"""The matrix X of the linear model v = rho + X q, in pu of voltage per Mvar, and its twin R for active power."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.spectrum import Eigenvalues
from vvc_fast.exceptions import InputError

MAX_COUPLED_INVERTERS = 8_000
MAX_ENTRIES = 200_000_000
COLUMNS_AT_ONCE = 256


@dataclass(frozen=True)
class Island:
    """Inverters that affect each other, and the watched buses that they affect, as positions."""

    inverters: Ints
    watched: Ints
    x_inverters: Floats
    x_watched: Floats


class Reactance(ABC):
    symmetric = True

    def _place(
        self, bus_nodes: Ints, inverter_nodes: Ints, watched_rows: Ints, labels: Ints, buses: Bools, inverters: Bools
    ) -> None:
        """The rows of `_response` that the buses and inverters are at, the island of each row, and what is supplied."""
        self._bus_nodes, self._inverter_nodes, self._watched_nodes = bus_nodes, inverter_nodes, bus_nodes[watched_rows]
        self._labels, self._unsupplied_buses, self._supplied = labels, ~buses, inverters
        self._columns = inverter_nodes
        self._known: dict[bytes, Eigenvalues] = {}

    @abstractmethod
    def _response(self, columns: Ints, q_mvar: Floats) -> Floats:
        """(rows, cases): the change of voltage for (len(columns), cases) injections."""

    @abstractmethod
    def _eigenvalues(self, q_weights: Floats, p_weights: Floats) -> Eigenvalues:
        """As `eigenvalues_with_p`, for weights of which the largest is 1."""

    def eigenvalues(self, weights: Floats) -> Eigenvalues:
        """Those of `X W` over the inverters that decide on stability."""
        return self.eigenvalues_with_p(weights, np.zeros_like(weights))

    def eigenvalues_with_p(self, q_weights: Floats, p_weights: Floats) -> Eigenvalues:
        """Likewise of `X Wq + R Wp`. They are kept, since many settings share them but for a factor."""
        weights = np.array([q_weights, p_weights])
        if not (scale := weights.max(initial=0)):
            return np.zeros(1)
        shares = (weights / scale).round(9)
        if (key := hashlib.sha256(shares.tobytes()).digest()) not in self._known:
            self._known[key] = self._eigenvalues(*shares)
        return np.asarray(scale * self._known[key])

    def largest_eigenvalue(self, weights: Floats) -> float:
        return float(np.abs(self.eigenvalues(weights)).max())

    def _block(self, rows: Ints, columns: Ints) -> Floats:
        if len(rows) * len(columns) > MAX_ENTRIES:
            raise InputError(
                f"X would have {len(rows):,} x {len(columns):,} entries, and the limit is {MAX_ENTRIES:,}; "
                "watch fewer buses (watched_buses) or split the network"
            )
        block = np.empty((len(rows), len(columns)))
        for first in range(0, len(columns), COLUMNS_AT_ONCE):
            some = columns[first : first + COLUMNS_AT_ONCE]
            block[:, first : first + len(some)] = self._response(some, np.eye(len(some)))[rows]
        return block

    def of_all_buses(self) -> Floats:
        """(buses, inverters); NaN for a bus without supply."""
        block = self._block(self._bus_nodes, self._columns)
        block[self._unsupplied_buses] = np.nan
        return block

    @cached_property
    def _groups(self) -> list[Ints]:
        """The inverters of each island."""
        labels = self._labels[self._inverter_nodes]
        return [np.flatnonzero((labels == label) & self._supplied) for label in np.unique(labels[self._supplied])]

    @cached_property
    def islands(self) -> list[Island]:
        """X is block diagonal: feeders that meet only at a source do not affect each other."""
        labels, groups = self._labels, self._groups
        if (most := max(map(len, groups), default=0)) > MAX_COUPLED_INVERTERS:
            raise InputError(
                f"{most:,} inverters share one island, and the limit is {MAX_COUPLED_INVERTERS:,}; "
                "pick fewer (inverters) or split the network"
            )
        islands = []
        for inverters in groups:
            nodes = self._inverter_nodes[inverters]
            watched = np.flatnonzero(labels[self._watched_nodes] == labels[nodes[0]])
            block = self._block(np.concatenate([nodes, self._watched_nodes[watched]]), self._columns[inverters])
            own, others = block[: len(nodes)], block[len(nodes) :]
            reached = np.abs(others).max(axis=1) > 1e-9 * np.abs(own).max() + 1e-15
            islands.append(
                Island(inverters, watched[reached], (own + own.T) / 2 if self.symmetric else own, others[reached])
            )
        return islands
