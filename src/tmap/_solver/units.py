"""What kkt divides by on a coordinate that has no l1 term.

A gradient entry has the units of its column times those of the target, so no one number can judge
all entries. Each is held to its column's spread times the size of the residual. Its kkt is then
the correlation between the two, and the square of that is the share of the remaining loss that
the coordinate could still remove.
"""

from __future__ import annotations

import math

import numpy as np

from tmap._penalties.penalty import Penalty
from tmap._runtime.types import Indices, Vector
from tmap._solver.iterate import Iterate
from tmap._terms.term import Scales

# The rounding error of a gradient entry, as a share of the terms that it is made from.
ROUNDING = 3e-14
CANCELLED = 0.03  # the weight in that of the predictor's terms, whose errors are independent
# A penalty too small to be told from rounding error at this tolerance sets no other's unit.
USUAL_TOL = 1e-6


class Units:
    def __init__(self, tol: float) -> None:
        self._tol = min(tol, USUAL_TOL)
        self._last: tuple[Vector, Indices, Scales] | None = None
        self.by_rounding = False  # whether rounding error set any of the last units

    def scales(self, iterate: Iterate, columns: Indices) -> Scales:
        """They cost a pass or two, so the last are kept."""
        last, x = self._last, iterate.x
        if last is None or not (np.array_equal(last[0], x) and np.array_equal(last[1], columns)):
            self._last = last = x.copy(), columns, iterate.term.scales(columns)
        return last[2]

    def forget(self) -> None:
        self._last = None

    def measured(self, iterate: Iterate, penalty: Penalty) -> Penalty:
        """`penalty` with the units of the current point."""
        x = iterate.x
        columns = np.flatnonzero(penalty.without_l1() | (x != 0))
        spreads, _, _, residual, predictor = scales = self.scales(iterate, columns)
        own, noise = residual * spreads, rounding_error(scales, x[columns])
        # Terms that cancel show collinear columns, where a small gradient can hide a large gain.
        if predictor + residual:
            own /= max(1.0, _length(spreads * x[columns]) / (predictor + residual))
        if self._tol:
            self.by_rounding = bool((noise > self._tol * own).any())
            own = np.fmax(own, noise / self._tol)
        own = np.fmin(own, np.fmax(penalty.unit, noise / USUAL_TOL))
        units = np.full(len(x), penalty.unit)
        units[columns] = np.where((own > 0) & (own < math.inf), own, penalty.unit)
        return penalty.with_units(units)


def rounding_error(scales: Scales, x: Vector) -> Vector:
    """Of each gradient entry."""
    summed = scales.predictor + CANCELLED * _length(scales.norms * x)
    return ROUNDING * (scales.curvatures * summed + scales.norms * scales.residual)


def _length(v: Vector) -> float:
    return math.sqrt((v * v).sum())
