"""Least squares with a column of b for each target."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import Model, certified
from scipy.sparse.linalg import aslinearoperator

import tmap


def problem(rng, m, n, k=3):
    A = rng.standard_normal((m, n)) + 0.3
    return A, A[:, :4] @ rng.standard_normal((4, k)) + rng.standard_normal((m, k)) + np.arange(k)


def models(rng, m, n, k, by_coefficient):
    """The keywords for all targets, and those for each."""
    shared = {"fit_intercept": True, "standardize": True, "sample_weight": rng.random(m), "l2": 2}
    columns = {"offset": rng.random((m, k))}
    if by_coefficient:
        columns["penalty_weight"] = rng.choice([0, 1, 2, np.inf], (n, k), p=[0.05, 0.5, 0.35, 0.1])
    else:
        shared |= {"penalty_weight": 0.5 + rng.random(n), "bounds": (-0.5, np.inf)}
    each = [shared | {name: value[:, c] for name, value in columns.items()} for c in range(k)]
    return shared | columns, each


@pytest.mark.parametrize("by_coefficient", [False, True])
@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
@pytest.mark.parametrize(("m", "n", "k"), [(40, 60, 3), (3000, 20, 8)])
def test_a_solve_is_the_sum_of_its_targets(m, n, k, kind, by_coefficient, rng):
    A, B = problem(rng, m, n, k)
    together, each = models(rng, m, n, k, by_coefficient)
    gamma = 0.1 * tmap.gamma_max(kind(A), B, **together)
    assert gamma == pytest.approx(
        0.1 * max(tmap.gamma_max(A, B[:, c], **each[c]) for c in range(k))
    )
    result = tmap.lasso(kind(A), B, gamma, x0=rng.random((n, k)), **together)
    alone = [certified("lasso", A, B[:, c], gamma, tol=1e-9, **each[c]) for c in range(k)]
    assert result.success
    assert_allclose(result.x.T, [fit.x for fit in alone], atol=1e-5)
    assert result.fun == pytest.approx(sum(fit.fun for fit in alone), rel=1e-10)
    references = [Model("lasso", A, B[:, c], gamma, **each[c]) for c in range(k)]
    assert max(map(Model.kkt, references, result.x.T, result.intercept)) <= result.kkt + 1e-10
    assert [record.iteration for record in result.history] == list(range(1, result.nit + 1))
    assert by_coefficient or 0 <= result.gap < 1e-5 * result.fun


def test_tall_data_is_read_once_for_all_targets(rng):
    A, B = problem(rng, 3000, 20, 40)
    assert tmap.lasso(A, B, 100.0).passes < 10


@pytest.mark.parametrize("kind", [np.array, aslinearoperator])
@pytest.mark.parametrize(("m", "n"), [(40, 60), (3000, 20)])
@pytest.mark.filterwarnings("ignore:best_gamma is at an end")
def test_paths_and_searches(m, n, kind, rng):
    A, B = problem(rng, m, n)
    together, each = models(rng, m, n, 3, False)
    path = tmap.path(kind(A), B, n_gammas=12, **together)
    search = tmap.cross_validate(kind(A), B, gammas=path.gammas, cv=3, **together)
    assert path.success.all()
    assert not path.coefs[0].any()
    scores = 0
    for c, own in enumerate(each):
        alone = tmap.path(A, B[:, c], gammas=path.gammas, **own)
        assert_allclose(path.coefs[:, :, c], alone.coefs, atol=1e-5)
        assert_allclose(path.intercepts[:, c], alone.intercepts, atol=1e-5)
        scores += tmap.cross_validate(A, B[:, c], gammas=path.gammas, cv=3, **own).fold_scores
    assert_allclose(search.fold_scores, scores, rtol=1e-5)
    assert_allclose(search.result.x, path.coefs[search.scores.argmin()], atol=1e-5)


def test_stopping_early(rng):
    A, B = problem(rng, 40, 60)
    result = tmap.lasso(A, B, 0.1, callback=lambda record: True)
    assert (result.status, result.nit, result.x.shape) == (tmap.Status.CALLBACK, 1, (60, 3))
    calls = iter(range(10**6))
    path = tmap.path(A, B, n_gammas=30, callback=lambda record: next(calls) == 3)
    assert 1 < len(path.gammas) == len(path.coefs) < 30
    with pytest.warns(tmap.ConvergenceWarning, match="max_iter.* on target") as caught:
        assert not tmap.lasso(A, B, 0.1, max_iter=1).success
    assert len(caught) == 1


def test_shapes(rng):
    A, B = problem(rng, 40, 6)
    assert tmap.lasso(A, B[:, :1], 1.0).x.shape == (6,)
    for b, keywords, message in [
        (B.T, {}, "b must have shape"),
        (B * [1, 1, np.nan], {}, "b contains NaN"),
        (B, {"x0": np.zeros(6)}, r"x0 must have shape \(6, 3\)"),
        (B, {"offset": np.zeros(40)}, r"offset must have shape \(40, 3\)"),
        (B, {"penalty_weight": np.ones((6, 2))}, "penalty_weight must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            tmap.lasso(A, b, 1.0, **keywords)
