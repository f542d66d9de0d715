"""The curvature of several targets on one matrix: a single Gram matrix serves them all."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tmap._core import Hessian
from tmap._linalg.hessian import RepeatedHessian, padded
from tmap._linalg.row_weights import TaskWeights
from tmap._matrix.curvature import LinearCurvature
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector

if TYPE_CHECKING:
    from tmap._matrix.matrix import BlockDiagonal

LIKELY_STEPS = 20  # of CG, over which a new Gram matrix must pay


class NamedGram(NamedTuple):
    names: Indices  # of its features
    values: Vector  # `padded`


class TaskCurvature(LinearCurvature):
    def __init__(self, matrix: BlockDiagonal, weights: TaskWeights, precise: bool) -> None:
        super().__init__(matrix, weights, precise)
        assert matrix.source is not None
        source, self._features = matrix.source
        self._owners, self._tasks = matrix.owners, weights.tasks
        self._one, self._threads = source.curvature(weights.of_one, True), source.threads
        self._known: Vector | None = None
        self._repeated_cost = _cost.repeated_product(source.n, self._tasks)
        cost = self._repeated_cost + self._one.gram_cost(0) / LIKELY_STEPS
        self._by_data_cost, self.product_cost = self.product_cost, min(self.product_cost, cost)

    def centre(self) -> Vector:
        return self._one.centre()[self._features]

    def diagonal(self) -> Vector:
        own = self._one.diagonal() if self._known is None else self._known.diagonal()
        return own[self._features]

    def hessian(self) -> Hessian:
        if self._known is None and self.product_cost == self._by_data_cost:
            return super().hessian()
        return RepeatedHessian(
            self._gram(), self._features, self._owners, self._tasks, self._threads
        )

    def gram_cost(self, start: int) -> float:
        return self._one.gram_cost(0) + 8.0 * (self.size - start) * self.size

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        rows = self._gram().take(self._features[start:], axis=0).take(self._features, axis=1)
        rows *= self._owners[start:, None] == self._owners
        return rows, False

    def _gram(self, corner: Vector | None = None) -> Vector:
        """Of the features, given that of the first few."""
        if self._known is None:
            size, start = self._one.size, 0 if corner is None else len(corner)
            self._known = gram = padded(size, size)
            gram[:start, :start] = corner if start else 0
            if start < size:
                gram[start:, :size] = rows = np.tril(self._one.gram(start, Clock())[0], start)
                gram[:, start:size] += np.tril(rows, start - 1).T
        return self._known

    def recall(self, kept: Any, names: Indices) -> NamedGram | None:
        if self._repeated_cost > self._by_data_cost:
            return None
        own, corner = np.empty(self._one.size, np.int64), None
        own[self._features] = names // self._tasks
        if kept is not None and np.array_equal(kept.names, own):
            self._known = kept.values
        elif kept is not None:
            order = np.argsort(kept.names)
            places = order[np.searchsorted(kept.names[order], own) % len(order)]
            places = places[: np.append(kept.names[places] == own, False).argmin()]
            corner = kept.values[: len(places), : len(places)]
            if not np.array_equal(places, np.arange(len(places))):
                corner = kept.values.take(places, axis=0).take(places, axis=1)
        return NamedGram(own, self._gram(corner))
