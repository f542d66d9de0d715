"""The curvature of `solve_l1`'s smooth term: the user's `hvp`, or a quasi-Newton metric."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from tmap._core import Hessian
from tmap._linalg.curvature import Curvature
from tmap._linalg.hessian import FunctionHessian
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Indices, Vector
from tmap._terms.quasi_newton import QuasiNewton


class ProductCurvature(Curvature):
    """`multiply` works on all coordinates. `guess` is a diagonal of plausible shape and size."""

    extensible = False

    def __init__(
        self, multiply: Callable[[Vector], Vector], guess: Vector, columns: Indices
    ) -> None:
        self._multiply, self._guess = multiply, guess
        self._columns, self.size = columns, len(columns)
        self.product_cost = _cost.PYTHON_CALL + 200.0 * len(guess)

    def _times(self, v: Vector) -> Vector:
        whole = np.zeros(len(self._guess))
        whole[self._columns] = v
        product = self._multiply(whole)[self._columns]
        return product if np.isfinite(product).all() else self._guess[self._columns] * v

    def diagonal(self) -> Vector:
        """The guess, rescaled to the curvature along one fixed random direction."""
        guess = self._guess[self._columns]
        probe = np.random.default_rng(0).choice([-1.0, 1.0], self.size) / np.sqrt(guess)
        return guess * (abs(dot(probe, self._times(probe))) / self.size or 1.0)

    def hessian(self) -> Hessian:
        return FunctionHessian(self._times, self.size)

    def take(self, positions: Indices) -> Curvature:
        part = copy.copy(self)
        part._columns, part.size = self._columns[positions], len(positions)
        return part

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        return self._convex(super().gram(0, clock)[0]), False

    def _convex(self, hessian: Vector) -> Vector:
        """The Hessian with its negative eigenvalues turned positive."""
        sizes = np.abs(hessian.diagonal())
        if not sizes.all():
            sizes = np.where(sizes > 0, sizes, 1e-4 * self._guess[self._columns])
            np.fill_diagonal(hessian, np.copysign(sizes, hessian.diagonal()))
        scale = np.outer(np.sqrt(sizes), np.sqrt(sizes))
        scaled = (hessian + hessian.T) / (2 * scale)
        try:
            np.linalg.cholesky(scaled + 1e-12 * np.eye(self.size))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
            scaled = (vectors * np.abs(values)) @ vectors.T
        return scaled * scale


class QuasiNewtonCurvature(ProductCurvature):
    def __init__(self, metric: QuasiNewton, columns: Indices) -> None:
        super().__init__(metric.times, metric.base, columns)
        self._metric = metric
        self.product_cost = _cost.PYTHON_CALL + 40.0 * len(metric.base)

    def diagonal(self) -> Vector:
        return self._guess[self._columns]

    def gram_cost(self, start: int) -> float:
        return _cost.factor(self.size)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        return self._convex(self._metric.block(self._columns)), False
