"""Orders and factorises the admittance matrix for the core's repeated solves."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from vvc_fast import _core
from vvc_fast.common.arrays import Complexes, Ints
from vvc_fast.exceptions import InputError


def pair(value: complex) -> _core.Complex:
    return {"re": float(value.real), "im": float(value.imag)}


def sparse_lu(admittance: sparse.csr_array, ordering: str = "MMD_AT_PLUS_A") -> SuperLU:
    """Pivots on the diagonal, so that rows and columns share one order."""
    try:
        factors = splu(
            sparse.csc_matrix(admittance),
            permc_spec=ordering,
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        factors = None
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        raise InputError("the admittance matrix is singular; look for series elements that cancel each other")
    return factors


def factorise(admittance: sparse.csr_array, last: Ints) -> tuple[Ints, _core.Trees, Complexes]:
    """The order in which the core numbers these nodes, the factors in that order, and the block of `_meshed`.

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
    kept = set(last.tolist())
    gone: list[tuple[int, int, complex, complex]] = []
    while leaves:
        node = leaves.popleft()
        if not rows[node] or node in kept or pivots[node] == 0:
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
    inner_order, core, block = _meshed(sparse.csr_array(remaining), np.searchsorted(inner, last))
    order = np.concatenate([inner[inner_order], outer])
    position = np.argsort(order).tolist()
    nodes: list[_core.TreeNode] = [
        {"parent": position[parent], "up": pair(up), "down": pair(down), "impedance": pair(1 / pivots[node])}
        for node, parent, up, down in gone[::-1]
    ]
    return order, {"core": core, "nodes": nodes}, block


def _updates(matrix: sparse.sparray) -> list[_core.Update]:
    """Column by column."""
    by_column = sparse.csc_array(matrix).tocoo()
    entries = zip(by_column.row.tolist(), by_column.col.tolist(), by_column.data.tolist(), strict=True)
    return [{"target": i, "source": j, "factor": pair(value)} for i, j, value in entries if value]


def elimination_order(admittance: sparse.csr_array, last: Ints) -> Ints:
    """An order that leaves the factors sparse, and ends with the nodes `last`."""
    # Tied to each other, they are hard to eliminate, so the order of the others is one that suits their coming last.
    ties = sparse.csr_array((np.ones(len(last)), (last, np.zeros_like(last))), (admittance.shape[0], 1))
    factors = sparse_lu(admittance + 1e-9 * abs(admittance).max() * (ties @ ties.T) if len(last) else admittance)
    order = np.argsort(factors.perm_c).astype(np.int64)
    return np.concatenate([order[~np.isin(order, last)], last])


class Triangles(NamedTuple):
    """`Y = (1 - lower) D (1 - upper)`, where `D` is diagonal but for a dense block on the last nodes."""

    lower: sparse.csr_array
    inverse_diagonal: Complexes
    """1 on the block."""
    upper: sparse.csr_array
    block: Complexes


def triangles(admittance: sparse.csr_array, order: Ints, block_size: int) -> Triangles:
    """The factors of the matrix in this order."""
    factors, first = sparse_lu(admittance[order][:, order], "NATURAL"), len(order) - block_size
    assert np.array_equal(factors.perm_c, np.arange(len(order)))
    lower, upper, outside = sparse.csr_array(factors.L), sparse.csr_array(factors.U), np.arange(len(order)) < first
    inverse_diagonal = np.where(outside, 1 / upper.diagonal(), 1)
    return Triangles(
        -sparse.tril(lower @ sparse.diags_array(1.0 * outside), -1, format="csr"),
        inverse_diagonal,
        -sparse.triu(sparse.diags_array(inverse_diagonal * outside) @ upper, 1, format="csr"),
        (lower[first:, first:] @ upper[first:, first:]).toarray(),
    )


def _meshed(admittance: sparse.csr_array, last: Ints) -> tuple[Ints, _core.Meshed, Complexes]:
    """The nodes `last` end the order. The triangles leave them as they are, and the block is what is left on them."""
    order = elimination_order(admittance, last)
    lower, inverse_diagonal, upper, block = triangles(admittance, order, len(last))
    native: _core.Meshed = {
        "lower": _updates(lower),
        "inverse_diagonal": [pair(value) for value in inverse_diagonal],
        "upper": _updates(upper)[::-1],
    }
    return order, native, block
