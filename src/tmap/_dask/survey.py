"""Checks b, the weights and the offset where they lie, and brings back a few totals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tmap._dask.block import Model
from tmap._dask.graph import RowBlocks
from tmap._families.targets import check_classes
from tmap._input import checks
from tmap._runtime.types import Vector

# A continuous b given as labels must not come back whole.
MOST_CLASSES = 1000


@dataclass(frozen=True)
class Survey:
    """Of some rows. Weights are in units of the `largest`, so that their sum cannot overflow."""

    largest: float
    weight: float
    weighted_b: float = 0.0
    classes: Any = None
    class_weights: Any = None

    def __add__(self, other: Survey) -> Survey:
        largest = max(self.largest, other.largest)
        mine, theirs = (side.largest / (largest or 1.0) for side in (self, other))
        weight = mine * self.weight + theirs * other.weight
        if self.classes is None:
            return Survey(largest, weight, mine * self.weighted_b + theirs * other.weighted_b)
        if (self.classes.dtype.kind in "US") != (other.classes.dtype.kind in "US"):
            raise ValueError("b mixes text labels with missing values or numbers")
        labels = np.concatenate([self.classes, other.classes])
        weights = np.concatenate([mine * self.class_weights, theirs * other.class_weights])
        return Survey(largest, weight, 0.0, *_by_class(labels, weights))


def survey(blocks: RowBlocks, loss: str) -> Survey:
    found: Survey = blocks.over_vectors(partial(_survey_block, loss))
    if not found.largest:
        raise ValueError("sample_weight is zero for every row")
    return found


def survey_model(blocks: RowBlocks, loss: str, fit_intercept: bool) -> Model:
    found, positive = survey(blocks, loss), None
    null_intercept = found.weighted_b / found.weight
    if loss == "logistic":
        classes, weights = found.classes, found.class_weights
        if (order := blocks.class_order) is not None:
            classes, weights = order, weights[np.searchsorted(classes, order)]
        check_classes(loss, classes, weights)
        positive = classes[1]
        null_intercept = math.log(weights[1]) - math.log(weights[0])
    elif loss == "poisson" and fit_intercept:
        if not null_intercept:
            raise ValueError("b is zero in every row, so the intercept has no finite value")
        null_intercept = math.log(null_intercept)
    return Model(
        loss=loss,
        centred=fit_intercept,
        positive=positive,
        largest_weight=found.largest,
        total_weight=found.weight,
        null_intercept=null_intercept if fit_intercept else 0.0,
    )


def _survey_block(loss: str, height: int, b: Any, weights: Any, offset: Any) -> Survey:
    shape = (height,)
    if offset is not None:
        checks.floats("offset", offset, shape, scalar=True)
    weights = 1.0 if weights is None else weights
    weights = checks.floats("sample_weight", weights, shape, scalar=True, negative=False)
    largest = float(weights.max())
    weights = weights / (largest or 1.0)
    if loss == "logistic":
        return Survey(largest, weights.sum(), 0.0, *_by_class(checks.labels(b, height), weights))
    b = checks.floats("b", b, shape, negative=loss == "lasso")
    with np.errstate(over="ignore"):
        return Survey(largest, weights.sum(), (weights * b).sum())


def _by_class(labels: Any, weights: Vector) -> tuple[Any, Any]:
    classes = np.unique(labels)
    if len(classes) > MOST_CLASSES:
        raise ValueError(f"b holds over {MOST_CLASSES} classes; logistic needs two")
    return classes, np.bincount(np.searchsorted(classes, labels), weights)
