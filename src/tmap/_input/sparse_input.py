"""Checks a SciPy sparse matrix. SciPy's own kernels trust their indices, so it comes first."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.reals import real_dtype
from tmap._matrix.sparse import has_repeats, inspect

Arrays = tuple[NDArray[np.int64], NDArray[Any], NDArray[Any]]


def compressed_arrays(A: Any, threads: int) -> tuple[Arrays, bool]:
    """(starts, indices, values) as `Sparse` needs them, and whether the lines are columns."""
    real_dtype("A", A.dtype)
    if A.format not in ("csr", "csc"):
        A = _compress(A, threads)
    by_column = A.format == "csc"
    limit, lines = A.shape if by_column else A.shape[::-1]
    starts, indices, ascending = _structure(A, lines, limit, threads)
    if A.data.ndim != 1:
        raise ValueError("A is a corrupt sparse matrix: its data is not a vector")
    values = A.data[: starts[-1]]
    if not ascending and (by_column or has_repeats(starts, indices, limit)):
        # Repeats add up in A's own type, as they do in its dense equivalent.
        A = type(A)((values.copy(), indices.copy(), starts.copy()), shape=A.shape)
        A.sum_duplicates()
        return compressed_arrays(A, threads)
    values = np.require(values, checks.stored_dtype(values.dtype), ["C", "A"])
    return (starts, indices, values), by_column


def _structure(A: Any, lines: int, limit: int, threads: int) -> tuple[Any, Any, bool]:
    starts, indices = _index_vector(A.indptr).astype(np.int64, copy=False), _index_vector(A.indices)
    if len(starts) != lines + 1 or starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise ValueError(
            f"A is a corrupt sparse matrix: indptr must be {lines + 1} values rising from 0"
        )
    if starts[-1] > min(len(indices), len(A.data)):
        raise ValueError("A is a corrupt sparse matrix: indptr runs past its indices or data")
    indices = indices[: starts[-1]]
    in_range, ascending = inspect(starts, indices, limit, threads)
    if not in_range:
        raise ValueError("A is a corrupt sparse matrix: an index is out of range")
    return starts, indices, ascending


def _index_vector(values: Any) -> NDArray[Any]:
    values = np.asarray(values)
    if values.ndim != 1 or values.dtype.kind not in "iu":
        raise ValueError("A is a corrupt sparse matrix: its indices are not a vector of integers")
    return np.require(values, np.int32 if values.dtype == np.int32 else np.int64, ["C", "A"])


def _compress(A: Any, threads: int) -> Any:
    m, n = A.shape
    if A.format == "bsr":
        _structure(A, m // A.blocksize[0], n // A.blocksize[1], threads)
    elif A.format == "lil" and list(map(len, A.rows)) != list(map(len, A.data)):
        raise ValueError("A is a corrupt sparse matrix: its rows and data differ in length")
    if A.format in ("bsr", "lil"):
        return A.tocsr()
    try:
        entries = A.tocoo()
        # The constructor checks the indices, which may have been edited since A was made.
        return sp.coo_array((entries.data, (entries.row, entries.col)), shape=A.shape).tocsc()
    except ValueError as error:
        raise ValueError(f"A is a corrupt sparse matrix: {error}") from None
