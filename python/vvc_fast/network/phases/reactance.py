"""X of an unbalanced network, at no load. Mutual resistance between the phases makes it far from symmetric."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vvc_fast.common.arrays import Complexes, Floats, Ints
from vvc_fast.common.spectrum import outermost, outermost_of
from vvc_fast.network.phases.wiring import NO_LOAD, Wiring
from vvc_fast.network.solver.factor import sparse_lu
from vvc_fast.network.solver.reactance import Reactance


class PhaseReactance(Reactance):
    """Its rows are the terminals, and its columns the inverters."""

    symmetric = False

    def __init__(self, wiring: Wiring, inverter_rows: Ints, watched_rows: Ints) -> None:
        admittance = wiring.with_loads(NO_LOAD)
        self._factors, incidence = sparse_lu(admittance), wiring.incidence
        no_load = np.where(wiring.live, incidence.T @ self._factors.solve(incidence @ wiring.source_currents), 1)
        supplied = wiring.device_ports.supplied[inverter_rows]
        shares = [share.real for row in inverter_rows for share in wiring.attachments[row].shares]
        legs = _weights([wiring.legs[row] for row in inverter_rows], np.array(shares), len(no_load))
        spread, sizes = sparse.diags_array(1.0 * supplied) @ legs, np.array([len(own) for own in wiring.members])
        mean = _weights(wiring.members, np.repeat(1 / sizes, sizes), len(no_load))
        self._inject = incidence @ sparse.diags_array(-1j / no_load.conj()) @ spread.T
        self._read = mean @ sparse.diags_array(no_load.conj() / np.abs(no_load)) @ incidence.T
        parts = connected_components(abs(admittance), directed=False)[1]
        labels = np.where(wiring.bus_ports.supplied, parts[_largest_columns(self._read)], -1)
        rows = wiring.device_ports.nodes[inverter_rows].clip(min=0)
        self._place(np.arange(len(labels)), rows, watched_rows, labels, wiring.bus_ports.supplied, supplied)
        self._columns = np.arange(len(inverter_rows))

    def _response(self, columns: Ints, q_mvar: Floats) -> Floats:
        return np.asarray((self._read @ self._factors.solve(self._inject[:, columns] @ q_mvar)).real)

    def sensitivities(self) -> Floats:
        """([P, Q], inverters, inverters) in pu for each MW and Mvar."""
        by_q = (self._read @ self._factors.solve(self._inject.toarray()))[self._inverter_nodes]
        return np.array([-by_q.imag, by_q.real])

    def _eigenvalues(self, q_weights: Floats, p_weights: Floats) -> Complexes:
        # A MW moves the voltages as a Mvar would that is turned by a right angle.
        weights = q_weights + 1j * p_weights
        return outermost(np.concatenate([[0], *(self._corners(own, weights[own]) for own in self._groups)]))

    def _corners(self, inverters: Ints, weights: Complexes) -> Complexes:
        """Half of each weight goes on either side, which keeps the eigenvalues and makes them quicker to find."""
        roots = np.sqrt(np.abs(weights))
        inject = self._inject[:, inverters] @ sparse.diags_array(roots * np.exp(1j * np.angle(weights)))
        read = sparse.diags_array(roots) @ self._read[self._inverter_nodes[inverters]]
        corners = outermost_of(lambda q: (read @ self._factors.solve(inject @ q)).real, len(inverters))
        return np.concatenate([corners, corners.conj()])


def _weights(ports: list[Ints], weights: Floats, width: int) -> sparse.csr_array:
    """A row for each entry of `ports`, which take the weights in turn."""
    starts = np.cumsum([0, *map(len, ports)])
    return sparse.csr_array((weights, np.concatenate([np.zeros(0, int), *ports]), starts), (len(ports), width))


def _largest_columns(matrix: sparse.csr_array) -> Ints:
    """SciPy's `argmax` along the rows, without its loop in Python."""
    entries, columns = abs(matrix).tocoo(), np.zeros(matrix.shape[0], dtype=np.int64)
    order = np.lexsort((entries.col, -entries.data, entries.row))
    rows, firsts = np.unique(entries.row[order], return_index=True)
    columns[rows] = entries.col[order][firsts]
    return columns
