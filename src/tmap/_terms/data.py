"""A matrix in memory, and what the solves on it share whatever their targets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tmap._matrix.full_gram import FullGram
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import Moments, weighted_moments
from tmap._runtime.native import Clock
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Vector


@dataclass
class Data:
    matrix: Matrix
    weights: Vector
    centred: bool  # whether there is an intercept
    clock: Clock
    needs_moments: bool  # else a solve makes do with what its first pass can find

    @remembered
    def moments(self) -> Moments:
        return weighted_moments(self.matrix, self.weights)

    @remembered
    def full_gram(self) -> FullGram:
        return FullGram(self.matrix, self.weights, self.centred, self.clock)

    def full_gram_pays(self, passes: int) -> bool:
        return self.matrix.unshifted()[0].full_gram_pays(passes)

    @property
    def in_row_blocks(self) -> bool:
        """Whether the columns in use can be read a block of rows at a time."""
        stored = self.matrix.unshifted()[0]
        return stored.in_row_blocks or stored.worth_packing(1)

    @remembered
    def column_sizes(self) -> tuple[Vector | None, Vector | None, Vector]:
        """Means and spreads where they are needed, and the rows' weights that they are under."""
        if self.needs_moments:
            return self.moments.means, np.sqrt(self.moments.variances), self.weights
        return self.matrix.means(self.weights) if self.centred else None, None, self.weights
