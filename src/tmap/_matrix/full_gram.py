"""Least squares on tall data as a quadratic in x, so that many solves read the data only once."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from tmap._matrix.dense import DenseColumns, in_place
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import weighted_moments
from tmap._matrix.row_blocks import RowBlockMatrix
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

PANEL_TERMS = 392  # that a Gram entry sums in one run, before the runs are summed
HELD = 1 << 19  # entries of the targets that are copied at once


class AtZero(NamedTuple):
    """The loss at x = 0, with a row for each target."""

    slopes: Vector
    values: Vector
    intercepts: Vector


class FullGram:
    """The Gram matrix in double precision; of the centred columns, if there is an intercept."""

    def __init__(self, matrix: Matrix, weights: Vector, centred: bool, clock: Clock) -> None:
        self._data, self._weights, self.centred = matrix, weights, centred
        self.weight = float(weights.sum())
        self.means = matrix.means(weights) if centred else np.zeros(matrix.n)
        stored, shifts = matrix.unshifted()
        lower = np.tril(
            cast(RowBlockMatrix, stored).gram(weights, self.means - shifts, 0, True, clock)
        )
        self.products = lower + np.tril(lower, -1).T
        self.matrix = DenseColumns.of(self.products.T, matrix.threads)
        # Eight times the random walk of a sum's rounding errors, all taken at their largest: in a
        # product with the Gram matrix, and in one with the data.
        in_runs = min(matrix.m, PANEL_TERMS / 2 + matrix.m / PANEL_TERMS) + matrix.n
        self.roundings = 4 * np.finfo(float).eps * np.sqrt([in_runs, matrix.m])

    def at_zero(self, targets: Vector) -> AtZero:
        """`targets` has a column for each, and a type and a layout that the kernels read."""
        columns, weights = in_place(targets, self._data.threads), self._weights
        means, variances = weighted_moments(columns, weights)
        levels = means if self.centred else np.zeros(columns.n)
        values = 0.5 * self.weight * (variances + (means - levels) ** 2)
        slopes, together = np.empty((columns.n, len(self.products))), max(20, HELD // columns.m)
        for some in np.array_split(np.arange(columns.n), math.ceil(columns.n / together)):
            residuals = columns.take(some).written_out(levels[some], weights)
            slopes[some] = -self._data.tdot_many(residuals).T
            if self.centred:  # which removes the means' rounding errors
                sums = residuals.sum(axis=1)
                slopes[some] += np.outer(sums, self.means)
                levels[some] += sums / self.weight
        return AtZero(slopes, values, levels)
