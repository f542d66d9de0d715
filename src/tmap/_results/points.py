"""Consecutive points of a path, with only their nonzeros stored."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._matrix.matrix import Matrix
from tmap._results.result import Result, Status
from tmap._runtime.types import Indices, Vector

HELD_ENTRIES = 1 << 20  # of the predictors that are held at once


class Points(NamedTuple):
    """Points of a path. `indices` are into a flattened x, for one point after another."""

    sizes: Indices  # each point's count of nonzeros
    indices: Indices
    values: NDArray[Any]
    intercepts: NDArray[Any]  # with a column for each class
    kkt: Vector
    nit: Indices
    success: NDArray[np.bool_]
    statuses: Indices
    # NaN unless they were asked for. An excess is the loss above that of a perfect fit.
    objectives: Vector
    excess: Vector
    null_excess: Vector  # with x at zero

    @classmethod
    def one(cls, result: Result, good: bool, excess: float, null_excess: float) -> Points:
        indices = np.flatnonzero(result.x)
        sizes, values = np.array([len(indices)]), result.x.ravel()[indices]
        scalars = result.kkt, result.nit, good, int(result.status), result.fun, excess, null_excess
        rest = [np.array([scalar]) for scalar in scalars]
        return cls(sizes, indices, values, np.atleast_2d(result.intercept) + 0.0, *rest)

    @classmethod
    def joined(cls, batches: Sequence[Points]) -> Points:
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    @classmethod
    def side_by_side(cls, paths: Sequence[Points]) -> Points:
        """The same gammas for several targets, each of which becomes a column of x."""
        if len(paths) == 1:
            return paths[0]
        order = np.argsort(np.concatenate([path.rows() for path in paths]), kind="stable")
        indices = [len(paths) * path.indices + target for target, path in enumerate(paths)]
        sizes, _, values, intercepts, kkt, nit, success, statuses, *sums = zip(*paths, strict=True)
        return cls(
            np.sum(sizes, 0), np.concatenate(indices)[order], np.concatenate(values)[order],
            np.hstack(intercepts), np.max(kkt, 0), np.sum(nit, 0), np.all(success, 0),
            np.max(statuses, 0), *np.sum(sums, 1),
        )  # fmt: skip

    def between(self, first: int, last: int) -> Points:
        entries = slice(self.sizes[:first].sum(), self.sizes[:last].sum())
        rest: list[Any] = [field[first:last] for field in self[3:]]
        return Points(self.sizes[first:last], self.indices[entries], self.values[entries], *rest)

    def repeated(self, count: int) -> Points:
        """The one point that this holds, so many times."""
        return Points._make(np.tile(field, (count, 1)[: field.ndim]) for field in self)

    def rows(self) -> Indices:
        """The point that each nonzero belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def copies_at_end(self) -> int:
        """How many of the last points ran out of time, and only repeat the one before."""
        count, end = len(self.sizes), len(self.values)
        for last in range(count - 1, 0, -1):
            size = self.sizes[last]
            own, before = (
                slice(end - size, end),
                slice(end - size - self.sizes[last - 1], end - size),
            )
            if not (
                self.statuses[last] == Status.MAX_TIME
                and np.array_equal(self.indices[own], self.indices[before])
                and np.array_equal(self.values[own], self.values[before])
                and np.array_equal(self.intercepts[last], self.intercepts[last - 1])
            ):
                return count - 1 - last
            end -= size
        return count - 1

    def explained(self) -> Vector:
        """``1 - deviance / null_deviance`` at each point; zero if the null deviance is."""
        left, fitted = np.ones(len(self.sizes)), (self.sizes > 0) & (self.null_excess > 0)
        np.divide(np.maximum(self.excess, 0), self.null_excess, left, where=fitted)
        return 1 - left

    def within(self, most: int | None, shape: tuple[int, ...]) -> Points:
        """The points before the first that has more than `most` features."""
        if most is None or self.sizes.max(initial=0) <= most:
            return self
        over = feature_counts(self.sizes, self.indices, shape) > most
        return self.between(0, int(over.argmax())) if over.any() else self

    def dense(self, shape: tuple[int, ...]) -> Vector:
        """A row for each point, whose x has this shape."""
        coefs = np.zeros((len(self.sizes), *shape), self.values.dtype)
        coefs.reshape(len(coefs), -1)[self.rows(), self.indices] = self.values
        return coefs

    def at(self, point: int, shape: tuple[int, ...]) -> Vector:
        return self.between(point, point + 1).dense(shape)[0]

    def predictors(self, matrix: Matrix) -> Iterator[Vector]:
        """Linear predictors by point, class and row, for a few points at a time."""
        classes = self.intercepts.shape[1]
        count = max(1, HELD_ENTRIES // (classes * max(matrix.m, int(self.sizes.max()))))
        for first in range(0, len(self.sizes), count):
            some = self.between(first, first + count)
            features, owners = np.divmod(some.indices, classes)
            used = np.zeros(matrix.n, bool)
            used[features] = True
            columns = np.flatnonzero(used)
            x = np.zeros((len(some.sizes) * classes, len(columns)))
            x[some.rows() * classes + owners, (np.cumsum(used) - 1)[features]] = some.values
            z = matrix.take(columns).dot_many(x).reshape(-1, classes, matrix.m)
            z += some.intercepts[:, :, None]
            yield z


def feature_counts(sizes: Indices, indices: Indices, shape: tuple[int, ...]) -> Indices:
    """For each point, the number of rows of x that hold a nonzero."""
    if len(shape) == 1:
        return sizes.astype(np.int64)
    rows = np.repeat(np.arange(len(sizes)), sizes)
    pairs = np.unique(rows * shape[0] + indices // math.prod(shape[1:]))
    return np.bincount(pairs // shape[0], minlength=len(sizes))
