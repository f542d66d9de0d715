"""Least squares on tall dense data as a quadratic in x, so that a path reads the data only once."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tmap._core import Hessian, Penalty
from tmap._input.penalty import WEIGHT
from tmap._linalg.curvature import Curvature
from tmap._linalg.hessian import FunctionHessian
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.dense import DenseColumns
from tmap._matrix.tiled import Tiled
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Indices, Vector
from tmap._terms.term import Scales, Summary


class GramCurvature(Curvature):
    def __init__(self, gram: Vector, columns: Indices) -> None:
        self._gram, self._columns, self.size = gram, columns, len(columns)
        self.product_cost = _cost.PYTHON_CALL + _cost.DENSE_ENTRY * self.size * len(gram)

    def diagonal(self) -> Vector:
        return self._gram.diagonal()[self._columns]

    def hessian(self) -> Hessian:
        block = DenseColumns.of(self._gram.T, 1).take(self._columns)
        return FunctionHessian(lambda v: block.dot(v)[self._columns], self.size)

    def take(self, positions: Indices) -> Curvature:
        return GramCurvature(self._gram, self._columns[positions])

    def gram_cost(self, start: int) -> float:
        return 0.0

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        return self._gram[self._columns[start:]].take(self._columns, axis=1), False


class GramTerm(Summary):
    """f(0) + g(0)'x + x'Gx / 2, with G formed in double precision."""

    quadratic = True

    def __init__(
        self,
        matrix: Tiled,
        weights: RowWeights,
        at_zero: tuple[float, Vector, float],
        clock: Clock,
    ) -> None:
        """`at_zero` is the value, the gradient and the intercept there."""
        self._value, self._slope, self._intercept = at_zero
        self._matrix, self._weights, self._total_weight = matrix, weights, weights.total
        self._means = matrix.means(weights.w) if weights.centred else np.zeros(matrix.n)
        lower = np.tril(matrix.gram(weights.w, self._means, 0, True, clock))
        self._gram = lower + np.tril(lower, -1).T
        self._whole = DenseColumns.of(self._gram.T, matrix.threads)
        self.size = self.opening_size = matrix.n
        self.pass_cost = 0.0

    @property
    def passes(self) -> float:
        return self._matrix.tally.entries / self._matrix.tally.whole

    def restrict(self, columns: Indices | None) -> None:
        self._columns = np.arange(self.size) if columns is None else columns
        self._block = self._whole.take(self._columns)

    def evaluate(self, x: Vector, penalty: Penalty | None = None) -> tuple[float, Vector]:
        self._gradient = gradient = self._slope + self._block.dot(x)
        self.intercept = self._intercept - dot(self._means[self._columns], x)
        self._reached = self._value + 0.5 * dot(x, (self._slope + gradient)[self._columns])
        return self._reached, gradient

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        for self._trial in trials:
            step = self._trial - x
            yield dot(step, (self._gradient + 0.5 * self._block.dot(step))[self._columns])

    def advance(self) -> tuple[float, Vector]:
        value, gradient = self.evaluate(self._trial)
        return value, gradient[self._columns]

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        return GramCurvature(self._gram, self._columns)

    @cached_property
    def _moments(self) -> tuple[Vector, Vector]:
        """The columns' means, and their sums of squares about those."""
        means = self._matrix.means(self._weights.w)
        return means, self._matrix.squares(self._weights.w, means)

    def scales(self, columns: Indices) -> Scales:
        means, variation = (moment[columns] for moment in self._moments)
        level, predictor = self._total_weight * means**2, 2 * abs(self._value - self._reached)
        return Scales.of(variation, level, self._weights.centred, self._reached, predictor)

    def kkt_error(self, x: Vector, penalty: Penalty) -> float:
        spreads, means = np.sqrt(self._gram.diagonal()), np.abs(self._means)
        norms = spreads + means * np.sqrt(self._total_weight)
        # Eight times the random walk of a sum's rounding errors, all taken at their largest.
        roundings = 4 * np.finfo(float).eps * np.sqrt(self._matrix.m + self.size)
        errors = roundings * (spreads * dot(spreads, np.abs(x)) + norms * np.sqrt(2 * self._value))
        intercept = abs(self._intercept) + dot(means, np.abs(x))
        l1 = penalty.gamma * penalty.table[:, WEIGHT]
        units = np.where(l1 > 0, l1, penalty.unit if penalty.units is None else penalty.units)
        of_intercept = roundings * self._total_weight * intercept / penalty.unit
        return float(max((errors / units).max(), of_intercept))
