"""Lets `score` take every input that `fit` takes."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

from tmap._input import checks
from tmap._input.containers import in_memory, is_dask
from tmap.estimators._input import compare_indexes, readable_targets

PREDICTIONS = ("predict", "predict_proba", "predict_log_proba", "decision_function")


def on_any_input(score: Callable[..., float]) -> Callable[..., float]:
    """Wraps `score` to gather all but X in memory, as the metrics need. X is read once."""

    @functools.wraps(score)
    def scored(self: Any, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> float:
        compare_indexes(X, y=y, sample_weight=sample_weight)
        if sample_weight is not None:
            metadata["sample_weight"] = checks.real_array("sample_weight", sample_weight)
        return score(_eager(self) if is_dask(X) else self, X, readable_targets(self, y), **metadata)

    return scored


def _eager(estimator: Any) -> Any:
    """A copy whose predictions are in memory, whichever of them a scorer asks for."""
    twin = copy.copy(estimator)
    for name in PREDICTIONS:
        if hasattr(estimator, name):
            setattr(twin, name, _computed(getattr(estimator, name)))
    return twin


def _computed(method: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @functools.wraps(method)
    def computed(X: Any) -> Any:
        return in_memory(method(X))

    return computed
