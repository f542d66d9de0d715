"""Which NumPy arrays count as real numbers."""

from __future__ import annotations

import datetime
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.wording import shown

# astype(float) would take some of these in silence, and explain the others badly.
TEXT = (str, bytes)
TIMES = (np.datetime64, np.timedelta64, datetime.date, datetime.time, datetime.timedelta)
COMPLEX = (complex, np.complexfloating)


class NotRealError(TypeError, ValueError):
    """A TypeError and a ValueError, so that a handler need not know which container was used."""


def real_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        kind = {"c": "complex numbers", **dict.fromkeys("UST", "text")}.get(dtype.kind, dtype)
        raise NotRealError(f"{name} must hold real numbers, not {kind}")


def refuse_times(name: str, values: NDArray[Any]) -> None:
    """Refuse dates and durations in an array for scikit-learn, which may count them as numbers."""
    if values.dtype.kind in "mM":
        real_dtype(name, values.dtype)
    if values.dtype.kind == "O":
        _refuse_objects(name, values, TIMES)


def real_values(name: str, values: NDArray[Any], parse_text: bool = False) -> NDArray[Any]:
    """The values as booleans, integers or floats."""
    if values.dtype.kind in "UST":
        raise NotRealError(f"{name} must hold real numbers, not text{_stray(values)}")
    if values.dtype.kind != "O":
        real_dtype(name, values.dtype)
        return values
    _refuse_objects(name, values, TIMES + COMPLEX + (() if parse_text else TEXT))
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise NotRealError(f"{name} has a missing or non-numeric entry: {error}") from None


def _refuse_objects(name: str, values: NDArray[Any], refused: tuple[type, ...]) -> None:
    for kind in set(map(type, values.flat)):
        if issubclass(kind, refused):
            stray = _stray(values) if issubclass(kind, TEXT) else ""
            raise NotRealError(f"{name} must hold real numbers, not {kind.__name__}{stray}")


def _stray(values: NDArray[Any]) -> str:
    """Shows the first text that spells no number, which is likely why all became text."""
    texts = ((place, text) for place, text in enumerate(values.flat) if isinstance(text, TEXT))
    if (first := next(texts, None)) is None:
        return ""
    for place, text in chain([first], texts):
        try:
            float(text)
        except ValueError:
            column = f" in column {place % values.shape[1]}" if values.ndim == 2 else ""
            return f": it has {shown(text)}{column}"
    return f": it has text such as {shown(first[1])}, so convert it"
