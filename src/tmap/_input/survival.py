"""Survival times, events and strata, as one table."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._runtime.types import Vector

START, STOP, EVENT, STRATUM = range(4)


def survival_table(b: Any, m: int) -> Vector:
    """With every row in stratum 0. A row with no start has minus infinity."""
    values = _from_fields(b) if getattr(getattr(b, "dtype", None), "names", None) else b
    values = checks.real_array("b", values)
    if values.shape not in ((m, 2), (m, 3)):
        raise ValueError(
            f"b must have shape {(m, 2)} for time and event, or {(m, 3)} for start, stop and "
            f"event, not {values.shape}"
        )
    table = np.zeros((m, 4), order="F")
    table[:, START] = -np.inf
    table[:, STRATUM - values.shape[1] : STRATUM] = checks.floats("b", values, values.shape)
    if len(rows := np.flatnonzero((table[:, EVENT] != 0) & (table[:, EVENT] != 1))):
        raise ValueError(
            "b must have event codes of 0 (censored) or 1 (event) in its last column, "
            f"but row {rows[0]} has {table[rows[0], EVENT]:g}"
        )
    if len(rows := np.flatnonzero(table[:, STOP] <= table[:, START])):
        start, stop = table[rows[0], :EVENT]
        raise ValueError(
            f"b has a stop at or before its start: row {rows[0]} starts at {start:g} "
            f"and stops at {stop:g}"
        )
    return table


def _from_fields(b: NDArray[Any]) -> NDArray[Any]:
    """scikit-survival's y has a boolean field for the event, and then one for the time."""
    fields = [checks.real_array("b", b[name]) for name in b.dtype.names or ()]
    events = [field for field in fields if field.dtype == bool]
    if len(events) != 1 or len(fields) not in (2, 3):
        raise ValueError(
            f"b must have one boolean field for the event, and one or two of times, not {b.dtype}"
        )
    return np.column_stack([field for field in fields if field.dtype != bool] + events)


def strata_labels(strata: Any, m: int) -> NDArray[Any]:
    values = checks.shaped("strata", checks.numbers_or_text("strata", strata), (m,))
    return checks.floats("strata", values, (m,)) if values.dtype.kind == "f" else values
