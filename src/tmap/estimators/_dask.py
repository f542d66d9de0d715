"""Fitting and predicting on Dask arrays. It is imported only for such input."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags
from sklearn.utils.validation import validate_data

from tmap._dask.graph import RowBlocks
from tmap._dask.survey import survey
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.containers import is_dask
from tmap._input.dask_rows import dask_array
from tmap._runtime.types import Vector
from tmap.estimators._data import Data, threads_of


@dataclass(frozen=True)
class DaskData(Data):
    """Training data on Dask, with totals that were summed on the workers."""

    total: float
    classes: Any
    totals: Any

    @property
    def total_weight(self) -> float:
        return self.total

    def class_totals(self) -> tuple[Any, Any]:
        return self.classes, self.totals

    def encoded(self, classes: Any, factors: Vector | None) -> Data:
        if not is_dask(self.y):
            codes = np.searchsorted(classes, self.y)
        else:
            codes = self.y.map_blocks(partial(_codes, classes), meta=np.empty(0, np.int64))
        if factors is None or (factors == 1).all():
            return replace(self, y=codes)
        weights = (
            codes.map_blocks(factors.take, meta=factors[:0]) if is_dask(codes) else factors[codes]
        )
        if self.weights is not None:
            weights = weights * self.weights
        return replace(self, y=codes, weights=weights, total=float((factors * self.totals).sum()))


def _codes(classes: Any, labels: Any) -> Any:
    if not len(labels):
        return np.empty(0, np.int64)
    return np.searchsorted(classes, checks.labels(labels, len(labels)))


def dask_data(estimator: Any, X: Any, y: Any, weights: Any) -> DaskData:
    X, y = dask_array("X", X), dask_array("y", y) if is_dask(y) else y
    if weights is not None and not is_dask(weights):
        weights = checks.real_array("sample_weight", weights)
    if y.ndim == 2 and y.shape[1] == 1 and not get_tags(estimator).target_tags.multi_output:
        y = y[:, 0]
    blocks = RowBlocks(X, y, weights, None, threads_of(estimator))
    if not get_tags(estimator).target_tags.multi_output:
        blocks.expect("b", ())
    found = survey(blocks, family_named("logistic" if is_classifier(estimator) else "lasso"))
    validate_data(estimator, np.empty((1, blocks.n)), skip_check_array=True)
    # Class weights multiply y and the weights row by row, which Dask can do only if it has sizes.
    X, y = blocks.sized("A", X), blocks.sized("b", y)
    weights = blocks.sized("sample_weight", weights)
    if getattr(weights, "ndim", 0) == 2:
        weights = weights[:, 0]
    totals = None if found.classes is None else found.largest * found.class_weights
    dtype = np.float32 if X.dtype == np.float32 else np.float64
    return DaskData(X, y, weights, dtype, found.largest * found.weight, found.classes, totals)
