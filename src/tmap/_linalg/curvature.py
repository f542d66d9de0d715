"""All that a Newton step knows of the Hessian."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tmap._core import Hessian
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector


class Curvature(ABC):
    """The Hessian of f at one point, on some coordinates. Costs are as in `_runtime.cost`."""

    size: int
    product_cost: float
    rounded = False  # whether `hessian` is only good to single precision
    sampled = False  # whether `gram` was estimated from some of the rows
    extensible = True  # whether `gram` takes a start other than zero

    @abstractmethod
    def diagonal(self) -> Vector:
        """The diagonal, or an estimate that is not negative."""

    @abstractmethod
    def hessian(self) -> Hessian: ...

    @abstractmethod
    def take(self, positions: Indices) -> Curvature: ...

    def reach(self) -> Vector | None:
        """The most that a unit change of each coordinate moves any row's predictor, if known."""
        return None

    def recall(self, kept: Any, names: Indices) -> Any:
        """Use what was kept of the same weights on other columns, and return what to keep."""
        return None

    def approximation(self, diagonal: Vector, expected_steps: float) -> tuple[Vector, Vector]:
        """(d, V) with H near diag(d) + V'V, to precondition a solve of about so many CG steps."""
        return diagonal, np.empty((0, self.size))

    def gram_cost(self, start: int) -> float:
        return (self.size - start) * (0.75 * self.product_cost + _cost.PYTHON_CALL / 4)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        """Rows `start:`, valid up to the diagonal, and whether they were rounded to float32."""
        hessian = self.hessian()
        rows = np.zeros((self.size - start, self.size))
        for i, row in enumerate(rows):
            row[start + i] = 1
            if not clock.expired():
                row[:] = hessian.dot(row)
        return rows, self.rounded


class GivenCurvature(Curvature):
    """An operator and its diagonal, for CG alone."""

    def __init__(self, hessian: Hessian, diagonal: Vector, product_cost: float) -> None:
        self._hessian, self._diagonal = hessian, diagonal
        self.size, self.product_cost = len(diagonal), product_cost

    def diagonal(self) -> Vector:
        return self._diagonal

    def hessian(self) -> Hessian:
        return self._hessian

    def take(self, positions: Indices) -> Curvature:
        raise NotImplementedError


def positive(diagonal: Vector) -> Vector:
    """A coordinate with no curvature gets so little that it moves as far as it can."""
    return np.where(diagonal > 0, diagonal, 1e-30 * (diagonal.max() or 1.0))
