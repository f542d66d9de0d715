"""One row block on a worker, as the compiled kernels see it.

Kernel objects own scratch space and do not pickle, so each task builds its own and keeps nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmap._families.family import Family, Targets
from tmap._input import checks
from tmap._input.containers import Kind, kind_of
from tmap._input.matrices import as_matrix, converted
from tmap._input.rows import plain_matrix, side_by_side
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.dense import in_place
from tmap._matrix.matrix import Matrix
from tmap._runtime.types import Indices, Vector

# The scheduler already runs a task on every core that it was given.
THREADS = 1
SPARSE_BLOCKS = (Kind.SCIPY_SPARSE, Kind.PYDATA_SPARSE, Kind.SHIFTED_SPARSE)


class Model(NamedTuple):
    """What a block must know of the whole problem."""

    family: Family
    centred: bool  # whether there is an intercept
    positive: Any  # the label that counts as +1
    largest_weight: float
    total_weight: float  # in units of the largest
    null_intercept: float  # the best one for x = 0 and no offset


class Predictor(NamedTuple):
    """A[:, columns] @ values + constant"""

    columns: Indices
    values: Vector
    constant: float

    @classmethod
    def of(cls, x: Vector, constant: float) -> Predictor:
        columns = np.flatnonzero(x)
        return cls(columns, x[columns], constant)


class Usage(NamedTuple):
    """Counts of A's entries."""

    read: float
    dense: float
    sparse: float


class Block:
    def __init__(self, model: Model, A: Any, b: Any, weights: Any, offset: Any) -> None:
        self.model, self.matrix = model, _in_place(A)
        shape = (self.matrix.m,)
        weights = checks.floats("sample_weight", weights, shape, scalar=True)
        self.shares = weights / model.largest_weight / model.total_weight
        self._offset = checks.floats("offset", offset, shape, scalar=True)
        family = model.family
        if family.has_classes:
            targets = Targets(checks.array("b", b).reshape(shape) == model.positive)
        else:
            targets = family.targets(b, *shape)
        self.loss = family.loss(targets, self.shares if family.is_mean else weights, THREADS)

    def image(self, step: Predictor) -> Vector:
        return self.matrix.take(step.columns).dot(step.values) + step.constant

    def predictor(self, point: Predictor) -> Vector:
        return self.image(point) + self._offset

    def row_weights(self, point: Predictor) -> RowWeights:
        z = np.zeros(self.matrix.m) if self.model.family.quadratic else self.predictor(point)
        return self.loss.derivatives(z, self.model.centred)[2]


def run(
    task: Callable[[Block], Any],
    model: Model,
    shapes: list[tuple[int, int]],
    pieces: list[Any],
    b: Any,
    weights: Any,
    offset: Any,
) -> tuple[Any, Usage]:
    for piece, shape in zip(pieces, shapes, strict=True):
        if np.shape(piece) != shape:
            raise ValueError(
                f"A has a block of shape {np.shape(piece)} where its chunks say {shape}"
            )
    # Overflow in a trial step is expected, and NumPy's setting does not follow a task.
    with np.errstate(all="ignore"):
        A = joined(pieces)
        block = Block(
            model, A, b, 1.0 if weights is None else weights, 0 if offset is None else offset
        )
        reply, entries = task(block), block.matrix.entries
    stored = (entries, 0.0) if isinstance(A, np.ndarray) else (0.0, entries)
    return reply, Usage(block.matrix.tally.entries, *stored)


def joined(pieces: list[Any]) -> Any:
    """The blocks of some rows side by side, sparse if any of them is."""
    for piece in pieces:
        if not (isinstance(piece, np.ndarray) or kind_of(piece) in SPARSE_BLOCKS):
            kind = f"{type(piece).__module__}.{type(piece).__name__}"
            raise TypeError(f"A must have pydata sparse, NumPy or SciPy sparse blocks, not {kind}")
    if len(pieces) == 1:
        return converted("A", pieces[0])
    return side_by_side([plain_matrix(piece, THREADS) for piece in pieces])


def _in_place(A: Any) -> Matrix:
    """A dense block is never compressed, as the copy would serve one round only."""
    if not isinstance(A, np.ndarray):
        return as_matrix(A, THREADS)
    return in_place(plain_matrix(A, THREADS), THREADS)
