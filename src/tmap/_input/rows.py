"""The user's A, converted once and made safe to index, so that folds can take rows of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from tmap._input import checks
from tmap._input.containers import is_operator, is_sparse
from tmap._input.matrices import as_matrix, check_shape, converted, stored_array
from tmap._input.shifted_sparse import ShiftedSparse, shifted, shifts_of, stored_part
from tmap._input.sparse_input import compressed_arrays
from tmap._matrix.matrix import Matrix
from tmap._runtime.types import Indices

# Each running fold may copy this much of A. Past it, the rows are read where they are.
COPY_BUDGET = 2**28


def plain_matrix(A: Any, threads: int) -> Any:
    """A as a `stored_array` or a sound CSR or CSC array, sharing its memory where possible.

    An operator or a `ShiftedSparse` comes back as it is. Finiteness is not checked.
    """
    A = converted("A", A)
    if is_sparse(A):
        shape = check_shape(A.shape)
        (starts, indices, values), by_column = compressed_arrays(A, threads)
        if starts[-1] <= np.iinfo(indices.dtype).max:  # else SciPy would widen the indices
            starts = starts.astype(indices.dtype, copy=False)
        return (sp.csc_array if by_column else sp.csr_array)((values, indices, starts), shape=shape)
    if is_operator(A) or isinstance(A, ShiftedSparse):
        check_shape(tuple(A.shape))
        return A
    dense = checks.real_array("A", A)
    check_shape(dense.shape)
    return stored_array(dense)


def stored_entries(A: Any) -> int:
    A = stored_part(A)
    return int(A.nnz if is_sparse(A) else A.size)


def may_copy(A: Any, count: int) -> bool:
    """Whether so many rows of a plain matrix, of average size, fit in the budget."""
    if is_operator(A):
        return False
    A = stored_part(A)
    entry_bytes = A.dtype.itemsize + (A.indices.itemsize if is_sparse(A) else 0)
    return bool(stored_entries(A) * entry_bytes * count <= COPY_BUDGET * A.shape[0])


def take_rows(A: Any, rows: Indices) -> Any:
    """A copy, in A's own layout."""
    if isinstance(A, np.ndarray) and A.flags.f_contiguous:
        return A.T.take(rows, axis=1).T
    return A[rows]


def row_block(A: Any, rows: Indices, threads: int) -> Matrix:
    """A copy of these rows, in a form that is quick to multiply by a sparse x."""
    block = take_rows(A, rows)
    if isinstance(block, np.ndarray):
        return as_matrix(block, threads)
    return as_matrix(shifted(stored_part(block).tocsc(), shifts_of(block)), threads)


def side_by_side(pieces: Sequence[Any]) -> Any:
    """Plain matrices joined into one. If any is sparse, it has the format of the first that is."""
    parts = [stored_part(piece) for piece in pieces]
    first = next(filter(is_sparse, parts), None)
    if first is None:
        return np.hstack(parts)
    joined = sp.hstack([type(first)(part) for part in parts], first.format)
    return shifted(joined, np.concatenate([shifts_of(piece) for piece in pieces]))
