"""Eigenvalues of a matrix that is not symmetric."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull, QhullError

from vvc_fast.common.arrays import Complexes

Eigenvalues: TypeAlias = NDArray[np.inexact]


def outermost(eigenvalues: ArrayLike) -> Complexes:
    """The corners of their convex hull, one of each conjugate pair. The stable ones fill a disc, so these decide."""
    values = np.asarray(eigenvalues, dtype=complex)
    try:
        corners = values[ConvexHull(np.column_stack([values.real, values.imag])).vertices]
    except QhullError:
        corners = values[[values.real.argmin(), values.real.argmax(), values.imag.argmax()]]
    return np.asarray(corners[corners.imag >= 0])
