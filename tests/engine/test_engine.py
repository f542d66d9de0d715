"""One iteration serves solves, paths and folds, on a compiled term or through the adapter."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSSES, Model, certified, make_problem, make_targets
from scipy.sparse.linalg import aslinearoperator

import tmap
from tmap._runtime import cost as _cost
from tmap._solver.iterate import Iterate

MODELS = {
    "plain": {},
    "glmnet": {"fit_intercept": True, "standardize": True},
    "unpenalised": {"penalty_weight": np.arange(30) > 1, "fit_intercept": True},
    "groups": {"feature_groups": np.arange(30) // 3},
    "mcp": {"penalty": "mcp", "l2": 0.01},
}


@pytest.fixture
def iterates(monkeypatch):
    """Those that are made from now on."""
    made, build = [], Iterate.__init__
    monkeypatch.setattr(Iterate, "__init__", lambda *own: (made.append(own[0]), build(*own))[1])
    return made


@pytest.mark.filterwarnings("ignore::tmap.InputWarning")
@pytest.mark.parametrize("n_gammas", [4, 40], ids=["with points on the way", "close"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_callback_changes_no_bit_of_a_path(loss, model, layout, n_gammas):
    (A, b, _), seen = make_problem(loss), []
    quiet, watched = (
        tmap.path(layout(A), b, loss, n_gammas=n_gammas, min_ratio=0.05, callback=given, **model)
        for given in (None, seen.append)
    )
    for name in ("coefs", "intercepts", "kkt", "nit", "deviance_explained"):
        assert_array_equal(getattr(watched, name), getattr(quiet, name))
    assert len(seen) >= quiet.nit.sum() > 0


@pytest.mark.filterwarnings("ignore:best_gamma is at an end")
@pytest.mark.parametrize("loss", LOSSES)
def test_a_callback_changes_no_bit_of_a_search(loss):
    A, b, _ = make_problem(loss)
    grid = {"cv": 3, "n_gammas": 15, "min_ratio": 0.1, "random_state": 0, "fit_intercept": True}
    quiet, watched = (
        tmap.cross_validate(A, b, loss, callback=c, **grid) for c in (None, [].append)
    )
    assert_array_equal(watched.scores, quiet.scores)
    assert_array_equal(watched.path.coefs, quiet.path.coefs)


@pytest.mark.parametrize("rows", [80, 20_000], ids=["on the data", "on the Gram matrix"])
def test_the_last_record_of_each_point_is_that_point(rows):
    (A, b, _), seen = make_problem("lasso", rows, 30), []
    path = tmap.path(A, b, n_gammas=30, fit_intercept=True, callback=seen.append)
    ends = np.cumsum(path.nit) - 1
    for i in np.flatnonzero(path.nit):
        record, model = seen[ends[i]], Model("lasso", A, b, path.gammas[i], fit_intercept=True)
        assert (record.iteration, record.kkt) == (path.nit[i], path.kkt[i])
        assert record.objective == pytest.approx(model.objective(path.coefs[i], path.intercepts[i]))
        assert record.n_nonzero == path.n_nonzero[i]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_compiled_term_and_the_adapter_agree(loss, iterates):
    A, b, gamma = make_problem(loss)
    compiled = certified(loss, A, b, gamma, fit_intercept=True, tol=1e-10)
    adapted = getattr(tmap, loss)(aslinearoperator(A), b, gamma, fit_intercept=True, tol=1e-10)
    assert [iterate.is_careful for iterate in iterates] == [False, True]
    assert_allclose(adapted.x, compiled.x, atol=1e-7)


def test_the_term_itself_takes_over_where_an_intercept_has_too_few_digits(iterates):
    A, b, gamma = make_problem("logistic")
    assert tmap.logistic(A + 1e8, b, gamma, fit_intercept=True, tol=1e-5).success
    assert iterates[0].is_careful


@pytest.mark.parametrize("groups", [None, np.arange(6000) // 2])
@pytest.mark.parametrize("mean", [0, 1e3])
def test_screening_leaves_unread_only_what_is_well_inside(mean, groups, iterates, rng):
    A = np.asfortranarray(mean + rng.standard_normal((900, 6000)))
    b = A[:, :6].sum(axis=1) + rng.standard_normal(900)
    model = {"fit_intercept": True, "feature_groups": groups}
    gamma = 0.6 * tmap.gamma_max(A, b, **model)
    result = tmap.lasso(A, b, gamma, **model)
    exact = A.T @ (A @ result.x + result.intercept - b)
    unread = np.abs(iterates[-1].gradient - exact) > 1e-6 * gamma
    size = 1 if groups is None else 2
    entries = np.sqrt((exact**2).reshape(-1, size).mean(axis=1)).repeat(size)
    assert unread.sum() > 5000 and entries[unread].max() < 0.9 * gamma
    assert result.passes < 1.5


@pytest.mark.parametrize("hidden", [0, 300], ids=["plain", "an outlier outside the sample"])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_sample_of_rows_gives_the_curvature(loss, hidden, rng, monkeypatch):
    A = rng.standard_normal((80_000, 40)) + rng.standard_normal((80_000, 1))
    b = make_targets(loss, A, rng)
    A[1000] += hidden * rng.standard_normal(40)
    sampled = certified(loss, A, b, 1e-3, fit_intercept=True)
    monkeypatch.setattr(_cost, "sampled_runs", lambda m, n: 1)
    whole = certified(loss, A, b, 1e-3, fit_intercept=True)
    assert sampled.nit < 25 and sampled.history[0].objective != whole.history[0].objective
