"""Turns the user's A into a Matrix, and keeps fast copies of the columns in use."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from tmap import _checks, _cost
from tmap._containers import Kind, is_operator, is_sparse, kind_of, unwrapped
from tmap._dense import DenseColumns, DenseRows
from tmap._frames import frame_numbers
from tmap._hidden_sparsity import compressed
from tmap._matrix import BlockDiagonal, Matrix, Operator, Shifted
from tmap._packed import Packed
from tmap._packer import Packer
from tmap._pydata_sparse import pydata_matrix
from tmap._reals import real_dtype
from tmap._shifted_sparse import ShiftedSparse
from tmap._sparse import Sparse
from tmap._sparse_input import compressed_arrays
from tmap._types import Indices, Vector

# Packing numbers columns with 32 bits; x alone would take 16 GiB at this limit.
MAX_COLUMNS = 2**31 - 1


def check_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"A must be two-dimensional, not of shape {shape}")
    if 0 in shape:
        raise ValueError(f"A has no {'rows' if shape[0] == 0 else 'columns'}: its shape is {shape}")
    if shape[1] > MAX_COLUMNS:
        raise ValueError(f"A has {shape[1]} columns; the limit is {MAX_COLUMNS}")
    return int(shape[0]), int(shape[1])


def converted(name: str, A: Any, parse_text: bool = False) -> Any:
    """Another library's matrix as an array, a SciPy matrix or a `ShiftedSparse`.

    Anything else comes back as it is.
    """
    if type(A) is np.ndarray or is_sparse(A):
        return A
    A = unwrapped(A)
    kind = kind_of(A)
    if kind in (Kind.FRAME, Kind.COLUMN):
        return frame_numbers(name, A, parse_text)
    if kind is Kind.PYDATA_SPARSE:
        check_shape(A.shape)
        return pydata_matrix(name, A)
    return A


def as_matrix(A: Any, threads: int) -> Matrix:
    """Of a `converted` A. Checks all but finiteness, which the first product with A' shows."""
    if type(A) is not np.ndarray:
        if is_sparse(A):
            shape = check_shape(A.shape)
            arrays, by_column = compressed_arrays(A, threads)
            return Sparse(arrays, shape, by_column, threads)
        if isinstance(A, ShiftedSparse):
            return Shifted(as_matrix(A.differences, threads), A.shifts)
        if is_operator(A):
            return _as_operator(A)
    values = _checks.real_array("A", A)
    m, n = check_shape(values.shape)
    if values.dtype not in (np.float64, np.float32) or not values.flags.aligned:
        values = values.astype(_checks.stored_dtype(values.dtype))
    if values.strides[0] == values.itemsize or m == 1:
        return compressed(DenseColumns.of(values, threads), values)
    if values.strides[1] == values.itemsize:
        return compressed(DenseRows(values, threads), values)
    return as_matrix(values.copy("C" if n > 1 else "F"), threads)


def _as_operator(A: Any) -> Matrix:
    m, n = check_shape(tuple(A.shape))
    real_dtype("A", np.dtype(getattr(A, "dtype", None)))

    def checked(name: str, size: int) -> Callable[[Vector], Vector]:
        def multiply(v: Vector) -> Vector:
            try:
                product = getattr(A, name)(v)
            except NotImplementedError as error:
                raise TypeError(f"A must implement {name}") from error
            label = f"the result of A.{name}"
            return _checks.shaped(label, _checks.real_array(label, product), (size,))

        return multiply

    operator = Operator(checked("matvec", m), checked("rmatvec", n), (m, n))
    operator.tally.coarse = getattr(A, "dtype", None) == np.float32
    return operator


def check_finite(matrix: Matrix) -> None:
    """Called when a product was not finite, to tell bad entries from overflow."""
    if not np.isfinite(matrix.tdot(np.zeros(matrix.m))).all():
        raise ValueError("A contains NaN or infinity")


def column_variances(matrix: Matrix, weights: Vector) -> Vector:
    """Weighted, and exactly zero for a constant column. An operator is called for each column."""
    weights = weights / weights.sum()
    means = matrix.tdot(weights)
    variances = matrix.squares(weights, means)
    # A mean is only good to its rounding error, so a variance near that is measured again.
    doubtful = (variances > 0) & (variances <= 1e-20 * means * means)
    for j in np.flatnonzero(doubtful | isinstance(matrix, Operator)):
        column = matrix.take(np.array([j])).dot(np.ones(1))
        column -= column[weights.argmax()]
        variances[j] = (weights * (column - (weights * column).sum()) ** 2).sum()
    return variances


class Design:
    """A matrix, and a cache of its columns in the layout that is quickest to multiply.

    Past the cache's budget, columns are read in place.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._cache: Any = None
        self._cached_bytes = 0
        self._slots: Indices | None = None

    def select(self, columns: Indices) -> Matrix:
        if not (len(columns) and _cost.worth_packing(self.matrix, len(columns))):
            return self.matrix.take(columns)
        if self._slots is None:
            self._slots = np.full(self.matrix.n, -1)
        missing = columns[self._slots[columns] < 0]
        if len(missing) and not self._add(np.sort(missing), self._slots):
            had_others = self._cache is not None and self._cache.n > len(columns) - len(missing)
            if had_others:
                self._cache, self._cached_bytes, self._slots = None, 0, None
                return self.select(columns)
            return self.matrix.take(columns)
        return self._cache.take(self._slots[columns])

    def _add(self, columns: Indices, slots: Indices) -> bool:
        """Pack the columns, if they fit the budget."""
        matrix = self.matrix
        pack: Callable[[], Packed | DenseColumns]
        if isinstance(matrix, Sparse):
            packer = Packer(matrix, columns, _cost.block_height(matrix))
            nbytes, pack = packer.nbytes, packer.pack
        else:
            assert isinstance(matrix, DenseRows)
            nbytes, pack = (
                len(columns) * matrix.m * matrix.itemsize,
                matrix.take(columns).transposed,
            )
        if self._cached_bytes + nbytes > _cost.packing_budget(matrix):
            return False
        self._cache = pack() if self._cache is None else self._cache.joined(pack())
        self._cached_bytes += nbytes
        slots[columns] = np.arange(self._cache.n - len(columns), self._cache.n)
        return True


class ShiftedDesign(Design):
    def __init__(self, matrix: Shifted) -> None:
        self.matrix, self._inner, self._shifts = matrix, Design(matrix.inner), matrix.shifts

    def select(self, columns: Indices) -> Matrix:
        return Shifted(self._inner.select(columns), self._shifts[columns])


class ClassDesign(Design):
    """One copy of A for each class. Coordinate j is feature j // classes of class j % classes."""

    def __init__(self, design: Design, classes: int) -> None:
        self._features, self._classes = design, classes
        owners = np.tile(np.arange(classes), design.matrix.n)
        self.matrix = BlockDiagonal([design.matrix] * classes, owners)

    def select(self, columns: Indices) -> Matrix:
        features, owners = np.divmod(columns, self._classes)
        distinct, positions = np.unique(features, return_inverse=True)
        shared = self._features.select(distinct)
        blocks = [shared.take(positions[owners == owner]) for owner in range(self._classes)]
        return BlockDiagonal(blocks, owners)
