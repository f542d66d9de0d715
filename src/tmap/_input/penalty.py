"""Checks the penalty's keywords and builds its table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._core import Penalty
from tmap._input import checks
from tmap._runtime.types import Indices, Vector

WEIGHT, L2, LOWER, UPPER = range(4)


def penalty_table(
    given: Mapping[str, Any], shape: tuple[int, ...], variances: Vector | None = None
) -> Vector:
    """The table of a `Penalty` on coefficients of this shape, with an l2 column for l2 = 1.

    `variances`, one for each feature, scale the penalty as standardised columns would.
    """
    weight: Any = 1.0
    l2: Any = 1.0
    lower, upper = _bounds(given.get("bounds"), shape)
    if (value := given.get("penalty_weight")) is not None:
        weight = _per_coefficient("penalty_weight", value, shape)
        if np.any(weight < 0):
            raise ValueError("penalty_weight must not be negative")
        if np.any(held := np.isinf(weight)):
            weight, lower, upper = (
                np.where(held, fixed, free) for fixed, free in ((1, weight), (0, lower), (0, upper))
            )
    if variances is not None:
        # A constant column cannot be scaled to unit variance, so it is left as it is.
        l2 = _per_coefficient("A", np.where(variances > 0, variances, 1), shape)
        weight = weight * np.sqrt(l2)

    columns = (weight, l2, lower, upper)
    table = np.empty((max(getattr(column, "size", 1) for column in columns), 4))
    for index, column in enumerate(columns):
        table[:, index] = column
    return table


def with_l2(table: Vector, l2: float) -> Vector:
    scaled = table.copy()
    scaled[:, L2] *= l2
    return scaled


def without_l1(penalty: Penalty) -> NDArray[np.bool_]:
    """Which rows of its table can move and have no l1 term."""
    table = penalty.table
    return (penalty.gamma * table[:, WEIGHT] == 0) & (table[:, LOWER] < table[:, UPPER])


def starting_point(x0: Any, shape: tuple[int, ...], table: Vector) -> Vector:
    """A flat copy of x0, moved within the bounds."""
    if x0 is None:
        return np.zeros(shape).ravel()
    return np.clip(checks.floats("x0", x0, shape).ravel(), table[:, LOWER], table[:, UPPER])


def for_some_classes(given: Mapping[str, Any], classes: Indices | int) -> dict[str, Any]:
    """The keywords, with only these columns of any that have one for each class or target."""

    def cut(values: Any) -> Any:
        by_class = np.ndim(values) == 2 and np.shape(values)[1] > 1
        return np.asarray(values)[:, classes] if by_class else values

    kept = {**given, **{name: cut(given.get(name)) for name in ("x0", "penalty_weight")}}
    if (bounds := given.get("bounds")) is not None:
        kept["bounds"] = tuple(map(cut, bounds))
    return kept


def _bounds(bounds: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    if bounds is None:
        return -np.inf, np.inf
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lower, upper)") from None
    lower = -np.inf if lower is None else _per_coefficient("bounds", lower, shape)
    upper = np.inf if upper is None else _per_coefficient("bounds", upper, shape)
    if np.any(lower > 0) or np.any(upper < 0):
        raise ValueError("bounds must satisfy lower <= 0 <= upper")
    return lower, upper


def _per_coefficient(name: str, value: Any, shape: tuple[int, ...]) -> Vector:
    """One value, one for each feature or one for each coefficient, flattened."""
    values = checks.real_array(name, value)
    if values.ndim == 0:
        return checks.floats(name, values.reshape(1), (1,), infinite=True)
    if len(shape) == 2 and values.shape in (shape[:1], (shape[0], 1)):
        values = np.broadcast_to(values.reshape(-1, 1), shape)
    return checks.floats(name, values, shape, infinite=True).ravel()
