"""The fullest columns' rows of a Hessian that does not change along a path.

In text and the like, a few hundred columns hold most of the entries. Their rows of the Hessian
are quicker to read than they are, and only a new column's entries in them are ever computed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._runtime.native import PANEL
from tmap._runtime.types import Indices

if TYPE_CHECKING:
    from tmap._matrix.rounded import RoundedHessian


class FullRows(NamedTuple):
    names: Indices  # the indices in A of all the columns in use
    full: Indices  # positions in `names`, of the columns with most entries first
    values: NDArray[np.float32]  # a row for each column; halved where that is a full one too
    scale: float

    @classmethod
    def of(cls, hessian: RoundedHessian, names: Indices, full: Indices, scale: float) -> FullRows:
        rows = cls(names, full, np.empty((len(names), len(full)), np.float32), scale)
        rows._fill(hessian, np.arange(len(names)))
        rows.values[full] *= 0.5
        return rows

    def carried(self, hessian: RoundedHessian, names: Indices) -> FullRows:
        """These rows for the columns `names`, with new columns' entries taken from `hessian`."""
        _, old, new = np.intersect1d(self.names, names, assume_unique=True, return_indices=True)
        sources, places = np.full(len(names), -1), np.full(len(self.names), -1)
        sources[new], places[old] = old, new
        full, values = places[self.full], self.values.take(sources, axis=0)
        if full.min(initial=0) < 0:
            full, values = full[full >= 0], values.compress(full >= 0, axis=1)
        rows = FullRows(names, full, values, self.scale)
        rows._fill(hessian, np.flatnonzero(sources < 0))
        return rows

    def _fill(self, hessian: RoundedHessian, columns: Indices) -> None:
        for first in range(0, len(self.full) if len(columns) else 0, PANEL):
            block = hessian.rows(self.full[first : first + PANEL], columns)
            self.values[columns, first : first + PANEL] = block.T / self.scale

    def leading(self) -> NDArray[np.float64]:
        """The first panel of rows, as `RoundedHessian.rows` would give it."""
        rows = np.array(self.values[:, :PANEL].T, np.float64, order="C")
        rows[:, self.full] *= 2
        return rows * self.scale
