"""Spares passes over a dense matrix by bounding how far its gradient can have moved.

A gradient entry is a'r, so by Cauchy-Schwarz it is within ||a|| ||r - r0|| of its value at r0.
A zero coefficient whose entry cannot have left its interval is optimal, and adds exactly nothing
to any certificate. Only the other columns are read.
"""

from __future__ import annotations

import math

import numpy as np

from tmap import _cost
from tmap._dense import Dense
from tmap._matrix import Matrix
from tmap._runtime import dot
from tmap._types import Indices, Vector


class Screen:
    def __init__(self, matrix: Dense, slopes: Vector) -> None:
        self._matrix = matrix
        self.gradient, self._norms = matrix.tdot_and_norms(slopes)
        self._norms += 1e-150  # for entries whose squares underflow
        self._slopes = slopes

    def product(self, slopes: Vector, limits: Vector, known: Indices, packed: Matrix) -> Vector:
        """A'slopes, but for stale entries where it is below `limits`. `packed` is A[:, known]."""
        matrix, move = self._matrix, slopes - self._slopes
        rounding = 1e-15 * matrix.m * math.sqrt(dot(self._slopes, self._slopes)) + 1e-150
        radius = (1 + 1e-9) * math.sqrt(dot(move, move)) + rounding
        doubtful = ~(np.abs(self.gradient) + radius * self._norms < limits)
        doubtful[known] = False
        columns = np.flatnonzero(doubtful)
        if not _cost.screening_pays(matrix, len(columns), packed):
            self.gradient, self._slopes = matrix.tdot(slopes), slopes
            return self.gradient
        gradient = self.gradient.copy()
        gradient[columns] = matrix.take(columns).tdot(slopes)
        gradient[known] = packed.tdot(slopes)
        return gradient
