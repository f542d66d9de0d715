"""What the baselines know of a problem. Every product goes through tmap's matrix layer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import expit

from benchmarks.problem import Problem, natural_residual, shrink
from tmap._input.matrices import as_matrix
from tmap._runtime.native import default_threads


@dataclass(frozen=True)
class Point:
    x: np.ndarray
    z: np.ndarray  # A x
    gradient: np.ndarray

    def residual(self, gamma: float) -> float:
        return natural_residual(self.x, self.gradient, gamma)

    def least_slopes(self, gamma: float) -> np.ndarray:
        """The shortest subgradient of the whole objective."""
        at_zero = shrink(self.gradient, gamma)
        return np.where(self.x != 0, self.gradient + gamma * np.sign(self.x), at_zero)

    def penalty_change(self, x: np.ndarray, gamma: float) -> float:
        return gamma * float(np.sum(abs(x) - abs(self.x)))


class HessianBlock(NamedTuple):
    """The Hessian on some columns, plus `shift` times the identity."""

    times: Callable[[np.ndarray], np.ndarray]  # by those columns of A
    transposed_times: Callable[[np.ndarray], np.ndarray]
    weights: np.ndarray
    shift: float

    def coupling(self, dz: np.ndarray) -> np.ndarray:
        """How the gradient on these columns answers a small change in A x."""
        return self.transposed_times(self.weights * dz)

    def __call__(self, v: np.ndarray) -> np.ndarray:
        return self.coupling(self.times(v)) + self.shift * v


class Objective:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._matrix = as_matrix(problem.A, default_threads())
        self.times, self.transposed_times = self._matrix.dot, self._matrix.tdot
        self.A, self.slopes = problem.A, problem.slopes

    def origin(self) -> Point:
        m, n = self._matrix.shape
        return self.at(np.zeros(n), np.zeros(m))

    def at(self, x: np.ndarray, z: np.ndarray) -> Point:
        return Point(x, z, self.transposed_times(self.slopes(z)))

    def smooth_change(self, z: np.ndarray, dz: np.ndarray) -> float:
        """f at z + dz less f at z, formed row by row.

        A difference of two totals is all rounding near a residual of 1e-9, where it would stall
        the baselines' linesearches. tmap avoids it, so they must too.
        """
        b = self._problem.b
        if self._problem.loss == "lasso":
            return float(dz @ (z - b + dz / 2))
        with np.errstate(all="ignore"):  # a wild trial gives infinity and is rejected
            rows = np.log1p(expit(-b * z) * np.expm1(-b * dz))
        return float(rows.mean()) if np.isfinite(rows).all() else np.inf

    def change(self, point: Point, x: np.ndarray, dz: np.ndarray, gamma: float) -> float:
        """The change in the whole objective from `point` to x."""
        return self.smooth_change(point.z, dz) + point.penalty_change(x, gamma)

    def row_curvatures(self, z: np.ndarray) -> np.ndarray:
        """The derivative of `slopes`."""
        return np.ones_like(z) if self._problem.loss == "lasso" else expit(z) * expit(-z) / z.size

    def hessian(self, z: np.ndarray, columns: np.ndarray, shift: float = 0.0) -> HessianBlock:
        part = self._matrix.take(columns)
        return HessianBlock(part.dot, part.tdot, self.row_curvatures(z), shift)

    def lipschitz(self) -> float:
        """A Lipschitz constant of the gradient."""
        m, n = self._matrix.shape
        outer = LinearOperator((m, m), lambda u: self.times(self.transposed_times(u)), dtype=float)
        start = self.times(np.random.default_rng(0).random(n))
        largest = 1.001 * eigsh(outer, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0]
        return largest if self._problem.loss == "lasso" else largest / (4 * m)
