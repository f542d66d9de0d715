"""The row to which relative risks are compared."""

from __future__ import annotations

from typing import Any

import numpy as np

from tmap._input import checks
from tmap._input.matrices import as_matrix, is_opaque, plain_matrix
from tmap._input.shifted_sparse import shifts_of, stored_part
from tmap._runtime.types import Indices, Vector

BLOCK = 1 << 16  # entries that are compared at once


def centres_of(A: Any, columns: Indices, sample_weight: Any) -> Vector:
    """The columns' means; but zero for one that holds only -1, 0 and 1, as in R's coxph."""
    A = plain_matrix(A, 1)
    weights = checks.row_weights(sample_weight, A.shape[0])
    weights = weights / weights.max()
    means = as_matrix(A, 1).take(columns).tdot(weights / weights.sum())
    return means if is_opaque(A) else np.where(_are_signs(A, columns), 0.0, means)


def _are_signs(A: Any, columns: Indices) -> Any:
    if isinstance(A, np.ndarray):
        left, first = columns, 0
        while len(left) and first < len(A):
            block = A[first : first + 1 + BLOCK // len(left), left]
            left, first = left[(block == np.sign(block)).all(axis=0)], first + len(block)
        return np.isin(columns, left)
    stored, shifts = stored_part(A)[:, columns].tocoo(), shifts_of(A)[columns]
    values = stored.data + shifts[stored.col]
    others = np.bincount(stored.col[values != np.sign(values)], minlength=len(columns))
    return (others == 0) & (shifts == np.sign(shifts))
