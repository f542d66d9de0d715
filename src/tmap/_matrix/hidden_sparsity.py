"""Finds dense arrays whose columns mostly hold one value each: dummies, standardised or not."""

from __future__ import annotations

import numpy as np

from tmap._matrix.dense import Dense
from tmap._matrix.matrix import Matrix, Shifted
from tmap._matrix.sparse import Sparse
from tmap._runtime import cost as _cost
from tmap._runtime.types import Vector

SAMPLED_ROWS = 15


def compressed(matrix: Dense) -> Matrix:
    """A whole array as a sparse matrix plus a constant for each column, if that is quicker."""
    if matrix.entries < _cost.FEW_ENTRIES or matrix.m < 4 * SAMPLED_ROWS:
        return matrix
    # Multiples of the golden ratio spread evenly without falling in step with any period.
    rows = (np.arange(SAMPLED_ROWS) * 0.6180339887 % 1 * matrix.m).astype(np.intp)
    if _common_values(matrix.array[rows, :: 1 + matrix.n // 64])[1] > 1.5 * _cost.SPARSE_DENSITY:
        return matrix
    shifts, density = _common_values(matrix.array[rows])
    if density > _cost.SPARSE_DENSITY:
        return matrix
    limit = 2 * _cost.SPARSE_DENSITY * matrix.entries
    if matrix.itemsize == 1:  # a nonzero and its packed copy take twenty times an entry's memory
        limit = min(limit, (_cost.SPARE_BYTES + matrix.entries / 4) / 20)
    arrays = matrix.differences(shifts, limit)
    if arrays is None:
        return matrix
    sparse = Sparse(arrays, matrix.shape, matrix.by_column, matrix.threads, tally=matrix.tally)
    return Shifted(sparse, shifts) if shifts.any() else sparse


def _common_values(sample: Vector) -> tuple[Vector, float]:
    """Each column's majority value, or zero; and the share of entries that differ from it."""
    medians = np.sort(sample, axis=0)[len(sample) // 2].astype(np.float64)
    common = np.where(2 * (sample == medians).sum(axis=0) > len(sample), medians, 0)
    return common, float((sample != common).mean())
