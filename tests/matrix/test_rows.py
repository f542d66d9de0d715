"""Every stored kind of matrix copies its own rows."""

import numpy as np
import pytest
import scipy.sparse as sp

from tmap._input.matrices import stored_matrix
from tmap._input.shifted_sparse import ShiftedSparse

KINDS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "part of C": lambda A: np.hstack([A, A])[:, : A.shape[1]],
    "part of F": lambda A: np.asfortranarray(np.vstack([A, A]))[: len(A)],
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "shifted": lambda A: ShiftedSparse(sp.csc_array(A - 1.0), np.ones(A.shape[1])),
}


@pytest.mark.parametrize("by_column", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
@pytest.mark.parametrize("kind", KINDS)
def test_rows_in_any_order(kind, dtype, by_column, rng):
    A, columns = rng.integers(-1, 2, (40, 9)).astype(dtype), np.array([7, 2, 3])
    matrix = stored_matrix(KINDS[kind](A), 2)
    for rows in (np.array([5]), np.array([39, 3, 3, 0, 20])):
        for source, expected in (matrix, A[rows]), (matrix.take(columns), A[rows][:, columns]):
            copy = source.take_rows(rows, 1, by_column)
            assert copy.threads == 1
            np.testing.assert_array_equal(copy.dot_many(np.eye(copy.n)).T, expected)
    with pytest.raises(IndexError):
        matrix.take_rows(np.array([40]), 1)


@pytest.mark.parametrize(("kind", "nbytes"), [("C", 240), ("F", 240), ("csr", 360), ("csc", 360)])
def test_the_bytes_of_a_copy(kind, nbytes):
    assert stored_matrix(KINDS[kind](np.ones((20, 6))), 1).row_copy_bytes(5) == nbytes
