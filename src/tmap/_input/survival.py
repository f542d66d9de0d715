"""Survival times, events and strata, as one table."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.coding import Coded, is_missing
from tmap._input.columns import Column, columns_of, native_frame
from tmap._input.containers import Kind, in_memory, is_frame, kind_of
from tmap._input.labels import encode_labels
from tmap._input.levels import as_time, days, positions, with_suggestion
from tmap._input.reals import NotRealError
from tmap._input.wording import listed
from tmap._runtime.types import Indices, Vector

START, STOP, EVENT, STRATUM = range(4)


def survival_table(b: Any, m: int) -> tuple[Vector, bool]:
    """b as a table with every row in stratum 0; and whether it held durations, counted in days.

    A row with no start has minus infinity.
    """
    b, in_days = _as_numbers(in_memory(b))
    values = checks.finite_array("b", b)
    if values.shape not in ((m, 2), (m, 3)):
        raise ValueError(
            f"b must have shape {(m, 2)} for time and event, or {(m, 3)} for start, stop and "
            f"event, not {values.shape}"
        )
    table = np.zeros((m, 4), order="F")
    table[:, START] = -np.inf
    table[:, STRATUM - values.shape[1] : STRATUM] = values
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
    return table, in_days


def _as_numbers(b: Any) -> tuple[Any, bool]:
    """b with its fields as columns and its durations in days; and whether it has durations."""
    columns = _columns(b)
    durations = [_as_days(column.data) for column in columns[:-1]]
    if all(own is None for own in durations):
        has_fields = isinstance(b, np.ndarray) and b.dtype.names
        return _joined(columns) if has_fields else b, False
    if any(own is None for own in durations):
        raise ValueError("b must have durations for both its start and its stop, or for neither")
    event = columns[-1]
    if event.data.dtype.kind == "m":  # as NumPy makes it, when stacking it with durations
        event = Column(event.data.astype(np.int64), event.name)
    times = [Column(own, column.name) for own, column in zip(durations, columns, strict=False)]
    return _joined([*times, event]), True


def _columns(b: Any) -> list[Column]:
    """b's columns as arrays, with the event last. Empty if none of them could be durations."""
    if is_frame(b):
        return [Column(own.values("b"), own.name) for own in columns_of(native_frame(b))]
    if kind_of(b) is not Kind.ARRAY:
        return []
    values = checks.array("b", b)
    if values.dtype.names:
        return _fields(values)
    may_be = values.ndim == 2 and values.dtype.kind in "mO"
    return [Column(own) for own in values.T] if may_be else []


def _fields(b: NDArray[Any]) -> list[Column]:
    """The fields of scikit-survival's y: a boolean one for the event, and one for the time."""
    fields = [Column(b[name], name) for name in b.dtype.names or ()]
    events = [field for field in fields if field.data.dtype == bool]
    if len(events) != 1 or len(fields) not in (2, 3):
        raise ValueError(
            f"b must have one boolean field for the event, and one or two of times, not {b.dtype}"
        )
    return [field for field in fields if field.data.dtype != bool] + events


def _joined(columns: list[Column]) -> NDArray[Any]:
    numbers = [column.numbers("b", parse_text=False) for column in columns]
    for column, own in zip(columns, numbers, strict=True):
        checks.finite(column.title("b"), own)
    return np.column_stack(numbers)


def _as_days(values: NDArray[Any]) -> Vector | None:
    """Durations in days, with NaN for a missing one. None for values of any other type."""
    if values.dtype.kind == "O":
        present = (value for value in values.flat if not is_missing(value))
        if not all(isinstance(as_time(value), np.timedelta64) for value in present):
            return None
        times = [np.timedelta64("NaT", "D") if is_missing(v) else as_time(v) for v in values.flat]
        values = np.array(times).reshape(values.shape)
    if values.dtype.kind != "m":
        return None
    if np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"durations must be in units of a fixed length, not {values.dtype}")
    return np.asarray(days(values))


def curve_times(times: Any, in_days: bool) -> Vector:
    """The times at which a curve is wanted. They may be durations if those of the fit were."""
    durations = _as_days(checks.array("times", times))
    if durations is not None and not in_days:
        raise NotRealError("times must be numbers, in the units of the fit, which had no durations")
    wanted = np.atleast_1d(checks.real_array("times", times) if durations is None else durations)
    return checks.floats("times", wanted, wanted.shape[:1], infinite=True)


def stratum_positions(strata: Any, known: NDArray[Any], m: int) -> Indices:
    """The positions of new rows' strata among the fit's. One label may stand for all the rows."""
    levels = Coded(known, np.arange(0)).items()
    is_single = isinstance(strata, (str, bytes)) or not hasattr(strata, "__len__")
    if isinstance(strata, tuple) and isinstance(levels[0], tuple):
        is_single = not any(np.ndim(item) for item in strata)
    labels = encode_labels("strata", [strata] if is_single else strata, 1 if is_single else m)
    places = positions(found := labels.items(), levels)
    if unseen := [label for label, place in zip(found, places, strict=True) if place < 0]:
        named = listed(unseen, lambda label: with_suggestion(label, levels))
        raise ValueError(f"strata holds {named}, which the model was not fitted on")
    return np.broadcast_to(labels.recoded(places), m)
