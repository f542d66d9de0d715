"""Rows are matched by position. This warns when their labels suggest another matching."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tmap._input.containers import library_of, unwrapped
from tmap._records.warn import InputWarning, warn

SEVERAL = ("strata", "groups")  # which may be lists of columns
MOST_COLUMNS = 20  # that are looked at, since a list may as well hold a label for each row


def warn_if_reordered(A: Any, by_row: Mapping[str, Any], title: str = "A") -> None:
    """Warn if an argument in `by_row` has the pandas index of A, or of another, in a new order."""
    first = _index(A)
    for name, index in _indexes(by_row):
        if first is None:
            title, first = name, index
        elif _is_reordering(index, first):
            warn(
                f"the index of {name} holds the labels of {title}'s in another order, but rows are "
                f"matched by position; pass {name}.loc[{title}.index] to match them by label, or "
                f"{name}.to_numpy() if their positions are right",
                InputWarning,
            )


def _indexes(by_row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, values in by_row.items():
        if values is None or type(values) is np.ndarray:
            continue
        if (index := _index(values)) is not None:
            yield name, index
        elif name in SEVERAL and isinstance(values, (list, tuple)):
            for place, column in enumerate(values[:MOST_COLUMNS]):
                if (index := _index(column)) is not None:
                    yield f"{name}[{place}]", index


def _index(values: Any) -> Any:
    if (library := library_of(values)) == "narwhals":
        library = library_of(values := unwrapped(values))
    return getattr(values, "index", None) if library == "pandas" else None


def _is_reordering(index: Any, other: Any) -> bool:
    if len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    if not (index.isin(other).all() and other.isin(index).all()):
        return False
    # `equals` also tells apart some types of the same labels.
    return bool(index.tolist() != other.tolist())
