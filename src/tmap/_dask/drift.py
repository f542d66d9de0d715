"""How the best intercepts move when a coefficient does."""

from __future__ import annotations

import numpy as np

from tmap._dask.moments import Border
from tmap._dask.tasks import Columns
from tmap._linalg.intercepts import inverse_curvature
from tmap._runtime.types import Indices, Vector


class Drift:
    """How intercepts follow x: each coefficient lowers its class's by a curvature-weighted mean.

    That is exact for one class. For several, a table of what else it moves is filled in whenever
    a round on the working set brings its rows, and may be out of date.
    """

    def __init__(self, means: Vector, table: Vector) -> None:
        self._means, self._table, self._classes = means, table, table.shape[1]

    @classmethod
    def none(cls, size: int, classes: int) -> Drift:
        return cls(np.zeros(size), np.zeros((size, classes)))

    def with_means(self, means: Vector) -> Drift:
        return Drift(means, self._table)

    def centred(self, columns: Indices) -> Columns:
        return Columns(columns, self._means[columns])

    def note(self, columns: Indices, border: Border) -> None:
        if self._classes == 1:
            return
        own = np.arange(len(columns)), columns % self._classes
        rows = np.einsum("jd,dc->jc", border.coupling, inverse_curvature(border.intercepts))
        rows[own] -= border.coupling[own] / border.intercepts.diagonal()[own[1]]
        self._table[columns] = np.where(np.isfinite(rows), rows, 0)

    def on(self, columns: Indices) -> Vector:
        """By how much each of these coefficients lowers each intercept."""
        rows = self._table[columns]
        rows[np.arange(len(columns)), columns % self._classes] += self._means[columns]
        return rows

    def corrected(self, gradient: Vector, slopes: Vector, columns: Indices) -> Vector:
        """The gradient, to first order, once intercepts with these slopes are at their best."""
        result = gradient - (self._means.reshape(-1, self._classes) * slopes).ravel()
        result[columns] -= np.einsum("jc,c->j", self._table[columns], slopes)
        return result
