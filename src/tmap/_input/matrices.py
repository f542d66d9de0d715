"""Turns the user's A into a Matrix, or into an array that is safe to index."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.containers import Kind, is_operator, is_sparse, kind_of, unwrapped
from tmap._input.frames import frame_numbers
from tmap._input.pydata_sparse import pydata_matrix
from tmap._input.reals import real_dtype
from tmap._input.shifted_sparse import ShiftedSparse, shifted, shifts_of, stored_part
from tmap._input.sparse_input import compressed_arrays
from tmap._matrix.dense import DTYPES, Dense, in_place
from tmap._matrix.hidden_sparsity import compressed
from tmap._matrix.matrix import Matrix, Operator, Shifted
from tmap._matrix.sparse import Sparse, as_scipy
from tmap._runtime import cost as _cost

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
    """Another library's matrix as an array, a SciPy matrix, a `ShiftedSparse` or a `Matrix`.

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


def is_opaque(A: Any) -> bool:
    """Whether a `converted` A offers products, but no indexing of its entries."""
    return isinstance(A, Matrix) or is_operator(A)


def plain_matrix(A: Any, threads: int) -> Any:
    """A as a `stored_array` or a sound CSR or CSC array, sharing its memory where possible.

    An opaque A or a `ShiftedSparse` comes back as it is. Finiteness is not checked.
    """
    A = converted("A", A)
    if is_sparse(A):
        shape = check_shape(A.shape)
        arrays, by_column = compressed_arrays(A, threads)
        return as_scipy(arrays, shape, by_column)
    if is_opaque(A) or isinstance(A, ShiftedSparse):
        check_shape(tuple(A.shape))
        return A
    dense = checks.real_array("A", A)
    check_shape(dense.shape)
    return stored_array(dense)


def side_by_side(pieces: Sequence[Any]) -> Any:
    """Plain matrices joined into one. If any is sparse, it has the format of the first that is."""
    parts = [stored_part(piece) for piece in pieces]
    first = next(filter(is_sparse, parts), None)
    if first is None:
        return np.hstack(parts)
    joined = sp.hstack([type(first)(part) for part in parts], first.format)
    return shifted(joined, np.concatenate([shifts_of(piece) for piece in pieces]))


def as_matrix(A: Any, threads: int, solves: int = 1) -> Matrix:
    """The `Matrix` of a `converted` A, in the form that is quickest for so many solves.

    Checks all but finiteness, which the first product shows.
    """
    few = solves < _cost.MANY_SOLVES
    matrix = stored_matrix(A, threads, few)
    if isinstance(matrix, Dense):
        matrix = compressed(matrix)
    return matrix if few else matrix.for_many_solves()


def stored_array(values: NDArray[Any]) -> NDArray[Any]:
    """The array with a type and a layout that the kernels read; copied only if it lacks them."""
    if values.dtype == bool:
        values = values.view(np.uint8)
    if values.dtype not in DTYPES or not values.flags.aligned:
        values = values.astype(checks.stored_dtype(values.dtype))
    if values.itemsize in values.strides or len(values) == 1:
        return values
    return values.copy("C" if values.shape[1] > 1 else "F")


def stored_matrix(A: Any, threads: int, few_solves: bool = False) -> Matrix:
    """The `Matrix` that reads a `converted` A where it is stored."""
    if type(A) is not np.ndarray:
        if isinstance(A, Matrix):
            if few_solves and isinstance(A, Dense) and _cost.too_small_for_threads(*A.shape):
                threads = 1
            return A if A.threads == threads else A.view(threads)
        if is_sparse(A):
            shape = check_shape(A.shape)
            arrays, by_column = compressed_arrays(A, threads)
            return Sparse(arrays, shape, by_column, threads)
        if isinstance(A, ShiftedSparse):
            return Shifted(stored_matrix(A.differences, threads), A.shifts)
        if is_operator(A):
            return _as_operator(A, threads)
    values = checks.real_array("A", A)
    m, n = check_shape(values.shape)
    if few_solves and _cost.too_small_for_threads(m, n):
        threads = 1
    return in_place(stored_array(values), threads)


def checked_product(A: Any, method: str, v: Any, real: bool = False) -> Any:
    """A's `matvec` or `rmatvec` of v, as a vector of numbers."""
    try:
        product = getattr(A, method)(v)
    except NotImplementedError as error:
        raise TypeError(f"A must implement {method}") from error
    label, size = f"the result of A.{method}", int(A.shape[method == "rmatvec"])
    read = checks.array if not real and np.iscomplexobj(product) else checks.real_array
    return checks.shaped(label, read(label, product), (size,))


def _as_operator(A: Any, threads: int) -> Matrix:
    m, n = check_shape(tuple(A.shape))
    real_dtype("A", np.dtype(getattr(A, "dtype", None)))
    forward, adjoint = (partial(checked_product, A, f, real=True) for f in ("matvec", "rmatvec"))
    operator = Operator(forward, adjoint, (m, n), threads)
    operator.tally.coarse = getattr(A, "dtype", None) == np.float32
    return operator
