"""X of a balanced network."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigs, eigsh

from vvc_fast.common.arrays import Complexes, Floats, Ints
from vvc_fast.common.spectrum import MAX_DENSE
from vvc_fast.network.balanced.circuit import BalancedCircuit
from vvc_fast.network.solver.factor import sparse_lu
from vvc_fast.network.solver.reactance import Reactance


class BalancedReactance(Reactance):
    """The imaginary part of the series elements' impedance matrix, with generators holding their voltage."""

    def __init__(self, circuit: BalancedCircuit, inverter_rows: Ints, watched_rows: Ints) -> None:
        unknown = np.setdiff1d(np.arange(len(circuit.voltage)), circuit.sources)
        self._series = circuit.series_admittance[unknown][:, unknown]
        self._factors = sparse_lu(self._series)
        self._base_mva = circuit.base_mva
        # Sources and buses without supply share one extra row, which stays zero.
        position = np.full(len(circuit.voltage) + 1, len(unknown))
        position[unknown] = np.arange(len(unknown))
        labels = np.append(connected_components(abs(self._series), directed=False)[1], -1)
        buses, devices = circuit.bus_ports, circuit.device_ports
        inverter_nodes = position[devices.nodes[inverter_rows]]
        self._place(
            position[buses.nodes], inverter_nodes, watched_rows, labels, buses.supplied, devices.supplied[inverter_rows]
        )
        self._held = position[circuit.held]
        self._held_response = self._free_response(self._held, np.eye(len(self._held)))
        self._held_inverse = np.linalg.pinv(self._held_response[self._held])

    def _free_response(self, nodes: Ints, q_mvar: Floats | Complexes) -> Floats:
        """An imaginary part of `q_mvar` is active power, since Im(Z (Q + jP)) = X Q + R P."""
        injected = np.zeros((self._series.shape[0] + 1, q_mvar.shape[1]), dtype=complex)
        np.add.at(injected, nodes, q_mvar / self._base_mva)
        change = np.zeros(injected.shape)
        if injected.size:
            change[:-1] = self._factors.solve(injected[:-1]).imag
        return change

    def _response(self, columns: Ints, q_mvar: Floats | Complexes) -> Floats:
        change = self._free_response(columns, q_mvar)
        if len(self._held):
            change -= self._held_response @ (self._held_inverse @ change[self._held])
            change[self._held] = 0
        return change

    def _eigenvalues(self, q_weights: Floats, p_weights: Floats) -> Floats:
        """Only the largest, which is real because more P or Q raises every voltage."""
        if not p_weights.any():
            return np.array([self._largest_without_p(q_weights)])
        nodes, weights = self._inverter_nodes, (q_weights + 1j * p_weights)[:, None]

        def times(vectors: Floats) -> Floats:
            return np.asarray(self._response(nodes, weights * vectors.reshape(len(nodes), -1))[nodes])

        if len(nodes) <= MAX_DENSE:
            return np.array([np.abs(np.linalg.eigvals(times(np.eye(len(nodes))))).max()])
        if not (start := times(np.ones(len(nodes)))[:, 0]).any():
            return np.zeros(1)
        operator = LinearOperator((len(nodes),) * 2, matvec=times, dtype=float)
        return np.asarray(np.abs(eigs(operator, k=1, v0=start, tol=1e-10, return_eigenvectors=False)))

    def _largest_without_p(self, weights: Floats) -> float:
        """Of `W^1/2 X W^1/2` over the inverters, without forming X."""
        nodes, roots = self._inverter_nodes, np.sqrt(weights)[:, None]

        def times(vectors: Floats) -> Floats:
            return np.asarray(roots * self._response(nodes, roots * vectors.reshape(len(nodes), -1))[nodes])

        if len(nodes) <= MAX_DENSE:
            return max(float(np.linalg.eigvalsh(times(np.eye(len(nodes))))[-1]), 0.0)
        if not times(roots).any():
            return 0.0
        operator = LinearOperator((len(nodes),) * 2, matvec=times, dtype=float)
        return float(eigsh(operator, k=1, which="LA", v0=roots[:, 0], tol=1e-10, return_eigenvectors=False)[0])
