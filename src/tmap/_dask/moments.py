"""Weighted products of columns, in a form that adds up over blocks.

They are taken about a centre that the client sends, near the columns' means. A block first centres
on its own means, and then adds their distance, so no digits are lost when means are huge beside
the spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tmap._linalg.row_weights import RowWeights
from tmap._matrix.matrix import Matrix
from tmap._runtime.types import Indices, Vector

CANCELLED = 1e-14  # the share of a sum of squares that is lost in rounding error


class Spread(NamedTuple):
    """Sums of the weights, of each column's deviations and of their squares."""

    totals: Vector
    deviations: Vector
    squares: Vector

    @classmethod
    def of(cls, totals: Vector, distances: Vector, squares: Vector) -> Spread:
        """From the squares about means that are at these distances from the centre."""
        return cls(totals, totals * distances, squares + totals * distances * distances)

    def about_means(self, centre: Vector) -> tuple[Vector, Vector]:
        """The means, and the squares about them."""
        distances = self.deviations / np.maximum(self.totals, 1e-300)
        squares = self.squares - self.deviations * distances
        return centre + distances, np.where(squares < CANCELLED * self.squares, 0, squares)


class Border(NamedTuple):
    """The Hessian among the intercepts, and between each column and them."""

    intercepts: Vector
    coupling: Vector

    @classmethod
    def of(cls, matrix: Matrix, weights: RowWeights, owners: Indices, centre: Vector) -> Border:
        intercepts = weights.of_intercepts()
        coupling = -centre[:, None] * intercepts[owners]
        for unit, column in zip(np.eye(len(intercepts)), coupling.T, strict=True):
            weighted = np.zeros(matrix.m)
            weights.add_times(unit, weighted)
            column += matrix.tdot(weighted)
        return cls(intercepts, coupling)


class Gram(NamedTuple):
    """The last rows of a Gram matrix, valid up to the diagonal."""

    products: Vector
    rounded: float  # blocks that used float32
    border: Border | None  # if there is an intercept
