"""Puts users' values into messages, at a bounded length."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

LISTED = 5  # values that a message names
LONGEST = 60  # characters of each


def shown(value: Any, form: Callable[[Any], str] = repr) -> str:
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    text = form(value) if isinstance(value, (str, bytes)) else str(value)
    return text if len(text) <= LONGEST else f"{text[: LONGEST - 15]}...{text[-12:]}"


def listed(values: Sequence[Any], show: Callable[[Any], str] = shown, between: str = ", ") -> str:
    more = f" and {len(values) - LISTED} more" if len(values) > LISTED else ""
    return between.join(map(show, values[:LISTED])) + more


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def rows_where(mask: Any) -> str:
    """Names the rows for a message, as "row 3" or "2 rows, first row 3". They count from zero."""
    rows = np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))
    return f"row {rows[0]}" if len(rows) == 1 else f"{len(rows)} rows, first row {rows[0]}"
