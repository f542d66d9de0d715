"""The Hessian over all blocks: a Gram matrix in one round, or a round for each product."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from tmap._core import Hessian
from tmap._dask import tasks
from tmap._dask.block import Predictor
from tmap._dask.tasks import GramRequest, Moments
from tmap._dask.workers import Workers
from tmap._linalg.curvature import Curvature
from tmap._linalg.hessian import FunctionHessian
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Indices, Vector


class KnownGram:
    """The part of the Gram matrix at one point that has already come back."""

    def __init__(self) -> None:
        self.columns: Indices = np.empty(0, np.int64)
        self._matrix = np.empty((0, 0))
        self.rounded = False
        self.products_wanted = False  # whether the solver has turned to CG at this point

    def held(self, columns: Indices, precise: bool) -> Indices:
        return columns[np.isin(columns, self.columns) & (not (precise and self.rounded))]

    def on(self, columns: Indices) -> Vector:
        order = np.argsort(self.columns)
        positions = order[np.searchsorted(self.columns, columns, sorter=order)]
        return self._matrix[np.ix_(positions, positions)]

    def store(self, request: GramRequest, reply: Moments) -> None:
        columns, start, _ = request
        matrix = np.zeros((len(columns), len(columns)))
        matrix[:start, :start], matrix[start:] = self.on(columns[:start]), reply.products
        self._matrix = np.tril(matrix) + np.tril(matrix, -1).T
        self.columns, self.rounded = columns, reply.rounded or (self.rounded and start > 0)


def gram_request(workers: Workers, columns: Indices, held: Indices, precise: bool) -> GramRequest:
    """If it is cheap, all columns are covered, so that a new working set needs no new round."""
    if workers.gram_cost(workers.blocks.n, 0, precise) < workers.round_cost / 4:
        return GramRequest(np.arange(workers.blocks.n), 0, precise)
    missing = columns[~np.isin(columns, held)]
    return GramRequest(np.concatenate([held, missing]), len(held), precise)


class DaskCurvature(Curvature):
    """`means` are those of all columns under the rows' curvatures, if there is an intercept."""

    def __init__(
        self,
        workers: Workers,
        point: Predictor,
        means: Vector | None,
        known: KnownGram,
        columns: Indices,
        precise: bool,
    ) -> None:
        self._workers, self._point, self._means, self._known = workers, point, means, known
        self._columns, self._precise = columns, precise
        self.size = len(columns)
        self.product_cost = workers.round_cost + 3 * workers.product_cost

    def on(self, columns: Indices, precise: bool) -> DaskCurvature:
        return DaskCurvature(self._workers, self._point, self._means, self._known, columns, precise)

    def take(self, positions: Indices) -> Curvature:
        return self.on(self._columns[positions], self._precise)

    @cached_property
    def _moments(self) -> Moments:
        return self._workers.run(partial(tasks.diagonal, self._point, self._columns))

    def diagonal(self) -> Vector:
        moments = self._moments
        return moments.products + (moments.total * moments.means**2 if self._means is None else 0)

    def approximation(self, diagonal: Vector, expected_steps: float) -> tuple[Vector, Vector]:
        """Without an intercept, the columns' means are a direction of their own."""
        if self._means is not None:
            return super().approximation(diagonal, expected_steps)
        moments = self._moments
        rest = np.maximum(moments.products, 1e-6 * diagonal)
        return rest, np.sqrt(moments.total) * moments.means[None]

    def hessian(self) -> Hessian:
        self._known.products_wanted = True
        means = np.zeros(self.size) if self._means is None else self._means[self._columns]

        def multiply(v: Vector) -> Vector:
            step = Predictor(self._columns, v, -dot(means, v))
            product, total = self._workers.run(partial(tasks.hessian_product, self._point, step))
            return product - total * means

        return FunctionHessian(multiply, self.size)

    def gram_cost(self, start: int) -> float:
        start = max(start, len(self._known.held(self._columns, self._precise)))
        if start == self.size:
            return 0.0
        return self._workers.round_cost + self._workers.gram_cost(self.size, start, self._precise)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        known = self._known
        if len(held := known.held(self._columns, self._precise)) < self.size:
            request = gram_request(self._workers, self._columns, held, self._precise)
            known.store(request, self._workers.run(partial(tasks.gram, self._point, request)))
        return known.on(self._columns)[start:], known.rounded
