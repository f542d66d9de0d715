"""What kkt divides by on a coordinate that has no l1 term.

A gradient entry has the units of its column times those of the target, so no one number can judge
all entries. Each is held to its column's spread times the size of the residual. Its kkt is then
the correlation between the two, and the square of that is the share of the remaining loss that
the coordinate could still remove.
"""

from __future__ import annotations

import math

import numpy as np

from tmap._core import Penalty
from tmap._input.penalty import LOWER, without_l1
from tmap._runtime.types import Vector
from tmap._terms.term import Term

# The rounding error of a gradient entry, as a share of the terms that it is made from.
ROUNDING = 3e-14
CANCELLED = 0.03  # the weight in that of the predictor's terms, whose errors are independent
# A penalty too small to be told from rounding error at this tolerance sets no other's unit.
USUAL_TOL = 1e-6
FLAT = 1e-14  # a spread below this share of its column's norm is the rounding error of the mean


class Units:
    def __init__(self, term: Term, tol: float) -> None:
        self._term, self._tol = term, min(tol, USUAL_TOL)
        self._predictor = 0.0  # the largest yet, so that a solution of zero can be reached
        self.by_rounding = False  # whether rounding error set any of the last units

    def measured(self, penalty: Penalty, x: Vector, gradient: Vector) -> Penalty:
        """`penalty` with the units of x, the point last evaluated.

        A constant column that f is blind to is held at zero, or it would run off on rounding error.
        """
        columns = np.flatnonzero(without_l1(penalty) | (x != 0))
        spreads, norms, curvatures, residual, predictor = self._term.scales(columns)
        self._predictor = max(self._predictor, predictor)
        summed = self._predictor + CANCELLED * _length(norms * x[columns])
        noise = ROUNDING * (curvatures * summed + norms * residual)
        blind = (curvatures < FLAT * norms) & (np.abs(gradient[columns]) <= noise)
        blind &= x[columns] == 0
        own, table = residual * spreads, penalty.table
        if blind.any():
            table = np.broadcast_to(table, (len(x), 4)).copy()
            table[columns[blind], LOWER:] = 0
        # Terms that cancel show collinear columns, where a small gradient can hide a large gain.
        if predictor + residual:
            own /= max(1.0, _length(spreads * x[columns]) / (predictor + residual))
        if self._tol:
            self.by_rounding = bool((noise > self._tol * own)[~blind].any())
            own = np.fmax(own, noise / self._tol)
        own = np.fmin(own, np.fmax(penalty.unit, noise / USUAL_TOL))
        units = np.full(len(x), penalty.unit)
        units[columns] = np.where((own > 0) & (own < math.inf), own, penalty.unit)
        return penalty.like(penalty.gamma, table, penalty.unit, units)


def _length(v: Vector) -> float:
    return math.sqrt((v * v).sum())
