"""What a pass over any matrix tells of its columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tmap._matrix.matrix import Matrix
from tmap._runtime.types import Indices, Vector


class NotFiniteError(ValueError):
    """A contains NaN or infinity. Callers catch this to name the table's column."""


def not_finite(matrix: Matrix) -> Indices:
    """The indices of the columns that hold NaN or infinity."""
    return np.flatnonzero(~np.isfinite(matrix.tdot(np.zeros(matrix.m))))


def check_finite(matrix: Matrix) -> None:
    """Called when a product was not finite, to tell bad entries from overflow."""
    if len(not_finite(matrix)):
        raise NotFiniteError("A contains NaN or infinity")


class Moments(NamedTuple):
    """The columns' weighted means and variances. A constant column's variance is exactly zero."""

    means: Vector
    variances: Vector


def weighted_moments(matrix: Matrix, weights: Vector) -> Moments:
    """The columns' `Moments`. For an operator this takes one product for each column."""
    weights = weights / weights.sum()
    means = matrix.tdot(weights)
    variances = matrix.squares(weights, means)
    # A mean is only good to its rounding error, so a variance near that is measured again.
    doubtful = (variances > 0) & (variances <= 1e-20 * means * means)
    for j in np.flatnonzero(doubtful | (not matrix.exact_squares)):
        column = matrix.take(np.array([j])).dot(np.ones(1))
        column -= column[weights.argmax()]
        variances[j] = (weights * (column - (weights * column).sum()) ** 2).sum()
    return Moments(means, variances)


def with_implicit_zeros(moments: Vector, w: Vector, centre: Vector) -> Vector:
    """Complete sums of (w * deviation^2, w, w > 0) over stored entries to a sum of squares."""
    squares, weight, count = moments.T
    # In a full column the missing weight is rounding error, which a huge mean would magnify.
    missing = np.where(count < np.count_nonzero(w), np.maximum(w.sum() - weight, 0), 0)
    return squares + missing * centre * centre
