"""Least squares on complex data."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from group_reference import complex_kkt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tmap

M, N = 50, 80
CONTAINERS = [
    np.asarray,
    np.asfortranarray,
    sp.csr_array,
    sp.csc_matrix,
    sp.coo_array,
    sp.lil_array,
]
CONTAINERS += [aslinearoperator, np.ndarray.tolist]


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.fixture
def problem(rng):
    A = gaussian(rng, M, N) * (rng.random((M, N)) < 0.5)
    b = A[:, :5] @ gaussian(rng, 5) + 0.1 * gaussian(rng, M) + (1 - 2j)
    return A, b, 0.1 * np.abs(A.conj().T @ b).max()


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_every_container(problem, container, fit_intercept, rng):
    A, b, gamma = problem
    given, weights = container(A.copy()), rng.integers(0, 3, M)
    before = pickle.dumps(given)
    result = tmap.lasso(given, b, gamma, fit_intercept=fit_intercept, sample_weight=weights)
    assert result.success and result.x.dtype == complex and bool(result.intercept) == fit_intercept
    assert complex_kkt(A, b, gamma, result.x, result.intercept, weights) <= 1.01e-6
    loss = weights @ np.abs(A @ result.x + result.intercept - b) ** 2 / 2
    assert result.fun == pytest.approx(loss + gamma * np.abs(result.x).sum(), rel=1e-12)
    assert 0 <= result.gap < 1e-4
    assert container is aslinearoperator or pickle.dumps(given) == before


def test_against_iterative_shrinkage(problem):
    A, b, gamma = problem
    x, step = np.zeros(N, complex), 1 / np.linalg.norm(A, 2) ** 2
    for _ in range(2000):
        v = x + step * A.conj().T @ (b - A @ x)
        x = v * np.maximum(1 - step * gamma / np.abs(v), 0)
    assert_allclose(tmap.lasso(A, b, gamma, tol=1e-11).x, x, atol=1e-9)
    assert tmap.gamma_max(A, b) == pytest.approx(10 * gamma)


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
def test_single_precision_gets_double_accuracy(problem, container):
    A, b = (values.astype(np.complex64) for values in problem[:2])
    result = tmap.lasso(container(A), b, problem[2], tol=1e-10, fit_intercept=True)
    assert complex_kkt(A.astype(complex), b, problem[2], result.x, result.intercept) <= 1.1e-10


def test_an_operator_in_single_precision_says_so(problem):
    A, b, gamma = problem
    single = A.astype(np.complex64)
    operator = LinearOperator(
        A.shape,
        lambda x: single @ x.astype(np.complex64),
        lambda u: single.conj().T @ u.astype(np.complex64),
        dtype=np.complex64,
    )
    assert complex_kkt(A, b, gamma, tmap.lasso(operator, b, gamma, tol=1e-4).x) < 2e-4
    with pytest.warns(tmap.ConvergenceWarning, match="float32"):
        tmap.lasso(operator, b, gamma, tol=1e-12)


def test_pylops(rng):
    pylops = pytest.importorskip("pylops")
    transform = pylops.signalprocessing.FFT(128, dtype=complex)
    A = pylops.Restriction(128, rng.permutation(128)[:50], dtype=complex) @ transform
    b = A @ np.r_[gaussian(rng, 4), np.zeros(124)]
    assert complex_kkt(A.todense(), b, 0.01, tmap.lasso(A, b, 0.01).x) <= 1.01e-6


def real_only(A):
    return LinearOperator(A.shape, lambda x: A @ x.real, lambda u: A.T @ u.real, dtype=float)


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array, real_only])
def test_a_real_matrix(problem, container):
    A, b, gamma = problem[0].real, *problem[1:]
    assert complex_kkt(A, b, gamma, tmap.lasso(container(A), b, gamma).x) <= 1.01e-6


def test_a_complex_start_makes_x_complex(problem):
    A, b, gamma = problem[0].real, problem[1].real, problem[2] / 3
    result = tmap.lasso(A, b, gamma, x0=np.full(N, 1j), tol=1e-10)
    assert result.x.dtype == complex
    assert_allclose(result.x, tmap.lasso(A, b, gamma, tol=1e-10).x, atol=1e-8)


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array, aslinearoperator])
def test_model_keywords_equal_changes_to_the_data(problem, container, rng):
    A, b, gamma = problem
    offset, weights, spreads = gaussian(rng, M), rng.uniform(0.5, 2, N), A.std(axis=0)
    keywords = {"offset": offset, "penalty_weight": weights, "standardize": True, "l2": 3.0}
    x = tmap.lasso(container(A), b, gamma, **keywords).x
    stacked = np.vstack([A, np.sqrt(3) * np.diag(spreads)]) / (weights * spreads)
    assert complex_kkt(stacked, np.r_[b - offset, np.zeros(N)], gamma, x * weights * spreads) < 2e-6


def test_groups_and_joint_targets(rng):
    A, B = np.linalg.qr(gaussian(rng, 40, 12))[0], gaussian(rng, 40, 3)
    V = A.conj().T @ B
    for keywords, sizes in [
        ({}, np.abs(V)),
        ({"joint": True}, np.linalg.norm(V, axis=1, keepdims=True)),
        (
            {"feature_groups": np.arange(12) // 4},
            np.repeat(np.linalg.norm(V.reshape(3, 4, 3), axis=1) / 2, 4, 0),
        ),
    ]:
        x = tmap.lasso(A, B, 1.3, tol=1e-11, **keywords).x
        assert_allclose(x, V * np.maximum(1 - 1.3 / sizes, 0), atol=1e-9)
        assert_allclose(tmap.path(A, B, gammas=[3, 2, 1.3], **keywords).coefs[-1], x, atol=1e-5)


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_path(problem, container, fit_intercept):
    A, b, _ = problem
    path = tmap.path(container(A), b, n_gammas=12, fit_intercept=fit_intercept)
    assert f"0 to {np.count_nonzero(pickle.loads(pickle.dumps(path)).coefs[-1])} of 80" in repr(
        path
    )
    for gamma, x, intercept in zip(path.gammas, path.coefs, path.intercepts, strict=True):
        assert complex_kkt(A, b, gamma, x, intercept) <= 1.01e-6


def test_repeated_sparse_entries_are_left_as_they_were():
    A = sp.csr_array(([1j, 2, 1], [1, 1, 0], [0, 3]), shape=(1, 2))
    assert_allclose(tmap.lasso(A, [5], 1e-9).x, [0, 2 - 1j], atol=1e-6)
    assert_array_equal(A.indices, [1, 1, 0])


def test_what_is_refused(problem):
    A, b, gamma = problem
    for keywords, message in [
        ({"bounds": (0, None)}, "complex data does not support bounds"),
        ({"penalty": "mcp"}, "complex data does not support penalty='mcp'"),
        ({"method": "published"}, "complex data does not support method='published'"),
        ({"joint": True, "group_ratio": 0.5}, "complex data does not support a group_ratio"),
        ({"sample_weight": b}, "sample_weight must hold real numbers"),
        ({"x0": b}, r"x0 must have shape \(80,\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            tmap.lasso(A, b, gamma, **keywords)
    with pytest.raises(ValueError, match=r"b must have shape \(50,\)"):
        tmap.lasso(A, b[1:], gamma)
    with pytest.raises(ValueError, match="A contains NaN"):
        tmap.lasso(np.where(np.eye(M, N), complex(0, np.nan), A), b, gamma)
    with pytest.raises(ValueError, match="A must hold real numbers, not complex"):
        tmap.huber(A, b.real, gamma)
    with pytest.raises(ValueError, match="cross_validate does not support complex data"):
        tmap.cross_validate(A, b)
