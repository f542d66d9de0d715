"""Spares passes over a dense matrix by bounding how far its gradient can have moved.

A gradient entry is a'r. By Cauchy-Schwarz, it differs from its value at r0 by at most
||a - mean|| ||r - r0|| + |mean * sum(r - r0)|. A zero coefficient whose entry cannot have left its
interval is optimal, and adds exactly nothing to any certificate. Only the other columns are read.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from tmap._runtime import cost as _cost
from tmap._runtime.native import dot
from tmap._runtime.types import Indices, Vector

if TYPE_CHECKING:
    from tmap._matrix.dense import Dense
    from tmap._matrix.matrix import Matrix


class Screen:
    def __init__(self, matrix: Dense, slopes: Vector) -> None:
        self._matrix = matrix
        self.gradient, sums, squares = matrix.tdot_and_moments(slopes)
        self._means = np.abs(sums) / matrix.m
        # Every sum is allowed its worst rounding error, and squares that underflow.
        self._rounding = 4e-16 * matrix.m
        self._norms = np.sqrt(squares) + 1e-150
        self._spreads = np.sqrt(squares * (1 + self._rounding) - sums * sums / matrix.m) + 1e-150
        self._slopes = slopes

    def product(self, slopes: Vector, limits: Vector, known: Indices, packed: Matrix) -> Vector:
        """A'slopes, but for stale entries where it is below `limits`. `packed` is A[:, known]."""
        matrix, move = self._matrix, slopes - self._slopes
        drift = self._spreads * math.sqrt(dot(move, move)) + self._means * abs(move.sum())
        drift += self._norms * (self._rounding * math.sqrt(dot(self._slopes, self._slopes)))
        doubtful = ~(np.abs(self.gradient) + drift < limits)
        doubtful[known] = False
        columns = np.flatnonzero(doubtful)
        shares = len(columns) / matrix.n, packed.entries / matrix.entries
        if not _cost.screening_pays(*shares, matrix.by_column):
            self.gradient, self._slopes = matrix.tdot(slopes), slopes
            return self.gradient
        gradient = self.gradient.copy()
        gradient[columns] = matrix.take(columns).tdot(slopes)
        gradient[known] = packed.tdot(slopes)
        return gradient
