"""The Hessian A'WA of a linear model. With an intercept, A's columns are centred under W."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from tmap._core import Hessian
from tmap._linalg.curvature import Curvature
from tmap._linalg.intercepts import inverse_curvature, through_intercepts
from tmap._linalg.preconditioner import partial_cholesky
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.full_rows import FullRows
from tmap._matrix.sampling import sampled_gram
from tmap._runtime import cost as _cost
from tmap._runtime.native import PANEL, Clock
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Indices, Vector

if TYPE_CHECKING:
    from tmap._matrix.matrix import BlockDiagonal, Matrix, Shifted
    from tmap._matrix.rounded import Roundable, RoundedHessian
    from tmap._matrix.row_blocks import RowBlockMatrix

# A feature's classes can all move together with no change in the loss. Without this share of the
# diagonal, rounding can make that direction concave, and a step run off along it.
LEAST_CURVATURE = 1e-14


class LinearCurvature(Curvature):
    def __init__(self, matrix: Matrix, weights: RowWeights, precise: bool) -> None:
        self.matrix, self.weights, self._precise = matrix, weights, precise
        self.size = matrix.n
        self.product_cost = 2 * matrix.product_cost + (not self.rounded) * weights.cost

    def centre(self) -> Vector:
        return self.matrix.means(self.weights.w) if self.weights.centred else np.zeros(self.size)

    def diagonal(self) -> Vector:
        return self.matrix.squares(self.weights.w, self.centre())

    def hessian(self) -> Hessian:
        return self.matrix.hessian(self.weights)

    def take(self, positions: Indices) -> Curvature:
        return self.matrix.take(positions).curvature(self.weights, self._precise)


class RowBlockCurvature(LinearCurvature):
    """Of `inner`, or of `shifted` if that wraps it."""

    def __init__(
        self, inner: RowBlockMatrix, shifted: Shifted | None, weights: RowWeights, precise: bool
    ) -> None:
        super().__init__(shifted or inner, weights, precise)
        self._inner, self._shifts = inner, shifted.shifts if shifted else 0.0

    def _blocked_cost(self, start: int) -> float:
        cost = _cost.dense_gram(*self._inner.shape, start, self._precise)
        return cost if start else cost / self._sampled_runs()

    def _sampled_runs(self) -> int:
        """One run of rows in so many is enough. A matrix that will not last need not be exact."""
        if self._precise or self._inner.tally.uneven or not self.weights.fleeting:
            return 1
        return _cost.sampled_runs(*self._inner.shape)

    def gram_cost(self, start: int) -> float:
        return min(self._blocked_cost(start), super().gram_cost(start))

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        if super().gram_cost(start) < self._blocked_cost(start):
            return super().gram(start, clock)
        if start == 0 and (every := self._sampled_runs()) > 1:
            rows = sampled_gram(self._inner, self._shifts, self.weights, every, clock)
            if rows is not None and _within_float32(rows.diagonal(), self.weights):
                self.sampled, self.extensible = True, False
                return rows, True
            self._inner.tally.uneven = True
        w, centre = self.weights.w, self.centre() - self._shifts
        if not self._precise and _cost.rounding_pays(*self._inner.shape):
            rows = self._inner.gram(w, centre, start, False, clock)
            if _within_float32(rows.diagonal(start), self.weights):
                return rows, True
        return self._inner.gram(w, centre, start, True, clock), False


class CoupledCurvature(LinearCurvature):
    """For weights that are not diagonal. The columns' shifts are nothing to them."""

    def __init__(
        self, inner: RowBlockMatrix, shifted: Shifted | None, weights: RowWeights, precise: bool
    ) -> None:
        super().__init__(inner, weights, precise)
        self._inner = inner

    def gram_cost(self, start: int) -> float:
        return self._inner.coupled_gram_cost(self.weights, start)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        return self._inner.coupled_gram(self.weights, start, clock), False


class ClassCurvature(LinearCurvature):
    """For several classes, whose columns all come from one RowBlockMatrix."""

    extensible = False

    def __init__(self, matrix: BlockDiagonal, weights: RowWeights, precise: bool) -> None:
        super().__init__(matrix, weights, precise)
        assert matrix.source is not None
        source, self._features = matrix.source
        inner, self._shifts = source.unshifted()
        self._inner, self._owners = cast("RowBlockMatrix", inner), matrix.owners
        self._classes = matrix.m // source.m

    def gram_cost(self, start: int) -> float:
        kernel = self._inner.class_gram_cost(self._features, self._classes, self._precise)
        classes, cost = self._classes, kernel + self.product_cost + 2 * self._classes * self.size**2
        if self.weights.centred:  # the intercepts are eliminated
            cost += _cost.intercept_inverse(classes) + _cost.DENSE_ENTRY * self.size * classes**2
        return cost

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        weights, classes = self.weights, self._classes
        columns = self._features, self._owners, self.centre() - self._shifts[self._features]
        whole, rounded = self._inner.class_gram(*columns, weights, self._precise, clock)
        if rounded and not _within_float32(whole.diagonal(), weights):
            whole, rounded = self._inner.class_gram(*columns, weights, True, clock)
        np.fill_diagonal(whole, whole.diagonal() * (1 + LEAST_CURVATURE))
        rows = whole[classes + start :, classes:]
        if not weights.centred:
            return rows.copy(), rounded
        inverse = inverse_curvature(weights.of_intercepts())
        return rows - through_intercepts(whole[classes:, :classes], inverse, start), rounded


class PackedCurvature(RowBlockCurvature):
    rounded = True
    _inner: Roundable
    _kept: FullRows | None = None

    @remembered
    def _hessian(self) -> RoundedHessian:
        return self._inner.rounded_hessian(self._shifts, self.weights)

    def diagonal(self) -> Vector:
        return self._hessian.variation + self._hessian.means**2

    def hessian(self) -> Hessian:
        if (kept := self._kept) is None:
            return self._hessian
        w, means = self.weights.w, self._hessian.means
        return self._inner.split_hessian(w, kept.full, kept.values, kept.scale, means)

    def recall(self, kept: FullRows | None, names: Indices) -> FullRows | None:
        if kept is not None:
            kept = kept.carried(self._hessian, names)
        if kept is None or len(kept.full) < PANEL:
            sizes, order = np.asarray(self._inner.counts), self._fullest_first(0)
            full, scale = order[: _cost.full_columns(sizes[order], PANEL)], self.weights.w.max()
            kept = FullRows.of(self._hessian, names, full, scale) if len(full) else None
        self._kept = kept
        return kept

    def _sampled_runs(self) -> int:
        return 1  # a rare column would be missed

    def keeps_its_digits(self) -> bool:
        """A full column is rounded less its mean, which rows of little weight may have set."""
        shifts = self._inner.facts[0]
        return not shifts.any() or bool(np.all(self._hessian.squares <= 1e3 * self.diagonal()))

    def reach(self) -> Vector:
        return self._inner.facts[1]

    def _fullest_first(self, start: int) -> Indices:
        return start + np.argsort(-np.asarray(self._inner.counts)[start:], kind="stable")

    def approximation(self, diagonal: Vector, expected_steps: float) -> tuple[Vector, Vector]:
        """The means, and for a long solve what the fullest columns explain of the others."""
        hessian = self._hessian
        rest = np.where(hessian.variation > 0, hessian.variation, 0.01 * diagonal)
        vectors = np.empty((0, self.size)) if self.weights.centred else hessian.means[None]
        if not _cost.deflation_pays(self._inner.entries / self.size, PANEL, expected_steps):
            return rest, vectors
        kept = self._kept
        pivots = (self._fullest_first(0) if kept is None else kept.full)[:PANEL]
        rows = hessian.rows(pivots, np.arange(self.size)) if kept is None else kept.leading()
        partial_cholesky(rows, pivots, rest)
        rest = np.maximum(rest - np.einsum("ij,ij->j", rows, rows), 0.01 * rest)
        return rest, np.concatenate([vectors, rows])

    def _panels_cost(self, start: int) -> float:
        inner = self._inner
        return _cost.packed_gram(inner.entries, inner.n, start, PANEL) + 4 * inner.product_cost

    def gram_cost(self, start: int) -> float:
        return min(self._panels_cost(start), super().gram_cost(start))

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        """Each pair of columns is met once, with the fuller one made dense."""
        if super().gram_cost(start) < self._panels_cost(start):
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


def _within_float32(diagonal: Vector, weights: RowWeights) -> bool:
    sizes = diagonal / weights.w.max()
    return bool(np.all((sizes > 1e-20) & (sizes < 1e30)))
