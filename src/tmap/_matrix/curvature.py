"""The Hessian A'WA of a linear model. With an intercept, A's columns are centred under W."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from tmap._core import Hessian
from tmap._linalg.hessian import MatrixHessian, RowWeights
from tmap._linalg.preconditioner import partial_cholesky
from tmap._matrix.matrix import Matrix, Shifted
from tmap._matrix.packed import Packed
from tmap._matrix.rounded import RoundedHessian
from tmap._matrix.tiled import Tiled
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector
from tmap._terms.term import Curvature

PANEL = 32


def linear_curvature(matrix: Matrix, weights: RowWeights, precise: bool) -> LinearCurvature:
    inner, shifts = (matrix.inner, matrix.shifts) if isinstance(matrix, Shifted) else (matrix, 0.0)
    if isinstance(inner, Packed) and inner.roundable and not precise:
        rounded = PackedCurvature(matrix, weights, precise, inner, shifts)
        if rounded.keeps_its_digits():
            return rounded
    if isinstance(inner, Tiled):
        return TiledCurvature(matrix, weights, precise, inner, shifts)
    return LinearCurvature(matrix, weights, precise)


class LinearCurvature(Curvature):
    def __init__(self, matrix: Matrix, weights: RowWeights, precise: bool) -> None:
        self.matrix, self.weights, self._precise = matrix, weights, precise
        self.size = matrix.n
        self.product_cost = 2 * _cost.product(matrix) + (not self.rounded) * _cost.ROW * matrix.m

    def _centre(self) -> Vector:
        return self.matrix.means(self.weights.w) if self.weights.centred else np.zeros(self.size)

    def diagonal(self) -> Vector:
        return self.matrix.squares(self.weights.w, self._centre())

    def hessian(self) -> Hessian:
        return MatrixHessian(self.matrix, self.weights)

    def take(self, positions: Indices) -> Curvature:
        return linear_curvature(self.matrix.take(positions), self.weights, self._precise)


class TiledCurvature(LinearCurvature):
    """`matrix` is `inner` plus `shifts`."""

    def __init__(
        self,
        matrix: Matrix,
        weights: RowWeights,
        precise: bool,
        inner: Tiled,
        shifts: Vector | float,
    ) -> None:
        super().__init__(matrix, weights, precise)
        self._inner, self._shifts = inner, shifts

    def gram_cost(self, start: int) -> float:
        tiled = _cost.tiled_gram(self._inner, start, self._precise)
        return min(tiled, super().gram_cost(start))

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        if super().gram_cost(start) < _cost.tiled_gram(self._inner, start, self._precise):
            return super().gram(start, clock)
        w, centre = self.weights.w, self._centre() - self._shifts
        if not self._precise and _cost.rounding_pays(self._inner):
            rows = self._inner.gram(w, centre, start, False, clock)
            sizes = rows.diagonal(start) / w.max()
            if np.all((sizes > 1e-20) & (sizes < 1e30)):  # else float32 may have lost its range
                return rows, True
        return self._inner.gram(w, centre, start, True, clock), False


class PackedCurvature(TiledCurvature):
    rounded = True
    _inner: Packed

    @cached_property
    def _hessian(self) -> RoundedHessian:
        return RoundedHessian(self._inner, self._shifts, self.weights.w, self.weights.centred)

    def diagonal(self) -> Vector:
        return self._hessian.variation + self._hessian.means**2

    def hessian(self) -> Hessian:
        return self._hessian

    def keeps_its_digits(self) -> bool:
        """A full column is rounded less its mean, which rows of little weight may have set."""
        shifts = self._inner.facts[0]
        return not shifts.any() or bool(np.all(self._hessian.squares <= 1e3 * self.diagonal()))

    def reach(self) -> Vector:
        return self._inner.facts[1]

    def _fullest_first(self, start: int) -> Indices:
        sizes = self._inner.table["size"][:, start:].sum(axis=0)
        return start + np.argsort(-sizes, kind="stable")

    def approximation(self, diagonal: Vector, expected_steps: float) -> tuple[Vector, Vector]:
        """The means, and for a long solve what the fullest columns explain of the others."""
        hessian = self._hessian
        rest = np.where(hessian.variation > 0, hessian.variation, 0.01 * diagonal)
        vectors = np.empty((0, self.size)) if self.weights.centred else hessian.means[None]
        if not _cost.deflation_pays(self._inner, PANEL, expected_steps):
            return rest, vectors
        pivots = self._fullest_first(0)[:PANEL]
        rows = hessian.rows(pivots, np.arange(self.size))
        partial_cholesky(rows, pivots, rest)
        rest = np.maximum(rest - np.einsum("ij,ij->j", rows, rows), 0.01 * rest)
        return rest, np.concatenate([vectors, rows])

    def gram_cost(self, start: int) -> float:
        return min(_cost.packed_gram(self._inner, start, PANEL), super().gram_cost(start))

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        """Each pair of columns is met once, with the fuller one made dense."""
        if super().gram_cost(start) < _cost.packed_gram(self._inner, start, PANEL):
            return super().gram(start, clock)
        order = np.concatenate([self._fullest_first(start), np.arange(start)])
        rows, means = np.zeros((self.size - start, self.size)), self._hessian.means
        for first in range(0, len(rows), PANEL):
            chosen, others = order[first : min(first + PANEL, len(rows))], order[first:]
            block = self._hessian.rows(chosen, others) + np.outer(means[chosen], means[others])
            fresh = len(rows) - first
            rows[(chosen - start)[:, None], others] = block
            rows[others[:fresh] - start, chosen[:, None]] = block[:, :fresh]
            if clock.expired():
                break
        return rows, True
