"""Models in which some classes have no weight, and so are never to be predicted."""

from __future__ import annotations

import numpy as np

from tmap._runtime.types import Indices, Vector

# The log odds given to such a class: its probability is at rounding level.
UNSEEN = -36.0


def with_unseen(fit: Vector, seen: Indices, n_classes: int) -> Vector:
    """The multinomial fit of the classes `seen`, with a row for every class.

    A row holds the coefficients, and then the intercept. An unseen class scores a constant below
    the mean of the others, so no X lets it win. An infinite intercept would spoil every average.
    """
    if len(seen) == n_classes:
        return fit
    padded = np.tile(fit.mean(axis=0), (n_classes, 1))
    padded[:, -1] += UNSEEN
    padded[seen] = fit
    return padded


def only_class(seen: Indices, n_classes: int, n_features: int) -> Vector:
    """The fit that always predicts the one class in `seen`. Two classes share a single row."""
    fit = with_unseen(np.zeros((1, n_features + 1)), seen, n_classes)
    return np.diff(fit, axis=0) if n_classes == 2 else fit
