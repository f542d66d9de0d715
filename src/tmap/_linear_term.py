"""The smooth term of a linear model in memory: loss(A x + offset + intercept)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tmap import _cost
from tmap._core import Penalty
from tmap._curvature import LinearCurvature, linear_curvature
from tmap._dense import Dense
from tmap._design import Design, check_finite
from tmap._losses import Loss
from tmap._screening import Screen
from tmap._term import MARGIN, Curvature, Term
from tmap._types import Indices, Vector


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
        self._screen: Screen | None = None
        self._started = False

    @property
    def passes(self) -> float:
        return self._whole.tally.entries / self._whole.tally.whole

    def restrict(self, columns: Indices | None) -> None:
        self._indices = columns
        self._columns = self._whole  # lets go of packed columns that may be replaced
        if columns is not None:
            self._columns = self._design.select(columns)

    def evaluate(self, x: Vector, penalty: Penalty | None = None) -> tuple[float, Vector]:
        z = self._columns.dot(x)
        if self._offset is not None:
            z += self._offset
        if self._centred:
            self._guess_intercept(z)
        self._z = z
        value, self._slopes = self._derivatives()
        return value, self._gradient(penalty)

    def _guess_intercept(self, z: Vector) -> None:
        """Keep the predictor's weighted mean where it was, or at first make it zero."""
        if not self._started and not z.any():
            self._intercept = np.zeros(self._loss.classes)
        else:
            if not self._started:
                self._z = np.zeros_like(z)
                self._weights = self._loss.derivatives(self._z, True)[2]
            self._intercept = self._weights.mean(self._z - z)
            self._add_to_classes(z, self._intercept)
        self._started = True

    def _gradient(self, penalty: Penalty | None) -> Vector:
        whole, slopes = self._whole, self._slopes
        if self._screen is not None and penalty is not None and self._indices is not None:
            limits = (1 - MARGIN) * penalty.gamma * penalty.table[:, 0]
            return self._screen.product(slopes, limits, self._indices, self._columns)
        if isinstance(whole, Dense) and whole.entries > _cost.FEW_ENTRIES:
            self._screen = Screen(whole, slopes)
            gradient = self._screen.gradient
        else:
            gradient = whole.tdot(slopes)
        if not math.isfinite(gradient.sum()):
            check_finite(whole)
        return gradient

    def regrade(self, gradient: Vector, penalty: Penalty) -> Vector:
        if self._screen is None or gradient is self._screen.gradient:
            return gradient
        return self._gradient(penalty)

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
        return linear_curvature(self._columns, weights, precise)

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
