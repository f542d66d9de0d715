"""What a round asks of each block. Every task is pure, and its replies add up over blocks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tmap._dask.block import Block, Predictor
from tmap._dask.moments import Border, Gram, Spread
from tmap._families.scoring import Prepare, Score
from tmap._linalg.intercepts import inverse_curvature, through_intercepts
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import check_finite, weighted_moments
from tmap._results.points import Points
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Indices, Vector


class Columns(NamedTuple):
    indices: Indices
    centre: Vector  # zero if there is no intercept


class GramRequest(NamedTuple):
    columns: Columns
    start: int  # the first row wanted
    precise: bool


class Probe(NamedTuple):
    """Sums at one point, of the loss's slopes s and curvatures w. Short vectors go by class."""

    value: float
    gradient: Vector  # A's, on all columns
    slopes: Vector  # sum(s)
    weights: Vector  # sum(w)
    intercepts: Vector | None  # their Hessian
    coupling: Vector | None  # A'w, if there is an intercept
    mean_predictors: Vector
    changes: Vector
    gram: Gram | None


def probe(
    point: Predictor,
    origin: Predictor | None,
    steps: list[Predictor],
    request: GramRequest | None,
    block: Block,
) -> Probe:
    """Evaluate `point` afresh, and the loss's change along steps from `origin`.

    The first step is the one that leads to `point`.
    """
    matrix, z = block.matrix, block.predictor(point)
    changes = np.empty(len(steps))
    for index, step in enumerate(steps):
        dz = block.image(step)
        if index == 0:
            assert origin is not None
            # Stepping back spares a product, unless so long a step has swamped the origin.
            start = z - dz if np.abs(dz).max() < 100 else block.predictor(origin)
        changes[index] = block.loss.change(start, dz)

    value, slopes, weights = block.loss.derivatives(z, block.model.centred)
    if weights.centred and not (len(point.columns) or block.model.family.quadratic):
        # Where the intercept alone fits every row, rounding error would pose as a gradient.
        rounding = 4e-16 * weights.w * (np.abs(z) + block.model.family.has_link)
        if math.isfinite(value) and np.all(np.abs(slopes) <= rounding):
            slopes[:] = 0
    gradient = matrix.tdot(slopes)
    if not math.isfinite(gradient.sum()):
        check_finite(matrix)
        request = None
    return Probe(
        value=value,
        gradient=gradient,
        slopes=block.by_class(slopes).sum(axis=1),
        weights=block.by_class(weights.w).sum(axis=1),
        intercepts=weights.of_intercepts() if weights.centred else None,
        coupling=matrix.tdot(weights.w) if weights.centred else None,
        mean_predictors=np.array([dot(block.shares, own) for own in block.by_class(z)]),
        changes=changes,
        gram=None if request is None else _gram(block, weights, request),
    )


def gram(point: Predictor, request: GramRequest, block: Block) -> Gram:
    return _gram(block, block.row_weights(point), request)


def _gram(block: Block, weights: RowWeights, request: GramRequest) -> Gram:
    columns, start, precise = request
    size, matrix = len(columns.indices), block.for_many_products(columns.indices)
    border = _border(block, matrix, weights, columns)
    if not weights.w.any():
        return Gram(np.zeros((size - start, size)), 0.0, border)
    rows, rounded = matrix.curvature(weights, precise).gram(start, Clock())
    if border is not None:  # the intercepts follow all rows, and not those of each block
        rows += through_intercepts(border.coupling, inverse_curvature(border.intercepts), start)
    return Gram(rows, float(rounded), border)


def _border(block: Block, matrix: Matrix, weights: RowWeights, columns: Columns) -> Border | None:
    owners = columns.indices % block.model.predictors
    return Border.of(matrix, weights, owners, columns.centre) if weights.centred else None


def diagonal(point: Predictor, columns: Columns, block: Block) -> tuple[Spread, Border | None]:
    """The block's share of the Hessian's diagonal. With one intercept it needs no border."""
    weights = block.row_weights(point)
    if block.model.predictors == 1:
        return _spread(block, block.matrix.take(columns.indices), weights.w, columns), None
    matrix = block.for_many_products(columns.indices)
    return _spread(block, matrix, weights.w, columns), _border(block, matrix, weights, columns)


def _spread(block: Block, matrix: Matrix, w: Vector, columns: Columns) -> Spread:
    totals = block.by_class(w).sum(axis=1)[columns.indices % block.model.predictors]
    means = matrix.means(w)
    return Spread.of(totals, means - columns.centre, matrix.squares(w, means))


def scales(point: Predictor, columns: Columns, block: Block) -> tuple[Spread, float]:
    z, matrix = block.predictor(point), block.matrix.take(columns.indices)
    w = block.loss.derivatives(z, False)[2].w
    return _spread(block, matrix, w, columns), block.loss.predictor_size(z, w)


def least(block: Block) -> float:
    return block.loss.least()


def hessian_product(point: Predictor, step: Predictor, block: Block) -> tuple[Vector, Vector]:
    """A'u on the step's columns, and sum(u), where u is the step's image times the curvatures."""
    weighted = block.row_weights(point).times(block.image(step))
    return block.matrix.take(step.columns).tdot(weighted), block.by_class(weighted).sum(axis=1)


def gap(point: Predictor, scale: float, block: Block) -> float:
    return block.loss.gap(block.predictor(point), scale)


def column_means(block: Block) -> Vector:
    """The block's share of the columns' means, under the sample weights."""
    means = block.features.tdot(block.shares)
    if not np.isfinite(means).all():
        check_finite(block.features)
    return means


def column_spread(centre: Vector, block: Block) -> Spread | None:
    """The block's `Spread` about `centre`. A constant column's variance stays exactly zero."""
    matrix, shares = block.features, block.shares
    if not (total := shares.sum()):
        return None
    heaviest_row = matrix.tdot(1.0 * (np.arange(matrix.m) == shares.argmax()))
    means, variances = weighted_moments(matrix, shares)
    distances = np.where(variances > 0, means, heaviest_row) - centre
    return Spread.of(np.full(1, total), distances, total * variances)


def losses(points: Points, block: Block) -> tuple[Vector, float] | None:
    """The block's loss at each point, and that of a perfect fit."""
    if not block.shares.any():
        return None
    return _along(block.loss.value, points, block), block.loss.least()


def scores(points: Points, prepare: Prepare, block: Block) -> Vector | None:
    """The block's score at each point, by a measure that is a sum over rows."""
    score = prepare(block.targets, block.shares) if block.shares.any() else None
    return None if score is None else _along(score, points, block)


def _along(score: Score, points: Points, block: Block) -> Vector:
    predictors = (z for batch in points.predictors(block.features) for z in batch)
    return np.array([score(z.ravel() + block.offset) for z in predictors])
