"""What a round asks of each block. Every task is pure, and its replies add up over blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tmap._dask.block import Block, Predictor
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.design import Design
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import check_finite, weighted_moments
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Indices, Vector


@dataclass(frozen=True)
class Moments:
    """Weighted products of columns about their means: the diagonal, or a Gram matrix's last rows.

    Each block centres on its own means and a sum corrects for their distance, so no digits are
    lost when means are huge beside the spread.
    """

    total: float
    means: Vector
    products: Vector
    rounded: bool = False

    def __add__(self, other: Moments) -> Moments:
        if not (self.total and other.total):
            return self if self.total else other
        total, distance = self.total + other.total, other.means - self.means
        products, pull = self.products + other.products, distance * (other.total / total)
        if products.ndim == 1:
            products += self.total * pull * distance
        elif distance.any():
            products += np.outer(self.total * pull[-len(products) :], distance)
        return Moments(total, self.means + pull, products, self.rounded or other.rounded)


class GramRequest(NamedTuple):
    columns: Indices
    start: int  # the first row wanted
    precise: bool


class Probe(NamedTuple):
    """Sums at one point, of the loss's slopes s and curvatures w."""

    value: float
    gradient: Vector  # A's, on all columns
    slope: float  # sum(s)
    weight: float  # sum(w)
    coupling: Vector | None  # A'w, if there is an intercept
    mean_predictor: float
    changes: Vector
    gram: Moments | None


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
        slope=slopes.sum(),
        weight=weights.total,
        coupling=matrix.tdot(weights.w) if weights.centred else None,
        mean_predictor=dot(block.shares, z),
        changes=changes,
        gram=None if request is None else _gram(block, weights, request),
    )


def gram(point: Predictor, request: GramRequest, block: Block) -> Moments:
    return _gram(block, block.row_weights(point), request)


def _gram(block: Block, weights: RowWeights, request: GramRequest) -> Moments:
    """Without an intercept the columns are not centred, and their means are given as zero."""
    columns, start, precise = request
    total, means = weights.w.sum(), np.zeros(len(columns))
    if not total:
        return Moments(0.0, means, np.empty(0))
    whole = block.matrix
    matrix = Design(whole).select(columns) if whole.gram_needs_packing else whole.take(columns)
    rows, rounded = matrix.curvature(weights, precise).gram(start, Clock())
    return Moments(total, matrix.means(weights.w) if weights.centred else means, rows, rounded)


def diagonal(point: Predictor, columns: Indices, block: Block) -> Moments:
    return _diagonal(block.matrix.take(columns), block.row_weights(point).w)


def _diagonal(matrix: Matrix, w: Vector) -> Moments:
    means = matrix.means(w)
    return Moments(w.sum(), means, matrix.squares(w, means))


def scales(point: Predictor, columns: Indices, block: Block) -> tuple[Moments, float]:
    z = block.predictor(point)
    w = block.loss.derivatives(z, False)[2].w
    return _diagonal(block.matrix.take(columns), w), block.loss.predictor_size(z, w)


def least(block: Block) -> float:
    return block.loss.least()


def hessian_product(point: Predictor, step: Predictor, block: Block) -> tuple[Vector, float]:
    """A'u on the step's columns, and sum(u), where u is the step's image times the curvatures."""
    weighted = block.row_weights(point).w * block.image(step)
    return block.matrix.take(step.columns).tdot(weighted), weighted.sum()


def gap(point: Predictor, scale: float, block: Block) -> float:
    return block.loss.gap(block.predictor(point), scale)


def column_moments(block: Block) -> Moments:
    """Under the sample weights. A constant column's mean is exact, so its variance stays zero."""
    matrix, shares = block.matrix, block.shares
    heaviest_row = matrix.tdot(1.0 * (np.arange(matrix.m) == shares.argmax()))
    if not np.isfinite(heaviest_row).all():
        check_finite(matrix)
    variances, total = weighted_moments(matrix, shares).variances, shares.sum()
    means = np.where(variances > 0, matrix.means(shares), heaviest_row)
    return Moments(total, means, total * variances)
