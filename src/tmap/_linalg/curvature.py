"""All that a Newton step knows of the Hessian."""

from __future__ import annotations

from abc import ABC, abstractmethod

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
