"""One conformance test for every kind of matrix, on every instruction set."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from tmap._input.matrices import as_matrix
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.dense import DenseColumns, DenseRows
from tmap._matrix.design import ClassDesign, Design
from tmap._matrix.matrix import Shifted
from tmap._matrix.packed import Packed
from tmap._matrix.row_blocks import RowBlockMatrix
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock


@pytest.fixture(autouse=True)
def threads_at_any_size(monkeypatch):
    monkeypatch.setattr(_cost, "too_small_for_threads", lambda rows, columns: False)


def wide_indices(A):
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


KINDS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "csr64": lambda A: wide_indices(sp.csr_array(A)),
    "csc64": lambda A: wide_indices(sp.csc_array(A)),
}


def sample(m, n, dtype, rng):
    """Half zeros, with an empty column, one of ones and zeros, and a full one."""
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.5)
    if n > 3:
        A[:, 0], A[:, 1], A[:, 2] = 0, A[:, 1] != 0, 5 + rng.standard_normal(m)
    return A.astype(dtype)


def assert_close(actual, expected, tol=1e-12):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * np.abs(expected).max())


def assert_products_conform(matrix, A, rng):
    m, n = A.shape
    assert matrix.shape == (m, n)
    v, u = rng.standard_normal(n), rng.standard_normal(m)
    for vector in (v, v * (rng.random(n) < 0.05)):
        assert_close(matrix.dot(vector), A @ vector)
    assert_close(matrix.tdot(u), A.T @ u)
    for many in (1, 7):
        V, U = rng.standard_normal((many, n)), rng.standard_normal((many, m))
        assert_close(matrix.dot_many(V), V @ A.T)
        assert_close(matrix.tdot_many(U), A.T @ U.T)


def assert_conforms(matrix, A, rng):
    assert_products_conform(matrix, A, rng)
    w, centre = rng.random(len(A)), rng.standard_normal(A.shape[1])
    assert_close(matrix.squares(w, centre), w @ (A - centre) ** 2)


def assert_curvature_conforms(matrix, A, rng):
    m, n = A.shape
    w, v, start = rng.random(m), rng.standard_normal(n), n // 3
    for centred in (False, True)[: 1 + (m > 1)]:
        B = A - centred * np.average(A, 0, w)
        H = B.T @ (w[:, None] * B)
        for precise in (False, True):
            tol = 1e-12 if precise else 3e-6
            curvature = matrix.curvature(RowWeights(w, centred, w.sum()), precise)
            assert_close(curvature.diagonal(), H.diagonal(), tol)
            assert_close(curvature.hessian().dot(v), H @ v, 10 * tol)
            assert_close(np.tril(curvature.gram(start, Clock())[0], start), np.tril(H)[start:], tol)


@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (61, 203), (1703, 131)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_products_on_column_sets(kind, dtype, shape, instruction_set, rng):
    A = sample(*shape, dtype, rng)
    matrix = as_matrix(KINDS[kind](A), threads=3)
    A, design = A.astype(float), Design(matrix)
    assert_conforms(matrix, A, rng)
    for share in (0.05, 0.4):
        columns = rng.permutation(np.flatnonzero(rng.random(shape[1]) < share).tolist() or [0])
        for view in (matrix.take(columns), design.select(columns)):
            assert_conforms(view, A[:, columns], rng)
            assert_conforms(view.take(np.array([0])), A[:, columns[:1]], rng)
    columns = np.arange(min(shape[1], 45))
    assert_curvature_conforms(design.select(columns), A[:, columns], rng)


@pytest.mark.parametrize("shape", [(7, 5), (1703, 131)])
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool])
@pytest.mark.parametrize("kind", ["C", "F"])
def test_products_with_bytes(kind, dtype, shape, instruction_set, rng):
    A = KINDS[kind](
        rng.integers(-128, 128, shape).astype(dtype)
        if dtype is not bool
        else rng.random(shape) < 0.5
    )
    matrix, columns = as_matrix(A, threads=3), np.arange(0, shape[1], 2)
    assert np.shares_memory(A, matrix.owner if kind == "C" else matrix.owner[0])
    A = A.astype(float)
    assert_conforms(matrix, A, rng)
    assert_conforms(matrix.view(1).take(columns[:3]), A[:, columns[:3]], rng)
    assert_curvature_conforms(Design(matrix).select(columns), A[:, columns], rng)


@pytest.mark.parametrize(
    ("low", "high", "odd", "dtype"),
    [(0, 256, 0, np.uint8), (-128, 128, 0, np.int8), (-1, 200, 0, float), (0, 3, 0.5, float)],
)
@pytest.mark.parametrize("kind", ["C", "F"])
def test_many_solves_narrow_only_what_bytes_hold(kind, low, high, odd, dtype, instruction_set, rng):
    A = KINDS[kind](rng.integers(low, high, (701, 403)).astype(float))
    A[-1, -1] += odd
    matrix = as_matrix(A, 2, solves=100)
    assert matrix.dtype == dtype
    assert_conforms(matrix, A, rng)


@pytest.mark.parametrize("kind", ["C", "F"])
def test_rows_are_written_out(kind, rng):
    A, centre, scales = sample(2000, 70, np.float64, rng), rng.random(70), rng.random(1700)
    written = as_matrix(KINDS[kind](A), 3).written_out(centre, scales, 5)
    assert_close(written, (A[5:1705] - centre).T * scales)


@pytest.mark.parametrize("kind", ["C", "F"])
def test_a_large_gram_matrix_shared_between_threads(kind, instruction_set, rng):
    A = sample(900, 530, np.float64, rng)
    assert_curvature_conforms(as_matrix(KINDS[kind](A), threads=2), A, rng)


@pytest.mark.parametrize("kind", ["csr", "csc"])
def test_more_rows_than_a_packed_block_holds(kind, rng):
    A = sample(140_001, 6, np.float64, rng)
    packed = Design(as_matrix(KINDS[kind](A), threads=2)).select(np.arange(6))
    assert isinstance(packed, Packed)
    assert_conforms(packed, A, rng)
    assert_curvature_conforms(packed, A, rng)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", ["C", "F"])
def test_dense_dummies_are_compressed(kind, dtype, instruction_set, rng):
    A = 1.0 * (rng.random((3001, 401)) < 0.03)
    A[:, 7] = rng.standard_normal(len(A))
    A = ((A - A.mean(axis=0)) / A.std(axis=0)).astype(dtype)
    matrix = as_matrix(KINDS[kind](A), threads=2)
    assert isinstance(matrix, Shifted)
    A, columns = A.astype(float), np.arange(40)
    assert_conforms(matrix, A, rng)
    assert_curvature_conforms(Design(matrix).select(columns), A[:, columns], rng)


def test_dense_arrays_are_read_in_place(rng):
    A = rng.standard_normal((20, 30))
    for view, kind in ((A, DenseRows), (A.T, DenseColumns), (A[::-2, 3:9], DenseRows)):
        matrix = as_matrix(view, 1)
        assert isinstance(matrix, kind)
        A += 1
        assert_conforms(matrix, view, rng)


def test_operator_products(rng):
    A, columns = rng.standard_normal((20, 30)), np.array([7, 2, 11])
    view = as_matrix(aslinearoperator(A), 1).take(columns)
    assert_close(view.dot(np.ones(3)), A[:, columns].sum(axis=1))
    assert_close(view.tdot(np.ones(20)), A[:, columns].sum(axis=0))


@pytest.mark.parametrize("kind", ["C", "csc"])
def test_a_block_for_each_class(kind, rng):
    A = sample(30, 8, np.float64, rng)
    blocks = np.einsum("ij,cd->cijd", A, np.eye(3)).reshape(90, 24)
    design = ClassDesign(Design(as_matrix(KINDS[kind](A), 1)), 3)
    assert_products_conform(design.matrix, blocks, rng)
    for columns in (rng.permutation(24)[:10], np.array([4, 7])):
        for view in (design.select(columns), design.matrix.take(columns)):
            assert_products_conform(view, blocks[:, columns], rng)
            w = rng.random(90)
            assert_close(view.squares(w, 0.0 * columns), w @ blocks[:, columns] ** 2)


@pytest.mark.parametrize("kind", ["C", "csr", "csc"])
def test_columns_past_the_packing_budget_are_read_in_place(kind, rng, monkeypatch):
    A = sample(2000, 100, np.float64, rng)
    design = Design(as_matrix(KINDS[kind](A), 2))
    monkeypatch.setattr(
        _cost, "SPARE_BYTES", _cost.SPARE_BYTES + 2e5 - design.matrix.packing_budget
    )
    for columns, packed in ((range(10), True), (range(10, 20), True), (range(50), False)):
        view = design.select(np.array(columns))
        assert isinstance(view, (Packed, DenseColumns)) == packed
        assert_conforms(view, A[:, columns], rng)


@pytest.mark.parametrize("mean", [0, 1e4])
@pytest.mark.parametrize("kind", ["C", "F"])
def test_a_first_pass_bounds_the_spreads(kind, mean, instruction_set, rng):
    A, r = rng.standard_normal((403, 3001)) + mean, rng.standard_normal(403)
    product, (means, spreads) = as_matrix(KINDS[kind](A), 2).first_pass(r)
    np.testing.assert_allclose([product, means], [A.T @ r, A.mean(axis=0)], atol=1e-7)
    assert np.all((A.std(axis=0) <= spreads) & (spreads < 1.001 * A.std(axis=0)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", ["csr", "csc", "csr64"])
def test_columns_too_short_to_pack_are_stored_by_columns(kind, dtype, rng):
    A = (rng.standard_normal((40, 3000)) * (rng.random((40, 3000)) < 0.01)).astype(dtype)
    matrix, columns = as_matrix(KINDS[kind](A), 3, solves=100), rng.permutation(3000)[:500]
    assert not isinstance(matrix, Packed) and matrix.by_column
    assert_conforms(matrix, A.astype(float), rng)
    assert_conforms(matrix.take(columns), A[:, columns].astype(float), rng)


def test_a_matrix_without_its_block_methods_is_refused():
    class Unfinished(RowBlockMatrix):
        pass

    with pytest.raises(TypeError, match="Unfinished must override column_cost, add_block"):
        Unfinished(3, 2, 6, 1, None)
