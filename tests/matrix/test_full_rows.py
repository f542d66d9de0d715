"""The Hessian of sparse columns, with the fullest ones' rows kept from one set to the next."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import assert_path_certified, make_targets

import tmap
from tmap._input.matrices import as_matrix
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.design import Design
from tmap._matrix.full_rows import FullRows
from tmap._runtime import cost as _cost


def zipf(rng, m=1500, n=700):
    A = rng.random((m, n)) * (rng.random((m, n)) < 12 / np.arange(1, n + 1))
    return A[:, rng.permutation(n)]


@pytest.mark.parametrize("scale", [1.0, 1e60])
@pytest.mark.parametrize("centred", [False, True])
def test_products_and_preconditioner_follow_the_columns(centred, scale, rng, monkeypatch):
    monkeypatch.setattr(_cost, "deflation_pays", lambda *given: True)
    A = zipf(rng)
    w, kept = scale * rng.random(len(A)), None
    design, weights = Design(as_matrix(sp.csc_array(A), 2)), RowWeights(w, centred, w.sum())
    for _ in range(4):
        names = rng.permutation(700)[:630]
        curvature = design.select(names).curvature(weights, False)
        kept = curvature.recall(kept, names)
        assert len(kept.full) >= 32
        B, v = A[:, names] - centred * np.average(A[:, names], 0, w), rng.standard_normal(630)
        H = B.T @ (w[:, None] * B)
        assert_allclose(curvature.hessian().dot(v), H @ v, atol=1e-5 * np.abs(H @ v).max())
        vectors, pivots = curvature.approximation(H.diagonal(), 100)[1], kept.full[:32]
        assert_allclose(vectors.T @ vectors[:, pivots], H[:, pivots], atol=1e-4 * H.max())


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_path_on_kept_rows(fit_intercept, rng, monkeypatch):
    carried, carry = [], FullRows.carried
    monkeypatch.setattr(FullRows, "carried", lambda *given: carried.append(1) or carry(*given))
    monkeypatch.setattr(_cost, "gram_limit", lambda budget: 10)
    A = sp.csc_array(zipf(rng))
    b = make_targets("lasso", A, rng)
    path = tmap.path(A, b, n_gammas=30, min_ratio=0.003, fit_intercept=fit_intercept)
    assert_path_certified(path, "lasso", A, b, fit_intercept=fit_intercept)
    assert len(carried) > 5 and path.nit.max() <= 6
