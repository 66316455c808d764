"""Orders and factorises the admittance matrix for the core's repeated solves."""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from vvc_fast import _core
from vvc_fast.common.arrays import Ints
from vvc_fast.exceptions import InputError


def pair(value: complex) -> _core.Complex:
    return {"re": float(value.real), "im": float(value.imag)}


def sparse_lu(admittance: sparse.csr_array) -> SuperLU:
    """Pivots on the diagonal, so that rows and columns share one order."""
    try:
        factors = splu(
            sparse.csc_matrix(admittance),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        factors = None
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        raise InputError("the admittance matrix is singular; look for series elements that cancel each other")
    return factors


def factorise(admittance: sparse.csr_array) -> tuple[Ints, _core.Trees]:
    """The order in which the core numbers these nodes, and the factors in that order.

    Leaves are eliminated until only roots and loops are left. Taking them round by round roots each tree at its
    centre and puts independent nodes side by side, so the processor can overlap their updates.
    """
    size = admittance.shape[0]
    rows: list[dict[int, complex]] = [{} for _ in range(size)]
    entries = admittance.tocoo()
    for row, column, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        rows[row][column] = value
    pivots = [row.pop(node, 0j) for node, row in enumerate(rows)]
    leaves = deque(node for node, row in enumerate(rows) if len(row) == 1)
    gone: list[tuple[int, int, complex, complex]] = []
    while leaves:
        node = leaves.popleft()
        if not rows[node] or pivots[node] == 0:
            continue
        parent, to_parent = rows[node].popitem()
        up = -rows[parent].pop(node) / pivots[node]
        pivots[parent] += up * to_parent
        gone.append((node, parent, up, -to_parent / pivots[node]))
        if len(rows[parent]) == 1:
            leaves.append(parent)
    outer = np.array([entry[0] for entry in gone[::-1]], dtype=np.int64)
    inner = np.setdiff1d(np.arange(size), outer)
    remaining = sparse.lil_array(admittance[inner][:, inner])
    remaining.setdiag(np.array(pivots)[inner])
    inner_order, core = meshed(sparse.csr_array(remaining))
    order = np.concatenate([inner[inner_order], outer])
    position = np.argsort(order).tolist()
    nodes: list[_core.TreeNode] = [
        {"parent": position[parent], "up": pair(up), "down": pair(down), "impedance": pair(1 / pivots[node])}
        for node, parent, up, down in gone[::-1]
    ]
    return order, {"core": core, "nodes": nodes}


def updates(matrix: sparse.sparray) -> list[_core.Update]:
    """Column by column."""
    by_column = sparse.csc_array(matrix).tocoo()
    entries = zip(by_column.row.tolist(), by_column.col.tolist(), by_column.data.tolist(), strict=True)
    return [{"target": i, "source": j, "factor": pair(value)} for i, j, value in entries if value]


def meshed(admittance: sparse.csr_array) -> tuple[Ints, _core.Meshed]:
    factors = sparse_lu(admittance)
    inverse_diagonal = 1 / factors.U.diagonal()
    return np.argsort(factors.perm_c).astype(np.int64), {
        "lower": updates(-sparse.tril(factors.L, -1)),
        "inverse_diagonal": [pair(value) for value in inverse_diagonal],
        "upper": updates(-sparse.triu(sparse.diags_array(inverse_diagonal) @ factors.U, 1))[::-1],
    }
