"""What a pass over any matrix tells of its columns."""

from __future__ import annotations

import numpy as np

from tmap._matrix.matrix import Matrix, Operator
from tmap._runtime.types import Vector


def check_finite(matrix: Matrix) -> None:
    """Called when a product was not finite, to tell bad entries from overflow."""
    if not np.isfinite(matrix.tdot(np.zeros(matrix.m))).all():
        raise ValueError("A contains NaN or infinity")


def column_variances(matrix: Matrix, weights: Vector) -> Vector:
    """Weighted, and exactly zero for a constant column. An operator is called for each column."""
    weights = weights / weights.sum()
    means = matrix.tdot(weights)
    variances = matrix.squares(weights, means)
    # A mean is only good to its rounding error, so a variance near that is measured again.
    doubtful = (variances > 0) & (variances <= 1e-20 * means * means)
    for j in np.flatnonzero(doubtful | isinstance(matrix, Operator)):
        column = matrix.take(np.array([j])).dot(np.ones(1))
        column -= column[weights.argmax()]
        variances[j] = (weights * (column - (weights * column).sum()) ** 2).sum()
    return variances
