"""Problems of the kinds that break l1 solvers."""

import warnings

import independent
import numpy as np
import pytest
import scipy.sparse as sp
import soak
from reference import LOSSES, Model, assert_certified, certified, make_problem, make_targets

import tmap
from tmap._runtime import cost as _cost

layouts = pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
losses = pytest.mark.parametrize("loss", LOSSES)


@layouts
@losses
def test_entries_near_underflow(loss, layout):
    A = np.zeros((30, 2))
    A[3] = 1e-200
    result = certified(loss, layout(A), np.arange(30) % 2, 0.01)
    assert result.nit == 0
    assert not result.x.any()


@layouts
@losses
@pytest.mark.parametrize("method", ["tuned", "published"])
@pytest.mark.parametrize("size", [1e30, 1e100, 1e200, 1e300])
def test_entries_near_overflow(size, method, loss, layout):
    A, b = layout(np.array([[0.0], [size]])), np.array([0, 1 + (loss != "binomial")])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tmap.ConvergenceWarning)
        result = getattr(tmap, loss)(A, b, 0.1, method=method)
    assert result.status in (tmap.Status.CONVERGED, tmap.Status.PRECISION_LIMIT)
    assert np.isfinite([*result.x.ravel(), result.fun]).all()
    assert not np.isnan([result.kkt, result.residual]).any()
    if result.success:
        assert_certified(result, loss, A, b, 0.1)


@layouts
@losses
@pytest.mark.parametrize("shape", [(80, 30), (600, 900)])
@pytest.mark.parametrize("units", [1e-8, 1e8, "columns"])
def test_rescaled_columns(units, shape, loss, layout, rng):
    A, b, gamma = make_problem(loss, *shape, density=0.3)
    A, n = A.toarray(), shape[1]
    plain = certified(loss, layout(A), b, gamma, tol=1e-8)
    if units == "columns":
        units = 10 ** rng.uniform(-8, 8, n)
        scaled = certified(loss, layout(A * units), b, gamma, tol=1e-8, penalty_weight=units)
    else:
        scaled = certified(loss, layout(A * units), b, gamma * units, tol=1e-8)
    np.testing.assert_allclose((scaled.x.T * units).T, plain.x, atol=1e-5)
    assert abs(scaled.nit - plain.nit) <= 3


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("units", [1e-8, 1e8])
@pytest.mark.parametrize("scale_A", [False, True])
def test_rescaled_targets(scale_A, units, fit_intercept):
    A, b, gamma = make_problem("lasso")
    plain = certified("lasso", A, b, gamma, fit_intercept=fit_intercept)
    factor = units if scale_A else 1
    scaled = certified(
        "lasso", A * factor, b * units, gamma * units * factor, fit_intercept=fit_intercept
    )
    np.testing.assert_allclose(scaled.x * factor / units, plain.x, atol=1e-6)
    assert abs(scaled.nit - plain.nit) <= 1


@layouts
@losses
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_one_hot_columns_beside_raw_ones(fit_intercept, loss, layout, rng):
    factors = [np.eye(levels)[rng.integers(0, levels, 2000)] for levels in (2, 7, 40)]
    A = np.hstack([*factors, rng.normal(40_000, 9_000, (2000, 3))])
    b = make_targets(loss, A / A.std(axis=0), rng)
    gamma = 2.0 if loss == "lasso" else 1e-3
    result = certified(loss, layout(A), b, gamma, fit_intercept=fit_intercept)
    assert np.count_nonzero(result.x) > 5
    assert result.nit < 30


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("fraction", [0.1, 1e-3])
def test_poisson_counts_over_many_decades(fraction, fit_intercept, rng):
    A = rng.standard_normal((200, 5000))
    b = rng.poisson(np.exp(A[:, :3] @ [5, 3, -2]))
    gamma = fraction * tmap.gamma_max(A, b, "poisson", fit_intercept=fit_intercept)
    assert certified("poisson", A, b, gamma, fit_intercept=fit_intercept).nit < 60


@layouts
def test_noiseless_recovery_with_a_tiny_gamma(layout, rng):
    A, signal = rng.standard_normal((256, 512)), np.zeros(512)
    signal[rng.choice(512, 25, replace=False)] = rng.choice([-1, 1], 25)
    b = A @ signal
    result = certified("lasso", layout(A), b, 1e-6 * np.abs(A.T @ b).max())
    np.testing.assert_allclose(result.x, signal, atol=1e-4)


@layouts
@losses
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_duplicate_proportional_constant_and_zero_columns(fit_intercept, loss, layout):
    A, b, gamma = make_problem(loss, 20, 30, fraction=0.01)
    A = np.hstack([A, A, -0.5 * A, np.full((20, 2), 0.1), np.zeros((20, 2))])
    x0 = np.ones((94, 3) if loss == "multinomial" else 94)
    for start in (None, x0):
        x = certified(loss, layout(A), b, gamma, fit_intercept=fit_intercept, x0=start).x
        assert not x[60:90].any()
        assert not x[90 if fit_intercept else 92 :].any()


@losses
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("factor", [1, 1.5, 1e200])
def test_gamma_at_or_above_its_maximum(factor, fit_intercept, loss):
    A, b, _ = make_problem(loss)
    gamma = factor * tmap.gamma_max(A, b, loss, fit_intercept=fit_intercept)
    result = certified(loss, A, b, gamma, fit_intercept=fit_intercept)
    assert not result.x.any()
    assert result.nit == 0


@layouts
@pytest.mark.parametrize("gamma", [0.0, 1e-3])
@pytest.mark.parametrize(("loss", "level"), [("lasso", 0.0), ("lasso", 0.1), ("poisson", 3.0)])
def test_constant_targets(loss, level, gamma, layout, rng):
    A, b = layout(rng.standard_normal((37, 9))), np.full(37, level)
    options = {"fit_intercept": level > 0, "sample_weight": rng.random(37)}
    result = getattr(tmap, loss)(A, b, gamma, **options)
    assert result.success
    assert not result.x.any()
    assert result.intercept == pytest.approx(level if loss == "lasso" else np.log(level))


@layouts
@pytest.mark.parametrize("way", [{"gamma": 0}, {"gamma": 1, "penalty_weight": np.zeros(30)}])
def test_no_penalty_is_least_squares(way, layout):
    A, b, _ = make_problem("lasso")
    result = certified("lasso", layout(A), b, tol=1e-10, **way)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-9)


@losses
def test_infinite_weights_remove_columns(loss):
    A, b, gamma = make_problem(loss)
    held = certified(loss, A, b, gamma, tol=1e-10, penalty_weight=np.tile([1, np.inf], 15))
    removed = certified(loss, A[:, ::2], b, gamma, tol=1e-10)
    np.testing.assert_allclose(held.x[::2], removed.x, atol=1e-7)
    assert not held.x[1::2].any()


def test_the_intercept_alone_is_the_log_odds(rng):
    A, b = rng.standard_normal((5000, 4)), np.arange(5000) < 3
    result = certified("logistic", A, b, 1e6, fit_intercept=True)
    assert result.intercept == pytest.approx(np.log(3 / 4997), rel=1e-12)


@layouts
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", ["lasso", "poisson"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1)])
def test_one_row_or_column(shape, loss, fit_intercept, layout, rng):
    A, b = rng.standard_normal(shape), 2.0 + rng.poisson(3, (shape[0], 1))
    result = certified(loss, layout(A), b, 0.01, fit_intercept=fit_intercept)
    assert result.x.shape == shape[1:]


@layouts
@losses
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_start_far_away(fit_intercept, loss, layout, rng):
    A, b, gamma = make_problem(loss)
    size = 5 if loss in ("poisson", "tweedie") else 1000
    x0 = size * rng.standard_normal((30, 3) if loss == "multinomial" else 30)
    assert certified(loss, layout(A), b, gamma, x0=x0, fit_intercept=fit_intercept).nit < 200


@layouts
@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_separable_classes(loss, layout):
    A, b, gamma = make_problem(loss, 40, 100, fraction=1e-9)
    assert certified(loss, layout(A), b, gamma).nit < 100


@layouts
@losses
def test_rows_of_zero_weight_count_for_nothing(loss, layout):
    A, b, gamma = make_problem(loss)
    weights = 1.0 * (np.arange(80) < 60)
    A[60:] *= 1e6
    options = {"fit_intercept": True, "standardize": True, "tol": 1e-9}
    weighted = certified(loss, layout(A), b, gamma, sample_weight=weights, **options)
    np.testing.assert_allclose(
        weighted.x, certified(loss, A[:60], b[:60], gamma, **options).x, atol=1e-6
    )


@losses
@pytest.mark.parametrize("density", [0.05, 1])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_outliers_in_rows_that_are_moot(fit_intercept, density, loss):
    """Large enough for CG. The outliers' rows have no weight, or are classified with ease."""
    A, b, gamma = make_problem(loss, 1500, 600, density, fraction=0.05)
    weights = np.ones(1500)
    if loss == "logistic":
        margins = (2 * b - 1) * (A @ certified(loss, A, b, gamma).x)
        rows = np.argsort(margins)[-20:]
    else:
        rows = np.arange(100, 120)
        weights[rows] = 0
    A = sp.csr_array(A.toarray() * np.where(np.isin(np.arange(1500), rows), 1e6, 1)[:, None])
    assert certified(loss, A, b, gamma, sample_weight=weights, fit_intercept=fit_intercept).nit < 60


@layouts
@losses
@pytest.mark.parametrize("method", ["tuned", "published"])
def test_an_unreachable_tolerance(method, loss, layout):
    A, b, gamma = make_problem(loss, 200, 100)
    with pytest.warns(tmap.ConvergenceWarning, match="floating point"):
        result = getattr(tmap, loss)(layout(A), b, gamma, tol=1e-30, method=method)
    assert result.status is tmap.Status.PRECISION_LIMIT
    assert Model(loss, A, b, gamma).kkt(result.x) < 1e-13
    assert result.nit < 80


@losses
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csc_array])
def test_float32_data_gets_float64_accuracy(layout, loss):
    A, b, gamma = make_problem(loss, 1500, 900, fraction=0.2)
    certified(loss, layout(A.astype(np.float32)), b, gamma, tol=1e-12)


@pytest.mark.parametrize("loss", ["lasso", "logistic"])
@pytest.mark.parametrize("order", "CF")
def test_collinearity_beyond_float32(order, loss, rng):
    A = np.cumsum(np.cumsum(rng.standard_normal((3000, 400)), axis=1), axis=1)
    A = np.asarray(A / A.std(axis=0), order=order)
    b = make_targets(loss, np.diff(A, 2), rng)
    assert certified(loss, A, b, 1e-6 * tmap.gamma_max(A, b, loss)).nit < 40


@losses
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_standardised_dummies(fit_intercept, order, loss, rng):
    A = 1.0 * (rng.random((2600, 400)) < rng.uniform(0.005, 0.06, 400))
    A = np.asarray((A - A.mean(axis=0)) / A.std(axis=0), order=order)
    b = make_targets(loss, A, rng)
    options = {"fit_intercept": fit_intercept, "standardize": fit_intercept}
    certified(loss, A, b, 0.05 * tmap.gamma_max(A, b, loss, **options), tol=1e-9, **options)


@losses
@pytest.mark.parametrize("layout", [np.ascontiguousarray, sp.csr_array, sp.csc_array])
def test_past_the_budgets_the_solve_goes_on(layout, loss, monkeypatch):
    monkeypatch.setattr(_cost, "GRAM_COLUMNS", 5)
    monkeypatch.setattr(_cost, "SPARE_BYTES", -np.inf)
    A, b, gamma = make_problem(loss, 300, 400)
    result = certified(loss, layout(A), b, gamma, fit_intercept=True, tol=1e-9)
    assert all(record.cg_steps for record in result.history)


def test_the_independent_checks_can_fail():
    A, b, gamma = make_problem("poisson")
    model, short = Model("poisson", A, b, gamma), tmap.poisson(A, b, 1.1 * gamma).x
    assert not independent.is_as_good(
        model, model.objective(short), independent.best_objective(model)
    )


def test_the_start_of_the_soak():
    assert {soak.outcome(seed)[0] for seed in [*range(120), 490]} <= soak.SOUND
