"""Keeps the Gram matrix of the working set, computing only the rows that it lacks."""

from __future__ import annotations

import numpy as np

from tmap import _cost
from tmap._gram_solver import GramSolver
from tmap._runtime import Clock
from tmap._term import Curvature, Term
from tmap._types import Indices


class GramCache:
    """The Hessian at some earlier point, on `columns`."""

    def __init__(self, term: Term, threads: int) -> None:
        self._term, self._threads = term, threads
        self.clear()

    def clear(self) -> None:
        self.solver = GramSolver(self._threads)
        self.columns: Indices = np.empty(0, np.int64)
        self.rounded = False
        self._origin: Curvature | None = None

    def reusable(self, columns: Indices) -> Indices:
        """The positions held here of the leading columns of a new working set."""
        held = len(self.columns)
        if columns is self.columns or np.array_equal(columns[:held], self.columns):
            kept = np.arange(held)
        else:
            inside = np.zeros(self._term.size, bool)
            inside[columns] = True
            kept = np.flatnonzero(inside[self.columns])
        if not np.array_equal(self.columns[kept], columns[: len(kept)]):
            return kept[:0]
        if len(kept) < len(columns) and self._origin and not self._origin.extensible:
            return kept[:0]
        return kept

    def update(self, columns: Indices, kept: Indices, precise: bool, clock: Clock) -> None:
        """Cover `columns`, keeping the rows at `kept`. With none, move to the current point."""
        if len(kept) < self.solver.size:
            self.solver.keep(kept)
        if not len(kept):
            self._origin, self.rounded = None, False
        if len(kept) < len(columns):
            self._origin = self._term.curvature(precise, self._origin)
            rows, rounded = self._origin.gram(len(kept), clock)
            capacity = min(len(columns) + len(columns) // 4, self._term.size, _cost.GRAM_COLUMNS)
            self.solver.append(rows, capacity)
            self.rounded |= rounded
        self.columns = columns
