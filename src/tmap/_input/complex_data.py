"""Complex matrices and vectors as real ones, with each real part followed by its imaginary part."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from tmap._input import checks
from tmap._input.containers import Kind, is_dask, is_operator, is_sparse, kind_of, unwrapped
from tmap._input.matrices import check_shape, checked_product, plain_matrix
from tmap._input.operators import PlainOperator
from tmap._input.shifted_sparse import ShiftedSparse
from tmap._runtime.types import Vector

TURN = np.array([[0, -1], [1, 0]], np.int8)  # multiplies by i


def is_complex(value: Any) -> bool:
    """Whether it has a complex type. Unsound input counts as real, whose checks will refuse it."""
    if value is None or type(value) is np.ndarray:
        return value is not None and value.dtype.kind == "c"
    if isinstance(value, (list, tuple, complex)):
        with suppress(ValueError, TypeError):
            return np.iscomplexobj(value)
    dtype = getattr(value, "dtype", None)
    dtype = np.dtype(dtype) if is_operator(value) else dtype
    return isinstance(dtype, np.dtype) and dtype.kind == "c"


def complex_array(name: str, value: Any) -> Any:
    values = checks.array(name, value) if is_complex(value) else checks.real_array(name, value)
    return checks.finite(name, values).astype(np.complex128)


def split(values: Any) -> Vector:
    """Real and imaginary parts, interleaved along the first axis."""
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


def joined(parts: Vector) -> Any:
    return parts[0::2] + 1j * parts[1::2]


def real_operator(A: Any, complex_x: bool = True) -> PlainOperator:
    """A as a real operator, with twice the rows; and twice the columns, unless x is real."""
    m, n = check_shape(tuple(A.shape))
    dtype = np.float32 if getattr(A, "dtype", None) in ("complex64", "float32") else np.float64
    forward, adjoint = _call(A, "matvec"), _call(A, "rmatvec")
    return PlainOperator(
        lambda x: split(forward(joined(x) if complex_x else x)),
        lambda u: split(adjoint(joined(u))) if complex_x else adjoint(joined(u)).real,
        (2 * m, 2 * n if complex_x else n),
        dtype,
    )


def real_matrix(A: Any, threads: int) -> Any:
    """A as a real matrix of twice the rows and columns. Unless A is an operator, it is a copy."""
    if is_dask(A):
        raise TypeError("complex data is not supported on Dask; compute A first")
    if is_operator(A):
        return real_operator(A)
    parts = [plain_matrix(part, threads) for part in _parts(unwrapped(A))]
    parts = [np.asarray(part) if isinstance(part, ShiftedSparse) else part for part in parts]
    if is_sparse(parts[0]):
        blocks = (np.eye(2, dtype=np.int8), TURN)
        return sum(
            sp.kron(*pair, "csc") for pair in zip(parts, map(sp.coo_array, blocks), strict=False)
        )
    (m, n), real = parts[0].shape, parts[0]
    matrix = np.zeros((2 * m, 2 * n), checks.stored_dtype(real.dtype), order="F")
    matrix[0::2, 0::2] = matrix[1::2, 1::2] = real
    for imaginary in parts[1:]:
        matrix[1::2, 0::2] = imaginary
        np.negative(imaginary, out=matrix[0::2, 1::2])
    return matrix


def less_means(matrix: Any, means: Any) -> Any:
    """A `real_matrix` whose columns have lost these means: the real parts from its even rows, and
    the imaginary parts from its odd rows. An array may be overwritten."""
    if isinstance(matrix, np.ndarray):
        matrix = matrix.astype(np.float64, copy=False)
        matrix[0::2] -= means.real
        matrix[1::2] -= means.imag
        return matrix
    forward, adjoint = (
        (matrix.matvec, matrix.rmatvec) if is_operator(matrix) else (matrix.dot, matrix.T.dot)
    )
    return PlainOperator(
        lambda x: split(-(means * x).sum() + joined(forward(x))),
        lambda u: adjoint(u) - (means.conj() * joined(u).sum()).real,
        matrix.shape,
        matrix.dtype if is_operator(matrix) else np.float64,
    )


def _parts(A: Any) -> list[Any]:
    if not is_complex(A):
        return [A]
    if not is_sparse(A):
        A = A if kind_of(A) is Kind.PYDATA_SPARSE else checks.array("A", A)
        return [A.real, A.imag]
    # SciPy's own `real` would tidy A in place, and trust its indices.
    A = A.tocoo() if A.format in ("lil", "dok") else A
    real, imaginary = copy.copy(A), copy.copy(A)
    real.data, imaginary.data = A.data.real.copy(), A.data.imag.copy()
    return [real, imaginary]


def _call(A: Any, method: str) -> Callable[[Any], Any]:
    """An operator's product. A real one gets the two parts apart, as it may drop the second."""
    once = partial(checked_product, A, method)
    return (
        once if is_complex(A) else lambda v: once(v.real.copy()).copy() + 1j * once(v.imag.copy())
    )
