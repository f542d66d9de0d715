"""The Hessian over all blocks: a Gram matrix in one round, or a round for each product."""

from __future__ import annotations

from functools import partial

import numpy as np

from tmap._core import Hessian
from tmap._dask import tasks
from tmap._dask.block import Predictor
from tmap._dask.drift import Drift
from tmap._dask.moments import Gram, Spread
from tmap._dask.tasks import GramRequest
from tmap._dask.workers import Workers
from tmap._linalg.curvature import Curvature
from tmap._linalg.hessian import FunctionHessian
from tmap._linalg.intercepts import inverse_curvature, through_intercepts
from tmap._runtime.native import Clock
from tmap._runtime.remembered import remembered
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

    def store(self, request: GramRequest, reply: Gram, drift: Drift) -> None:
        (columns, _), start, _ = request
        matrix = np.zeros((len(columns), len(columns)))
        matrix[:start, :start], matrix[start:] = self.on(columns[:start]), reply.products
        if (border := reply.border) is not None:
            inverse = inverse_curvature(border.intercepts)
            matrix[start:] -= through_intercepts(border.coupling, inverse, start)
            drift.note(columns, border)
        self._matrix = np.tril(matrix) + np.tril(matrix, -1).T
        self.columns, self.rounded = columns, bool(reply.rounded) or (self.rounded and start > 0)


def gram_request(
    workers: Workers, drift: Drift, columns: Indices, held: Indices, precise: bool
) -> GramRequest:
    """The Gram rows to ask for. If all columns are cheap, a new working set then needs no round."""
    if workers.gram_cost(workers.size, 0, precise) < workers.round_cost / 4:
        return GramRequest(drift.centred(np.arange(workers.size)), 0, precise)
    missing = columns[~np.isin(columns, held)]
    return GramRequest(drift.centred(np.concatenate([held, missing])), len(held), precise)


class DaskCurvature(Curvature):
    def __init__(
        self,
        workers: Workers,
        point: Predictor,
        drift: Drift,
        known: KnownGram,
        columns: Indices,
        precise: bool,
    ) -> None:
        self._workers, self._point, self._drift, self._known = workers, point, drift, known
        self._columns, self._precise, self._centred = columns, precise, workers.model.centred
        self.size, self.extensible = len(columns), workers.extends_gram
        self.product_cost = workers.round_cost + 3 * workers.product_cost

    def on(self, columns: Indices, precise: bool) -> DaskCurvature:
        return DaskCurvature(self._workers, self._point, self._drift, self._known, columns, precise)

    def take(self, positions: Indices) -> Curvature:
        return self.on(self._columns[positions], self._precise)

    @remembered
    def _spread(self) -> Spread:
        columns = self._drift.centred(self._columns)
        spread, border = self._workers.run(partial(tasks.diagonal, self._point, columns))
        if border is not None:
            self._drift.note(self._columns, border)
        return spread

    def diagonal(self) -> Vector:
        return self._spread.squares

    def approximation(self, diagonal: Vector, expected_steps: float) -> tuple[Vector, Vector]:
        """A preconditioner's parts. With no intercept, the means are a direction in each class."""
        if self._centred:
            return super().approximation(diagonal, expected_steps)
        means, squares = self._spread.about_means(np.zeros(self.size))
        classes = self._workers.model.predictors
        owned = self._columns % classes == np.arange(classes)[:, None]
        return np.maximum(squares, 1e-6 * diagonal), owned * np.sqrt(self._spread.totals) * means

    def hessian(self) -> Hessian:
        self._known.products_wanted, drifts = True, self._drift.on(self._columns)

        def multiply(v: Vector) -> Vector:
            step = Predictor(self._columns, v, -np.einsum("j,jc->c", v, drifts))
            product, totals = self._workers.run(partial(tasks.hessian_product, self._point, step))
            return product - np.einsum("jc,c->j", drifts, totals)

        return FunctionHessian(multiply, self.size)

    def gram_cost(self, start: int) -> float:
        start = max(start, len(self._known.held(self._columns, self._precise)))
        if start == self.size:
            return 0.0
        return self._workers.round_cost + self._workers.gram_cost(self.size, start, self._precise)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        known, workers = self._known, self._workers
        if len(held := known.held(self._columns, self._precise)) < self.size:
            request = gram_request(workers, self._drift, self._columns, held, self._precise)
            known.store(
                request, workers.run(partial(tasks.gram, self._point, request)), self._drift
            )
        return known.on(self._columns)[start:], known.rounded
