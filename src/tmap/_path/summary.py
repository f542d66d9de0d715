"""Least squares on tall data as a quadratic in x, so that many solves read the data only once."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from tmap._matrix.dense import DenseColumns
from tmap._matrix.matrix import Matrix
from tmap._matrix.tiled import Tiled
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

PANEL_TERMS = 392  # that a Gram entry sums in one run, before the runs are summed


class AtZero(NamedTuple):
    """The loss at x = 0, with a row for each target."""

    slopes: Vector
    values: Vector
    intercepts: Vector


class Summary:
    """The Gram matrix in double precision; of the centred columns, if there is an intercept."""

    def __init__(self, matrix: Matrix, weights: Vector, centred: bool, clock: Clock) -> None:
        self._matrix, self._weights, self._centred = matrix, weights, centred
        self.weight = float(weights.sum())
        self.means = matrix.means(weights) if centred else np.zeros(matrix.n)
        stored, shifts = matrix.unshifted()
        lower = np.tril(cast(Tiled, stored).gram(weights, self.means - shifts, 0, True, clock))
        self.gram = lower + np.tril(lower, -1).T
        self.whole = DenseColumns.of(self.gram.T, matrix.threads)
        # Eight times the random walk of a sum's rounding errors, all taken at their largest: in a
        # product with the Gram matrix, and in one with the data.
        in_runs = min(matrix.m, PANEL_TERMS / 2 + matrix.m / PANEL_TERMS) + matrix.n
        self.roundings = 4 * np.finfo(float).eps * np.sqrt([in_runs, matrix.m])

    def at_zero(self, targets: Vector) -> AtZero:
        """`targets` has a row for each, and is overwritten."""
        intercepts = np.zeros(len(targets))
        for _ in range(2 if self._centred else 0):  # the second round removes a rounding error
            level = np.einsum("ij,j->i", targets, self._weights) / self.weight
            targets -= level[:, None]
            intercepts += level
        values = 0.5 * np.einsum("ij,ij,j->i", targets, targets, self._weights)
        targets *= self._weights
        return AtZero(-self._matrix.tdot_many(targets).T.copy(), values, intercepts)
