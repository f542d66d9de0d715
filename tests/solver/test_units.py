"""Coefficients with no l1 term: no column's or target's units may loosen another's test."""

import independent
import numpy as np
import pytest
import scipy.sparse as sp
import soak
from numpy.testing import assert_allclose
from reference import LOSSES, Model, make_problem
from scipy.sparse.linalg import aslinearoperator

import tmap

UNITS = 10.0 ** np.array([7, 0, -7, 3, -3, 0])
UNPENALISED = {
    "gamma zero": (0, {}),
    "ridge": (0, {"l2": 0.01, "standardize": True}),
    "bounded": (0, {"bounds": (0, np.inf)}),
    "some weights zero": (1, {"penalty_weight": np.array([0, 1, 0, 0, 0, 1])}),
}


def income_and_dummy():
    rng = np.random.default_rng(0)
    X = np.c_[1e7 * rng.lognormal(size=200), rng.integers(2, size=200)]
    return X, rng.poisson(np.exp(2e-8 * X[:, 0] + X[:, 1]))


@pytest.mark.parametrize("method", ["tuned", "published"])
@pytest.mark.parametrize("options", [{}, {"l2": 1e-3}, {"standardize": True}], ids=str)
def test_a_large_column_does_not_hide_a_dummy(options, method):
    result = tmap.poisson(*income_and_dummy(), 0, fit_intercept=True, method=method, **options)
    assert result.success
    assert result.x[1] == pytest.approx(1.08, abs=0.005)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("way", UNPENALISED)
@pytest.mark.parametrize("loss", LOSSES)
def test_columns_in_any_units(loss, way, fit_intercept, layout):
    A, b, gamma = make_problem(loss, 300, 6)
    share, options = UNPENALISED[way]
    options = {**options, "fit_intercept": fit_intercept}
    result = getattr(tmap, loss)(layout(A * UNITS), b, share * gamma, **options)
    assert result.success
    model = Model(loss, A, b, share * gamma, **options)
    value = model.objective((result.x.T * UNITS).T, result.intercept)
    assert value == pytest.approx(independent.best_objective(model), rel=1e-9)


@pytest.mark.parametrize("units", [1e-12, 1e12])
@pytest.mark.parametrize("loss", LOSSES)
def test_all_columns_in_other_units_beside_an_intercept(loss, units):
    A, b, gamma = make_problem(loss, 300, 6)
    for share in (0, 1):
        plain = getattr(tmap, loss)(A, b, share * gamma, fit_intercept=True)
        scaled = getattr(tmap, loss)(A * units, b, share * gamma * units, fit_intercept=True)
        assert scaled.success
        assert scaled.fun == pytest.approx(plain.fun, rel=1e-10)


@pytest.mark.parametrize("n", [3, 400])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_strong_signal_does_not_hide_a_weak_one(fit_intercept, n, rng):
    A = np.c_[np.ones(900), rng.standard_normal((900, n))]
    b = 1e7 + 1e7 * A[:, 1] + A[:, -1] + rng.standard_normal(900)
    result = tmap.lasso(A[:, fit_intercept:], b, 0, fit_intercept=fit_intercept)
    assert result.success
    assert_allclose(result.x[-n:], np.linalg.lstsq(A, b, rcond=None)[0][1:], rtol=0, atol=1e-4)


@pytest.mark.parametrize("origin", [1e3, 1e7])
def test_a_distant_origin_beside_a_column_of_ones(origin, rng):
    t = rng.uniform(0, 10, 500)
    b = t + rng.standard_normal(500)
    result = tmap.lasso(np.c_[np.ones(500), origin + t], b, 0)
    assert result.x[1] == pytest.approx(np.polyfit(t, b, 1)[0], rel=1e-5)


def test_collinear_powers(rng):
    t = rng.uniform(0, 10, 500)
    b = np.sin(t) + 0.1 * rng.standard_normal(500)
    best = 0.5 * ((np.polynomial.Chebyshev.fit(t, b, 10)(t) - b) ** 2).sum()
    result = tmap.lasso(t[:, None] ** np.arange(1, 11), b, 0, fit_intercept=True)
    assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("angle", [1e-5, 3e-6, 1e-6])
@pytest.mark.parametrize("loss", ["lasso", "logistic", "poisson"])
def test_near_twins_do_not_hide_their_difference(loss, angle):
    for seed in range(5):
        A, b, _ = make_problem(loss, 300, 6, seed=seed)
        twins = A.copy()
        twins[:, 1] = A[:, 0] + angle * A[:, 1]  # the same span, so the same least objective
        result = getattr(tmap, loss)(twins, b, 0)
        assert result.success
        assert result.fun == pytest.approx(independent.best_objective(Model(loss, A, b, 0)), 1e-5)


@pytest.mark.parametrize("seed", [7506, 12534], ids=["classes that move together", "near twins"])
def test_flat_directions_from_the_soak(seed):
    assert soak.outcome(seed)[0] == "certified"


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
def test_a_perfect_fit_is_certified(shape, tol, rng):
    A = rng.standard_normal(shape)
    for b, x0 in [(A @ np.ones(shape[1]), None), (np.zeros(shape[0]), np.ones(shape[1]))]:
        result = tmap.lasso(A, b, 0, tol=tol, x0=x0)
        assert result.success and result.nit < 10
        assert_allclose(A @ result.x, b, atol=1e-9)


def test_a_solve_cut_short_does_not_report_a_small_kkt():
    X, y = income_and_dummy()
    first = tmap.poisson(X[:, :1], y, 0, fit_intercept=True)
    with pytest.warns(tmap.ConvergenceWarning):
        stuck = tmap.poisson(X, y, 0, fit_intercept=True, x0=[first.x[0], 0], max_iter=0)
    assert stuck.kkt > 0.5


@pytest.mark.parametrize("shape", [(300, 6), (3000, 6)], ids=["on the data", "on its summary"])
def test_a_path_with_a_tiny_unpenalised_column(shape):
    A, b, gamma = make_problem("lasso", *shape)
    weights, gammas = np.array([1, 1, 0, 1, 1, 1]), gamma * np.geomspace(1, 0.1, 60)
    plain = tmap.path(A, b, gammas=gammas, penalty_weight=weights)
    units = np.where(weights, 1, 1e-10)
    scaled = tmap.path(A * units, b, gammas=gammas, penalty_weight=weights)
    assert_allclose(scaled.coefs * units, plain.coefs, atol=1e-6)


@pytest.mark.parametrize("with_hvp", [True, False])
@pytest.mark.parametrize("gamma", [0, 5])
def test_a_users_own_function_in_any_units(gamma, with_hvp):
    A, b, _ = make_problem("lasso", 300, 6)
    weights, scaled = np.array([0, 1, 0, 0, 0, 1]), A * UNITS

    def f_grad(x):
        return 0.5 * ((scaled @ x - b) ** 2).sum(), scaled.T @ (scaled @ x - b)

    hvp = (lambda x, v: scaled.T @ (scaled @ v)) if with_hvp else None
    result = tmap.solve_l1(f_grad, hvp, np.zeros(6), gamma, penalty_weight=weights)
    assert result.success
    expected = tmap.lasso(A, b, gamma, penalty_weight=weights).x
    assert_allclose(result.x * UNITS, expected, atol=1e-5)


def test_a_users_coordinate_whose_gradient_is_only_rounding_error(rng):
    A = np.linalg.qr(rng.standard_normal((50, 4)))[0]
    b = A[:, 0] + 2 * A[:, 1]
    result = tmap.solve_l1(
        lambda x: (0.5 * ((A @ x - b) ** 2).sum(), A.T @ (A @ x - b)), None, np.zeros(4), 0
    )
    assert result.success
    assert_allclose(result.x, [1, 2, 0, 0], atol=1e-5)


def test_on_dask():
    X, y = income_and_dummy()
    lazy = pytest.importorskip("dask.array").from_array(X, (70, 2))
    assert tmap.poisson(lazy, y, 0, fit_intercept=True).x[1] == pytest.approx(1.0836, abs=1e-4)


def test_the_estimators_need_no_rescaling():
    estimators = pytest.importorskip("tmap.estimators")
    X, y = income_and_dummy()
    for model in (estimators.PoissonRegressor(alpha=0), estimators.Lasso(0)):
        expected = model.fit(X / [1e7, 1], y).coef_
        assert_allclose(model.fit(X * [1e5, 1], y).coef_ * [1e12, 1], expected, 1e-6)


def test_an_estimator_that_falls_short_quotes_the_users_tolerance():
    estimators = pytest.importorskip("tmap.estimators")
    with pytest.warns(tmap.ConvergenceWarning, match="> 1e-05"):
        estimators.PoissonRegressor(tol=1e-5, max_iter=1).fit(*income_and_dummy())


@pytest.mark.parametrize("size", [1e160, np.finfo(float).max])
@pytest.mark.parametrize(
    "name", ["ElasticNet", "LassoCV", "LogisticRegression", "PoissonRegressor"]
)
def test_the_estimators_refuse_entries_that_overflow(name, size, rng):
    model = getattr(pytest.importorskip("tmap.estimators"), name)()
    with pytest.raises(ValueError, match="overflow"):
        model.fit(size * rng.random((20, 2)), np.arange(20) % 2)


@pytest.mark.parametrize("seed", [1347, 1574])
def test_a_perfect_fit_by_collinear_columns_is_reached(seed):
    name, result = soak.outcome(seed)
    assert name == "certified" and result.fun < 1e-12 and result.nit < 20
