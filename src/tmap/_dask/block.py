"""One row block on a worker, as the compiled kernels see it.

Kernel objects own scratch space and do not pickle, so each task builds its own and keeps nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmap._dask.block_inputs import BlockInputs
from tmap._dask.selection import Selection
from tmap._families.family import Family, Targets
from tmap._input import checks
from tmap._input.dask_rows import THREADS
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.design import ClassDesign, Design
from tmap._matrix.matrix import Matrix
from tmap._runtime.types import Indices, Vector


class ProblemSpec(NamedTuple):
    """What a worker must know of the problem, besides its block's own rows."""

    family: Family
    centred: bool  # whether there is an intercept
    classes: Any  # the labels of b, in order
    columns: tuple[int, ...]  # the shape of a row of the offset
    kept: Indices  # the classes or targets to fit
    selection: Selection | None
    is_mean: bool
    largest_weight: float
    total_weight: float  # in units of the largest

    @property
    def predictors(self) -> int:
        """The number of linear predictors that a row has."""
        return len(self.kept) if self.columns else 1


class Predictor(NamedTuple):
    """A[:, columns] @ values, plus a constant for each class."""

    columns: Indices
    values: Vector
    constants: Vector

    @classmethod
    def of(cls, x: Vector, constants: Vector) -> Predictor:
        columns = np.flatnonzero(x)
        return cls(columns, x[columns], constants)


class Usage(NamedTuple):
    """Counts of A's entries."""

    read: float
    dense: float
    sparse: float


class Block:
    """One row block's matrix, loss and offset. Its vectors hold one class after another."""

    def __init__(self, model: ProblemSpec, inputs: BlockInputs) -> None:
        self.model, self.features, family = model, inputs.matrix, model.family
        targets, weights = weighted_targets(family, model.selection, inputs)
        offset = inputs.by_row["offset"]
        offset = checks.floats("offset", offset, (inputs.height, *model.columns), scalar=True)
        self.offset = (offset[:, model.kept].T if model.columns else offset).ravel()
        if targets is None:
            positions = np.full(len(model.classes), -1)
            positions[model.kept] = np.arange(len(model.kept))
            codes = positions[inputs.codes(model.classes)]
            targets, weights = Targets(np.maximum(codes, 0), model.kept), weights * (codes >= 0)
        elif model.columns:
            targets = Targets(targets.values[:, model.kept])
        self.targets = targets
        self.shares = weights / model.largest_weight / model.total_weight
        self.loss = family.loss(targets, self.shares if model.is_mean else weights, THREADS)
        self._design = Design(self.features)
        if model.predictors > 1:
            self._design = ClassDesign(self._design, model.predictors)
        self.matrix = self._design.matrix

    def for_many_products(self, columns: Indices) -> Matrix:
        worth_packing = self.features.gram_needs_packing or self.model.predictors > 1
        return self._design.select(columns) if worth_packing else self.matrix.take(columns)

    def by_class(self, vector: Vector) -> Vector:
        return vector.reshape(self.model.predictors, -1)

    def image(self, step: Predictor) -> Vector:
        product = self.matrix.take(step.columns).dot(step.values)
        return (self.by_class(product) + step.constants[:, None]).ravel()

    def predictor(self, point: Predictor) -> Vector:
        return self.image(point) + self.offset

    def row_weights(self, point: Predictor) -> RowWeights:
        z = np.zeros(self.matrix.m) if self.model.family.quadratic else self.predictor(point)
        return self.loss.derivatives(z, self.model.centred)[2]


def run(task: Callable[[Block], Any], model: ProblemSpec, inputs: BlockInputs) -> tuple[Any, Usage]:
    tally, entries = inputs.matrix.tally, inputs.matrix.entries
    before, reply = tally.entries, task(Block(model, inputs))
    stored = (entries, 0.0) if inputs.is_dense else (0.0, entries)
    return reply, Usage(tally.entries - before, *stored)


def weighted_targets(
    family: Family, selection: Selection | None, inputs: BlockInputs
) -> tuple[Targets | None, Vector]:
    """A block's checked targets and weights. Labels give no targets: it cannot tell the classes."""
    by_row, shape = inputs.by_row, (inputs.height,)
    weights = checks.floats(
        "sample_weight", by_row["sample_weight"], shape, scalar=True, negative=False
    )
    targets = None if family.has_classes else family.targets(by_row["b"], inputs.height)
    if targets is not None and targets.trials is not None:
        weights = weights * targets.trials
    return targets, weights if selection is None else weights * selection(inputs)
