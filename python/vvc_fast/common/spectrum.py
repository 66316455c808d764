"""Eigenvalues of a matrix that is not symmetric."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull, QhullError

from vvc_fast.common.arrays import Complexes, Floats

Eigenvalues: TypeAlias = NDArray[np.inexact]

# With more rows than this, iterating is quicker than forming the matrix.
MAX_DENSE = 100
# The steps after which the corners are checked. The first is enough to bring out a negative eigenvalue of a
# few thousandths of the largest.
_ARNOLDI_STEPS = (40, 60, 100, 160, 250, 400)
_RESIDUAL_SHARE = 1e-7


def outermost(eigenvalues: ArrayLike) -> Complexes:
    """Return the corners of the eigenvalues' convex hull, with one of each conjugate pair.

    The region in which the control loop is stable is a disc, which is convex. So if these eigenvalues lie in it, all
    do.
    """
    values = np.asarray(eigenvalues, dtype=complex)
    try:
        corners = values[ConvexHull(np.column_stack([values.real, values.imag])).vertices]
    except QhullError:
        corners = values[[values.real.argmin(), values.real.argmax(), values.imag.argmax()]]
    return np.asarray(corners[corners.imag >= 0])


def outermost_of(times: Callable[[Floats], Floats], size: int) -> Complexes:
    """Return `outermost` of zero and the eigenvalues of a matrix, which `times` applies to (size, cases) vectors.

    Arnoldi's iteration finds the edge of a spectrum first, on all sides at once. ARPACK's restarts would keep only
    one side, and a small eigenvalue that is negative or far from real can be the one that decides.
    """
    if size <= MAX_DENSE:
        return outermost(np.append(np.linalg.eigvals(times(np.eye(size))), 0))
    most = min(size, _ARNOLDI_STEPS[-1])
    basis, hessenberg = np.empty((most + 1, size)), np.zeros((most + 1, most))
    start = np.random.default_rng(0).standard_normal(size)
    basis[0] = start / np.linalg.norm(start)
    for steps in range(1, most + 1):
        known, column = basis[:steps], hessenberg[:, steps - 1]
        vector = times(known[-1][:, None])[:, 0]
        # A second pass takes out what rounding has left.
        for _ in range(2):
            parts = known @ vector
            vector = vector - parts @ known
            column[:steps] += parts
        column[steps] = np.linalg.norm(vector)
        exhausted = steps == most or column[steps] <= 1e-12 * np.abs(hessenberg[:steps, :steps]).max()
        if exhausted or steps in _ARNOLDI_STEPS:
            values, vectors = np.linalg.eig(hessenberg[:steps, :steps])
            corners = outermost(np.append(values, 0))
            residuals = column[steps] * np.abs(vectors[-1, np.isin(values, corners)])
            if exhausted or (residuals <= _RESIDUAL_SHARE * np.abs(corners).max()).all():
                break
        basis[steps] = vector / column[steps]
    return corners
