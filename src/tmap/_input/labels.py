"""Finds the classes of b and their order: that of ordered categories, or else sorted."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.columns import only_column
from tmap._input.containers import in_memory

Encoded = tuple[NDArray[Any], NDArray[Any]]
"""The classes that occur, in order, and each row's position among them."""


def encode(b: Any, m: int) -> Encoded:
    if type(b) is not np.ndarray:
        b = in_memory(b)
        if ordered := encode_ordered(b):
            return ordered[0], checks.shaped("b", ordered[1], (m,))
    labels = checks.labels(b, m)
    if labels.dtype.kind not in "US":
        # Two classes need no sort.
        low, high = labels.min(), labels.max()
        is_high = labels == high
        if low < high and (is_high | (labels == low)).all():
            return np.array([low, high]), is_high.view(np.uint8)
    return np.unique(labels, return_inverse=True)


def encode_ordered(b: Any) -> Encoded | None:
    """None unless b holds ordered categories."""
    column = only_column(in_memory(b))
    if column is None or (categories := column.categories()) is None:
        return None
    if (categories.codes < 0).any():
        raise ValueError(f"{column.title('b')} has a missing entry")
    occurs = np.bincount(categories.codes, minlength=len(categories.ordered)) > 0
    return _plain(categories.ordered[occurs]), (np.cumsum(occurs) - 1)[categories.codes]


def _plain(categories: NDArray[Any]) -> NDArray[Any]:
    """As numbers or text. Other objects, such as the intervals of `pandas.cut`, go by name."""
    if all(type(category) in (int, bool) for category in categories):
        categories = np.array(categories.tolist())  # as floats, large ones could merge
    try:
        return checks.numbers_or_text("b", categories)
    except (TypeError, ValueError):
        return np.array([str(category) for category in categories])
