"""The groups of coefficients, their weights, and the shape of their penalty."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tmap._input import checks
from tmap._input.by_name import Names, has_labels
from tmap._input.keywords import CONCAVITIES, PenaltyKeywords
from tmap._input.labels import encode_vector
from tmap._penalties.grouping import Profile
from tmap._runtime.types import Indices, Vector

# Gradients are divided by the weights, and within a group's norm the weights are squared.
LEAST_WEIGHT, LEAST_SQUARED_WEIGHT = 1e-300, 1e-150


def profile_of(penalty: PenaltyKeywords) -> Profile | None:
    """How the penalty grows with a group's norm. None for the plain l1 penalty."""
    if not penalty.is_concave:
        return Profile(penalty.group_ratio) if penalty.is_grouped else None
    # A fold scales the penalty down by its share, and must leave the knots where they were.
    least, share = CONCAVITIES[penalty.kind][1], penalty.fold_share
    return Profile(1.0, share / (penalty.concavity - least), least / share)


def feature_labels(penalty: PenaltyKeywords, n: int) -> tuple[Indices, Vector]:
    """Each feature's group, numbered in the order of the sorted labels; and the groups' weights."""
    value = penalty.feature_groups
    if isinstance(value, str):
        raise ValueError(
            f"feature_groups must hold a label for each column, not {value!r}; "
            "'columns' needs A to be a table"
        )
    names = labels = np.arange(n)
    if value is not None:
        names, labels, _ = encode_vector("feature_groups", value, n)
    return labels, weights_of(penalty.group_weight, names, labels)


def weights_of(value: Any, names: Any, labels: Indices) -> Vector:
    """The weights of the groups with these `names`. `labels` holds each feature's group."""
    default = np.sqrt(np.bincount(labels))
    if value is None:
        return default
    if has_labels(value) and (items := Names("group", list(names)).arranged("group_weight", value)):
        value = [own if item is None else item for item, own in zip(items, default, strict=True)]
    flags = {"scalar": True, "infinite": True, "negative": False}
    weights = checks.floats("group_weight", value, default.shape, **flags)
    refuse_tiny("group_weight", weights, LEAST_WEIGHT)
    return weights


def refuse_tiny(name: str, weights: Any, least: float) -> None:
    if np.any(tiny := (weights > 0) & (weights < least)):
        raise ValueError(
            f"{name} must be 0 or at least {least:g}, not {weights[tiny].min():.3g}; use 0 for no "
            "penalty"
        )


def coefficient_labels(penalty: PenaltyKeywords, shape: tuple[int, ...]) -> tuple[Indices, Vector]:
    """As `feature_labels`, for a flattened x. Unless `joint`, each class has its own groups."""
    (labels, weights), classes = feature_labels(penalty, shape[0]), math.prod(shape[1:])
    if penalty.joint:
        return np.repeat(labels, classes), weights
    return (classes * labels[:, None] + np.arange(classes)).ravel(), np.repeat(weights, classes)
