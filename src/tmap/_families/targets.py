"""Checks b for each loss, and builds the compiled loss."""

from __future__ import annotations

from typing import Any

import numpy as np

from tmap._families import losses
from tmap._input import checks
from tmap._input.labels import encode
from tmap._runtime.types import Vector

LOSSES = ("lasso", "logistic", "poisson", "multinomial")


def make_loss(name: str, b: Any, weights: Vector, fit_intercept: bool, threads: int) -> losses.Loss:
    m = len(weights)
    if name == "lasso":
        return losses.Squared(checks.floats("b", b, (m,)), weights, threads)
    shares = weights / weights.max()
    shares /= shares.sum()
    if name == "poisson":
        counts = checks.floats("b", b, (m,), negative=False)
        if fit_intercept and not counts[weights > 0].any():
            raise ValueError("b is zero in every row, so the intercept has no finite value")
        return losses.Poisson(counts, shares, threads)

    classes, codes = encode(b, m)
    check_classes(name, classes, np.bincount(codes, weights) if weights.min() == 0 else None)
    if name == "logistic":
        return losses.Logistic(2.0 * codes - 1, shares, threads)
    return losses.Multinomial(codes.astype(np.float64), shares, threads, len(classes))


def check_classes(name: str, classes: Any, class_weights: Any) -> None:
    if len(classes) == 1:
        raise ValueError(f"b holds only one class, {classes[0].item()!r}; {name} needs two")
    if name == "logistic" and len(classes) > 2:
        raise ValueError(f"b holds {len(classes)} classes; logistic needs two, so use multinomial")
    if class_weights is not None and not class_weights.all():
        empty = classes[class_weights.argmin()].item()
        raise ValueError(f"class {empty!r} of b has zero total sample_weight")
