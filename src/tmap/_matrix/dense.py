"""Dense matrices of floats or bytes, read in place by column or by row."""

from typing import Any

from numpy.typing import NDArray

from tmap._matrix.dense_base import DTYPES, Dense
from tmap._matrix.dense_columns import DenseColumns
from tmap._matrix.dense_rows import DenseRows

__all__ = ["DTYPES", "Dense", "DenseColumns", "DenseRows", "in_place"]


def in_place(array: NDArray[Any], threads: int) -> Dense:
    """Wrap, with no copy, an array that has one of DTYPES and contiguous rows or columns."""
    if array.strides[0] == array.itemsize or len(array) == 1:
        return DenseColumns.of(array, threads)
    return DenseRows(array, threads)
