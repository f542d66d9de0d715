"""Converts a data frame to a matrix of numbers, column by column. Sparse columns stay sparse."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from tmap._input.columns import (
    NARROW,
    Column,
    Entries,
    block_of,
    column_of,
    columns_of,
    native_frame,
)
from tmap._input.containers import Kind, kind_of
from tmap._input.factors import Indicators
from tmap._input.reals import NotRealError, real_values
from tmap._input.shifted_sparse import shifted

INDEX_BYTES = 4


def frame_numbers(name: str, value: Any, parse_text: bool = False) -> Any:
    """A frame as an array, a CSC array or a `ShiftedSparse`; a column as an array.

    With `parse_text`, a text column of pandas may spell numbers, as it may in scikit-learn.
    """
    if kind_of(value) is Kind.COLUMN:
        column = column_of(value)
        if (value := column.fields()) is None:
            return column.numbers(name, parse_text)
    value = native_frame(value)
    if (block := block_of(value)) is not None:
        return real_values(name, block)
    return assembled(name, columns_of(value), value.shape[0], parse_text)


def assembled(
    name: str, columns: Sequence[Column | Indicators], m: int, parse_text: bool = False
) -> Any:
    """The columns side by side, in whichever of the dense and sparse forms is smaller."""
    types = {column.narrow_type() for column in columns}
    dtype = np.dtype(np.float32 if "float32" in types and types <= NARROW else np.float64)
    sparse = [_sparse_entries(name, column, m) for column in columns]
    widths = [column.width if isinstance(column, Indicators) else 1 for column in columns]

    def dense(column: Any) -> NDArray[Any]:
        values = column.numbers(name, parse_text)
        if values.ndim != 1:
            raise NotRealError(f"{column.title(name)} must hold one number in each row")
        return values

    stored = sum(m if entries is None else len(entries.rows) for entries in sparse)
    if stored * (dtype.itemsize + INDEX_BYTES) < m * sum(widths) * dtype.itemsize:
        pairs = zip(columns, sparse, strict=True)
        return _compressed([entries or _nonzeros(dense(c)) for c, entries in pairs], m, dtype)
    matrix = np.empty((m, sum(widths)), dtype, order="F")
    for end, column in zip(accumulate(widths), columns, strict=True):
        if isinstance(column, Indicators):
            matrix.T[end - column.width : end] = column.codes == np.arange(column.width)[:, None]
        else:
            matrix[:, end - 1] = dense(column)
    return matrix


def _sparse_entries(name: str, column: Column | Indicators, m: int) -> Entries | None:
    """A column's checked entries, if it is sparse and is best kept so; otherwise None."""
    if isinstance(column, Indicators):
        return column.entries()
    entries = column.entries()
    if entries is None or len(entries.rows) == m:
        return None
    title = column.title(name)
    values = real_values(title, entries.values)
    fill = float(real_values(title, np.array([entries.fill], object))[0])
    if not np.isfinite(fill):
        kind = "NaN" if np.isnan(fill) else "infinity"
        raise ValueError(f"{title} contains {kind}, which is its sparse fill value")
    # Differences from a fill that few rows hold would save nothing, and could lose digits.
    return None if fill and 2 * len(values) > m else Entries(entries.rows, values, fill)


def _nonzeros(values: NDArray[Any]) -> Entries:
    rows = np.flatnonzero(values)
    return Entries(rows, values[rows], 0.0)


def _compressed(columns: Sequence[Entries], m: int, dtype: np.dtype[Any]) -> Any:
    sizes = [[len(column.rows)] if column.counts is None else column.counts for column in columns]
    counts = np.concatenate(sizes)
    shifts = np.repeat([column.fill for column in columns], [len(own) for own in sizes])
    index: Any = np.int32 if max(m, counts.sum()) <= np.iinfo(np.int32).max else np.int64
    rows = np.concatenate([column.rows for column in columns], dtype=index)
    values = np.concatenate([column.values for column in columns], dtype=dtype)
    if shifts.any():
        values = values - np.repeat(shifts, counts)
    starts = np.cumsum(np.append(0, counts), dtype=index)
    return shifted(sp.csc_array((values, rows, starts), shape=(m, len(counts))), shifts)
