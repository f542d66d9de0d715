"""Checks the penalty's keywords and builds it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tmap._input import checks, groups
from tmap._input.keywords import Keywords, PenaltyKeywords
from tmap._penalties.grouping import Grouping
from tmap._penalties.groups import GroupPenalty
from tmap._penalties.l1 import L1Penalty
from tmap._penalties.penalty import L2, LOWER, UPPER, WEIGHT, Penalty
from tmap._runtime.types import Indices, Vector

PLAIN_TABLE = np.array([[1.0, 1.0, -np.inf, np.inf]])


def unit_penalty(
    keywords: PenaltyKeywords, shape: tuple[int, ...], variances: Vector | None = None
) -> Penalty:
    """On coefficients of this shape, for a gamma and an l2 of one."""
    table, profile = penalty_table(keywords, shape, variances), groups.profile_of(keywords)
    if profile is None:
        return L1Penalty(1.0, table, 1.0)
    if not np.isin(table[:, LOWER:], (-np.inf, 0, np.inf)).all():
        raise ValueError(f"with {keywords.culprit}, bounds can only be zero or infinite")
    table = np.broadcast_to(table, (math.prod(shape), 4)).copy()
    by_feature = table[:, WEIGHT].reshape(shape[0], -1) > 0
    if keywords.joint and (by_feature != by_feature[:, :1]).any():
        raise ValueError(
            "with joint=True, a penalty_weight of zero must cover a feature's whole row"
        )
    labels, weights = groups.coefficient_labels(keywords, shape)
    if not keywords.is_grouped:  # penalty_weight is to multiply gamma, and so move the knots
        spreads = np.sqrt(table[:, L2])
        weights, table[:, WEIGHT] = table[:, WEIGHT] / spreads, spreads

    own = weights[labels]
    table[np.isinf(own), LOWER:] = 0
    table[own == 0, WEIGHT] *= 1 - profile.ratio
    # A coefficient with no share in a norm is a group of its own.
    alone = np.flatnonzero((own == 0) | (table[:, WEIGHT] == 0))
    labels[alone] = len(weights) + np.arange(len(alone))
    weights = np.append(np.where(np.isinf(weights), 1, weights), np.ones(len(alone)))
    return GroupPenalty(1.0, table, 1.0, None, 1.0, Grouping.of(labels, weights, profile))


def penalty_table(
    keywords: PenaltyKeywords, shape: tuple[int, ...], variances: Vector | None = None
) -> Vector:
    """The table of a `Penalty` on coefficients of this shape, with an l2 column for l2 = 1.

    `variances`, one for each feature, scale the penalty as standardised columns would.
    """
    if keywords.bounds is keywords.penalty_weight is variances is None:
        return PLAIN_TABLE.copy()
    weight: Any = 1.0
    l2: Any = 1.0
    lower, upper = _bounds(keywords.bounds, shape)
    if (value := keywords.penalty_weight) is not None:
        weight = per_coefficient("penalty_weight", value, shape)
        if np.any(weight < 0):
            raise ValueError("penalty_weight must not be negative")
        least = groups.LEAST_SQUARED_WEIGHT if keywords.is_grouped else groups.LEAST_WEIGHT
        groups.refuse_tiny("penalty_weight", weight, least)
        if np.any(held := np.isinf(weight)):
            weight, lower, upper = (
                np.where(held, fixed, free) for fixed, free in ((1, weight), (0, lower), (0, upper))
            )
    if variances is not None:
        # A constant column cannot be scaled to unit variance, so it is left as it is.
        l2 = per_coefficient("A", np.where(variances > 0, variances, 1), shape)
        weight = weight * np.sqrt(l2)

    columns = (weight, l2, lower, upper)
    table = np.empty((max(getattr(column, "size", 1) for column in columns), 4))
    for index, column in enumerate(columns):
        table[:, index] = column
    return table


def starting_point(x0: Any, shape: tuple[int, ...], table: Vector) -> Vector:
    """A flat copy of x0, moved within the bounds."""
    if x0 is None:
        return np.zeros(shape).ravel()
    return np.clip(checks.floats("x0", x0, shape).ravel(), table[:, LOWER], table[:, UPPER])


def for_some_classes(keywords: Keywords, classes: Indices | int) -> Keywords:
    """The keywords, with only these columns of any that have one for each class or target."""

    def cut(values: Any) -> Any:
        by_class = np.ndim(values) == 2 and np.shape(values)[1] > 1
        return np.asarray(values)[:, classes] if by_class else values

    penalty = keywords.penalty
    bounds = None if penalty.bounds is None else tuple(map(cut, penalty.bounds))
    penalty = penalty._replace(penalty_weight=cut(penalty.penalty_weight), bounds=bounds)
    return keywords._replace(penalty=penalty, x0=cut(keywords.x0))


def _bounds(bounds: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, Mapping):
        raise TypeError("bounds must be a pair; a dict goes by name only if A is a table")
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lower, upper)") from None
    lower = -np.inf if lower is None else per_coefficient("bounds", lower, shape)
    upper = np.inf if upper is None else per_coefficient("bounds", upper, shape)
    if np.any(lower > 0) or np.any(upper < 0):
        raise ValueError("bounds must satisfy lower <= 0 <= upper")
    return lower, upper


def per_coefficient(name: str, value: Any, shape: tuple[int, ...]) -> Vector:
    """One value, one for each feature or one for each coefficient, flattened."""
    values = checks.real_array(name, value)
    if values.ndim == 0:
        return checks.floats(name, values.reshape(1), (1,), infinite=True)
    if len(shape) == 2 and values.shape in (shape[:1], (shape[0], 1)):
        values = np.broadcast_to(values.reshape(-1, 1), shape)
    return checks.floats(name, values, shape, infinite=True).ravel()
