"""The smooth term of a linear model in memory: loss(A x + offset + intercept)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tmap import _cost
from tmap._core import Hessian, Penalty
from tmap._dense import Dense
from tmap._design import Design, check_finite
from tmap._hessian import MatrixHessian, RowWeights
from tmap._losses import Loss
from tmap._matrix import Matrix
from tmap._packed import Packed, RoundedHessian
from tmap._runtime import Clock
from tmap._term import Curvature, Term
from tmap._types import Indices, Vector

PANEL = 32


class LinearCurvature(Curvature):
    """A'WA, with A's columns centred under W if there is an intercept."""

    def __init__(self, matrix: Matrix, weights: RowWeights, precise: bool) -> None:
        self.matrix, self.weights, self._precise = matrix, weights, precise
        self.size = matrix.n
        self.product_cost = 2 * _cost.product(matrix)
        self.rounded = isinstance(matrix, Packed) and matrix.roundable and not precise

    @cached_property
    def _rounded_hessian(self) -> RoundedHessian:
        assert isinstance(self.matrix, Packed)
        return RoundedHessian(self.matrix, self.weights.w, self.weights.centred)

    def _centre(self) -> Vector:
        if not self.weights.centred:
            return np.zeros(self.size)
        return self.matrix.means(self.weights.w)

    def diagonal(self) -> Vector:
        if self.rounded:
            return self._rounded_hessian.diagonal
        return self.matrix.squares(self.weights.w, self._centre())

    def hessian(self) -> Hessian:
        return self._rounded_hessian if self.rounded else MatrixHessian(self.matrix, self.weights)

    def take(self, positions: Indices) -> Curvature:
        return LinearCurvature(self.matrix.take(positions), self.weights, self._precise)

    def gram_cost(self, start: int) -> float:
        return _cost.gram(self.matrix, start, self._precise)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        if isinstance(self.matrix, Dense):
            return self._dense_gram(self.matrix, start, clock)
        if self.rounded:
            return self._packed_gram(start, clock), True
        return super().gram(start, clock)

    def _dense_gram(self, matrix: Dense, start: int, clock: Clock) -> tuple[Vector, bool]:
        w, centre = self.weights.w, self._centre()
        if not self._precise and _cost.rounding_pays(matrix):
            rows = matrix.gram(w, centre, start, False, clock)
            sizes = rows.diagonal(start) / w.max()
            if np.all((sizes > 1e-20) & (sizes < 1e30)):  # else float32 may have lost its range
                return rows, True
        return matrix.gram(w, centre, start, True, clock), False

    def _packed_gram(self, start: int, clock: Clock) -> Vector:
        """Each pair of columns is met once, with the fuller one dense and the other sparse."""
        assert isinstance(self.matrix, Packed)
        sizes = self.matrix.table["size"].sum(axis=0)[start:]
        order = np.concatenate([start + np.argsort(-sizes, kind="stable"), np.arange(start)])
        rows = np.zeros((self.size - start, self.size))
        for first in range(0, len(rows), PANEL):
            chosen, others = order[first : min(first + PANEL, len(rows))], order[first:]
            block = self._rounded_hessian.rows(chosen, others)
            fresh = len(rows) - first
            rows[(chosen - start)[:, None], others] = block
            rows[others[:fresh] - start, chosen[:, None]] = block[:, :fresh]
            if clock.expired():
                break
        return rows


class LinearTerm(Term):
    def __init__(
        self, design: Design, loss: Loss, offset: Vector | None, fit_intercept: bool
    ) -> None:
        self._design, self._loss, self._offset = design, loss, offset
        self._centred = fit_intercept
        self._whole = self._columns = design.matrix
        self.size, self.quadratic = self._whole.n, loss.quadratic
        self.opening_size = _cost.opening_size(self._whole)
        self.pass_cost = (
            _cost.product(self._whole) + _cost.ROW * self._whole.m + _cost.COLUMN * self.size
        )
        self._intercept = np.zeros(loss.classes)

    @property
    def passes(self) -> float:
        return self._whole.tally.entries / max(self._whole.entries, 1)

    def restrict(self, columns: Indices | None) -> None:
        self._columns = self._whole  # lets go of packed columns that may be replaced
        if columns is not None:
            self._columns = self._design.select(columns)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        self._z = self._columns.dot(x)
        if self._offset is not None:
            self._z += self._offset
        if self._centred:
            self._add_to_classes(self._z, self._intercept)
        value, slopes = self._derivatives()
        gradient = self._whole.tdot(slopes)
        if not math.isfinite(gradient.sum()):
            check_finite(self._whole)
        return value, gradient

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        for y in trials:
            self._dz = self._columns.dot(y - x)
            if self._centred:
                self._intercept_step = -self._weights.mean(self._dz)
                self._add_to_classes(self._dz, self._intercept_step)
            yield self._loss.change(self._z, self._dz)

    def advance(self) -> tuple[float, Vector]:
        self._z += self._dz
        if self._centred:
            self._intercept += self._intercept_step
        value, slopes = self._derivatives()
        return value, self._columns.tdot(slopes)

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        weights = earlier.weights if isinstance(earlier, LinearCurvature) else self._weights
        return LinearCurvature(self._columns, weights, precise)

    def gap(self, penalty: Penalty, x: Vector, gradient: Vector) -> float | None:
        if not self._loss.has_gap or (scale := penalty.dual_scale(gradient)) == 0:
            return None
        return max(0.0, self._loss.gap(self._z, scale) + penalty.gap(x, gradient, scale))

    def _add_to_classes(self, z: Vector, constants: Vector) -> None:
        z.reshape(len(constants), -1)[...] += constants[:, None]

    def _derivatives(self) -> tuple[float, Vector]:
        if self._centred:
            return self._fit_intercept()
        value, slopes, self._weights = self._loss.derivatives(self._z, False)
        return value, slopes

    def _fit_intercept(self) -> tuple[float, Vector]:
        """Newton's method on the intercept alone; returns the loss and its slopes there."""
        loss, classes = self._loss, self._loss.classes
        for attempt in range(4 if loss.quadratic else 1200):
            value, slopes, self._weights = loss.derivatives(self._z, True)
            sums = slopes.reshape(classes, -1).sum(axis=1)
            step = -self._weights.solve(sums)
            size, decrease = float(np.abs(step).max()), -0.5 * float((sums * step).sum())
            if loss.quadratic:
                settled = decrease <= 0.01 * value or attempt == 3
            else:
                settled = size <= 1e-8
                # These losses are generalised self-concordant, so the shortened step descends.
                step *= math.log1p(size) / size if size > 0.1 else 1
            if not math.isfinite(size):
                break
            before = self._intercept
            self._intercept = before + step
            self._add_to_classes(self._z, step)
            if settled:
                # So short a step changes the slopes linearly, to within rounding error.
                value -= decrease
                self._weights.add_times(step, slopes)
                rounding = (self._intercept - before) - step
                sums = slopes.reshape(classes, -1).sum(axis=1) + self._weights.total * rounding
                break
        self.intercept_slope = float(np.abs(sums).max())
        self.intercept = (
            float(self._intercept[0]) if classes == 1 else self._intercept - self._intercept.mean()
        )
        return value, slopes
