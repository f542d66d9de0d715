"""Consecutive points of a path, with only their nonzeros stored."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._runtime.types import Indices, Vector


class Points(NamedTuple):
    """`indices` are into a flattened x, and run through one point after another."""

    sizes: Indices  # each point's count of nonzeros
    indices: Indices
    values: Vector
    intercepts: Vector  # with a column for each class
    kkt: Vector
    nit: Indices
    success: NDArray[np.bool_]

    @classmethod
    def one(cls, x: Vector, intercept: float | Vector, kkt: float, nit: int, good: bool) -> Points:
        indices = np.flatnonzero(x)
        sizes, values = np.array([len(indices)]), x.ravel()[indices]
        rest = np.array([kkt]), np.array([nit], np.int64), np.array([good])
        return cls(sizes, indices, values, np.atleast_2d(intercept) + 0.0, *rest)

    @classmethod
    def joined(cls, batches: Sequence[Points]) -> Points:
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def between(self, first: int, last: int) -> Points:
        entries = slice(self.sizes[:first].sum(), self.sizes[:last].sum())
        rest: list[Any] = [field[first:last] for field in self[3:]]
        return Points(self.sizes[first:last], self.indices[entries], self.values[entries], *rest)

    def rows(self) -> Indices:
        """The point that each nonzero belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def dense(self, shape: tuple[int, ...]) -> Vector:
        """A row for each point, whose x has this shape."""
        coefs = np.zeros((len(self.sizes), *shape))
        coefs.reshape(len(coefs), -1)[self.rows(), self.indices] = self.values
        return coefs

    def at(self, point: int, shape: tuple[int, ...]) -> Vector:
        return self.between(point, point + 1).dense(shape)[0]
