"""Checks b, the weights and the offset where they lie, and brings back a few totals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tmap._dask.block import Model
from tmap._dask.graph import RowBlocks
from tmap._families.family import Family
from tmap._input import checks
from tmap._runtime.types import Vector

# A continuous b given as labels must not come back whole.
MOST_CLASSES = 1000


@dataclass(frozen=True)
class Survey:
    """Of some rows. Weights are in units of the `largest`, so that their sum cannot overflow."""

    largest: float
    weight: float
    weighted_b: Any = 0.0  # the family's totals, where it has no classes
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


def survey(blocks: RowBlocks, family: Family) -> Survey:
    found: Survey = blocks.over_vectors(partial(_survey_block, family))
    if not found.largest:
        raise ValueError("sample_weight is zero for every row")
    return found


def survey_model(blocks: RowBlocks, family: Family, fit_intercept: bool) -> Model:
    found = survey(blocks, family)
    classes, totals = found.classes, found.weighted_b
    if family.has_classes:
        totals = found.class_weights
        if (order := blocks.class_order) is not None:
            classes, totals = order, totals[np.searchsorted(classes, order)]
    totals = totals / found.weight
    if obstacle := family.obstacle(classes, totals, fit_intercept):
        raise ValueError(obstacle)
    return Model(
        family=family,
        centred=fit_intercept,
        positive=classes[1] if family.has_classes else None,
        largest_weight=found.largest,
        total_weight=found.weight,
        null_intercept=family.null_intercept(totals).item() if fit_intercept else 0.0,
    )


def _survey_block(family: Family, height: int, b: Any, weights: Any, offset: Any) -> Survey:
    shape = (height,)
    if offset is not None:
        checks.floats("offset", offset, shape, scalar=True)
    weights = 1.0 if weights is None else weights
    weights = checks.floats("sample_weight", weights, shape, scalar=True, negative=False)
    largest = float(weights.max())
    weights = weights / (largest or 1.0)
    if family.has_classes:
        return Survey(largest, weights.sum(), 0.0, *_by_class(checks.labels(b, height), weights))
    targets = family.targets(b, height)
    with np.errstate(over="ignore"):
        return Survey(largest, weights.sum(), family.totals(targets, weights))


def _by_class(labels: Any, weights: Vector) -> tuple[Any, Any]:
    classes = np.unique(labels)
    if len(classes) > MOST_CLASSES:
        raise ValueError(f"b holds over {MOST_CLASSES} classes; Dask input may hold two")
    return classes, np.bincount(np.searchsorted(classes, labels), weights)
