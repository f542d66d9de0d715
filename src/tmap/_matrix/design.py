"""Keeps fast copies of the columns in use."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._matrix.matrix import BlockDiagonal, Matrix, places_by_owner
from tmap._runtime.types import Indices


class Design:
    """A matrix, and a cache of its columns in the layout that is quickest to multiply.

    Past the cache's budget, columns are read in place.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._cache: Any = None
        self._cached_bytes = 0
        self._slots: NDArray[np.int32] | None = None

    def select(self, columns: Indices) -> Matrix:
        slots = self._packed(columns, False)
        return self.matrix.take(columns) if slots is None else self._cache.take(slots)

    def holds_all(self) -> bool:
        """Whether no column needs packing."""
        return not self.matrix.worth_packing(1)

    def in_row_blocks(self, columns: Indices, lasting: bool) -> tuple[Matrix | None, Indices]:
        """A RowBlockMatrix that has these columns, if one can be had, and where it has them.

        A `lasting` copy is laid out for many sweeps, and any other for products.
        """
        distinct, positions = np.unique(columns, return_inverse=True)
        if (slots := self._packed(distinct, lasting)) is not None:
            return self._cache, slots[positions]
        return self.matrix if self.matrix.in_row_blocks else None, columns

    def _packed(self, columns: Indices, in_row_blocks: bool) -> Indices | None:
        """Where the cache holds the columns; None if they are to be read in place."""
        if not (len(columns) and self.matrix.worth_packing(len(columns))):
            return None
        if self._slots is None:
            self._slots = np.full(self.matrix.n, -1, np.int32)
        missing = columns[self._slots[columns] < 0]
        if len(missing) and not self._add(np.sort(missing), self._slots, in_row_blocks):
            if self._cache is None or self._cache.n == len(columns) - len(missing):
                return None
            self._cache, self._cached_bytes, self._slots = None, 0, None
            return self._packed(columns, in_row_blocks)
        return self._slots[columns].astype(np.int64)

    def _add(self, columns: Indices, slots: NDArray[np.int32], in_row_blocks: bool) -> bool:
        """Pack the columns, if they fit the budget."""
        nbytes, pack = self.matrix.packing(columns, in_row_blocks)
        if self._cached_bytes + nbytes > self.matrix.packing_budget:
            return False
        self._cache = pack() if self._cache is None else self._cache.joined(pack())
        self._cached_bytes += nbytes
        slots[columns] = np.arange(self._cache.n - len(columns), self._cache.n)
        return True


class ClassDesign(Design):
    """One copy of A for each class. Coordinate j is feature j // classes of class j % classes."""

    def __init__(self, design: Design, classes: int) -> None:
        self._features, self._classes = design, classes
        owners = np.tile(np.arange(classes), design.matrix.n)
        self.matrix = BlockDiagonal([design.matrix] * classes, owners, repeated=True)

    def select(self, columns: Indices) -> Matrix:
        features, owners = np.divmod(columns, self._classes)
        firsts = features[:: self._classes]
        rows = self._classes * firsts[:, None] + np.arange(self._classes)
        if len(columns) and np.array_equal(rows.ravel(), columns):
            return BlockDiagonal.repeating(self._features.select(firsts), self._classes)
        distinct, positions = np.unique(features, return_inverse=True)
        shared = self._features.select(distinct)
        blocks = [shared.take(positions[own]) for own in places_by_owner(owners, self._classes)]
        return BlockDiagonal(blocks, owners, source=(shared, positions))
