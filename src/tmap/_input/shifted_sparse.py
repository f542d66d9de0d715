"""Sparse input whose unstored entries are not zero, such as centred dummies."""

from __future__ import annotations

from typing import Any

import numpy as np

from tmap._input.containers import is_sparse
from tmap._runtime.types import Indices, Vector


class ShiftedSparse:
    """A sound SciPy matrix of `differences`, plus a finite constant for each column.

    It has what folds, splitters and predictions need. A solve reads it as a `Shifted` matrix.
    """

    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(self, differences: Any, shifts: Vector) -> None:
        self.differences, self.shifts, self.shape = differences, shifts, differences.shape

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: Indices) -> ShiftedSparse:
        return ShiftedSparse(self.differences[rows], self.shifts)

    def __matmul__(self, coefficients: Any) -> Any:
        dense = coefficients.toarray() if is_sparse(coefficients) else coefficients
        return self.differences @ dense + self.shifts @ dense

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.differences.toarray() + self.shifts, dtype)


def shifted(differences: Any, shifts: Vector) -> Any:
    return ShiftedSparse(differences, shifts) if shifts.any() else differences


def stored_part(A: Any) -> Any:
    """The array or SciPy matrix that holds a plain matrix's entries."""
    return A.differences if isinstance(A, ShiftedSparse) else A


def shifts_of(A: Any) -> Vector:
    return A.shifts if isinstance(A, ShiftedSparse) else np.zeros(A.shape[1])
