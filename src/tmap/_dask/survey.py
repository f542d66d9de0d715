"""Checks b, the weights and the offset where they lie, and brings back a few totals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tmap._dask.block import weighted_targets
from tmap._dask.block_inputs import BlockInputs
from tmap._dask.graph import RowBlocks
from tmap._dask.selection import Selection
from tmap._families.family import Family
from tmap._input import checks
from tmap._runtime.types import Vector

# A continuous b given as labels must not come back whole.
MOST_CLASSES = 1000


@dataclass(frozen=True)
class Survey:
    """Totals over some rows. Weights are in units of the `largest`, so no sum can overflow."""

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
        if _holds_text(self.classes) != _holds_text(other.classes):
            raise ValueError("b mixes text labels with missing values or numbers")
        labels = np.concatenate([self.classes, other.classes])
        weights = np.concatenate([mine * self.class_weights, theirs * other.class_weights])
        return Survey(largest, weight, 0.0, *_by_class(labels, weights))


def survey(blocks: RowBlocks, family: Family, selection: Selection | None = None) -> Survey:
    """The `Survey` of the selected rows; or of all rows, which must have some weight."""
    columns = blocks.shapes["b"][1:]
    blocks.expect("b", columns if columns and family.takes_columns(columns[0]) else ())
    found: Survey = blocks.over_vectors(partial(_survey_block, family, selection))
    if selection is None and not found.largest:
        if columns > (1,) and not family.takes_several:
            raise ValueError("b has no trials in the rows that have weight")
        raise ValueError("sample_weight is zero for every row")
    return found


def _survey_block(family: Family, selection: Selection | None, inputs: BlockInputs) -> Survey:
    checks.finite("offset", checks.real_array("offset", inputs.by_row["offset"]))
    targets, weights = weighted_targets(family, selection, inputs)
    largest = float(weights.max())
    weights = weights / (largest or 1.0)
    if targets is None:
        return Survey(largest, weights.sum(), 0.0, *_by_class(inputs.labels(), weights))
    return Survey(largest, weights.sum(), family.totals(targets, weights))


def _holds_text(classes: Any) -> bool:
    return any(isinstance(label, (str, bytes)) for label in classes[:1])


def _by_class(labels: Any, weights: Vector) -> tuple[Any, Any]:
    classes = np.unique(labels)
    if len(classes) > MOST_CLASSES:
        raise ValueError(f"b holds over {MOST_CLASSES} classes, which is the most for Dask input")
    return classes, np.bincount(np.searchsorted(classes, labels), weights)
