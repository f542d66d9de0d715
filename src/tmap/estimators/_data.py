"""Checked training data, in memory."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tmap._input.options import thread_count
from tmap._runtime.types import Vector


@dataclass(frozen=True)
class Data:
    """Checked training data. X's finiteness and sparse structure are left to the solver."""

    X: Any
    y: Any
    weights: Any  # None where all are 1
    dtype: type  # of the fitted coefficients

    @property
    def total_weight(self) -> float:
        return float(self.X.shape[0] if self.weights is None else self.weights.sum())

    def class_totals(self) -> tuple[Any, Any]:
        """The sorted classes of y, and the weight of each."""
        classes = np.unique(self.y)
        return classes, np.bincount(np.searchsorted(classes, self.y), self.weights)

    def encoded(self, classes: Any, factors: Vector | None) -> Data:
        """The data with y as class numbers, and each row's weight times its class's factor."""
        codes, weights = np.searchsorted(classes, self.y), self.weights
        if factors is not None:
            weights = factors[codes] * (1.0 if weights is None else weights)
        return replace(self, y=codes, weights=weights)


def threads_of(estimator: Any) -> int:
    """The threads that its `n_jobs` asks for. As in joblib, -1 means all and -2 all but one."""
    n_jobs = getattr(estimator, "n_jobs", None)
    if n_jobs is None:
        return thread_count(None)
    if not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r}")
    count = int(n_jobs)
    return thread_count(count) if count > 0 else max(1, thread_count(None) + 1 + count)
