"""Unpenalised columns along which f is flat, or falls for ever."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import soak
from numpy.testing import assert_allclose
from reference import LOSSES, Model, assert_path_certified, certified, make_targets

import tmap

pytestmark = pytest.mark.filterwarnings("ignore:best_gamma is at an end")
layouts = pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
losses = pytest.mark.parametrize("loss", [*LOSSES, "cox"])


def no_minimum():
    return pytest.warns(tmap.InputWarning, match="separable.*no minimum exists")


def beside(loss, extra, rng):
    """(A, b, keywords) with these columns unpenalised, after four that are penalised."""
    A = np.c_[rng.standard_normal((len(extra), 4)), extra]
    weights = 1.0 * (np.arange(A.shape[1]) < 4)
    b = make_targets(loss, A[:, :4], rng, strength=0.5)
    return A, b, {"penalty_weight": weights, "fit_intercept": loss != "cox"}


def start_for(loss, A, value):
    return np.full((A.shape[1], 3) if loss == "multinomial" else A.shape[1], value)


@pytest.mark.parametrize("grouped", [{}, {"feature_groups": [0, 1, 1]}])
def test_a_constant_column_on_a_cox_path(grouped, rng):
    A = rng.standard_normal((100, 3))
    A[:, 0] = 1
    b = np.c_[rng.exponential(np.exp(-A[:, 1])), np.ones(100)]
    keywords = {"penalty_weight": [0, 1, 1], **grouped}
    path = tmap.path(A, b, "cox", **keywords)
    assert path.success.all() and not path.coefs[:, 0].any()
    assert_allclose(path.coefs[-1], tmap.cox(A, b, path.gammas[-1], **keywords).x, atol=1e-5)

    A[:20, 0] = rng.standard_normal(20)  # so that it is constant in one fold alone
    assert tmap.cross_validate(A, b, "cox", **keywords).success.all()


def test_a_column_that_is_constant_within_strata(rng):
    strata = np.arange(90) % 3
    A, b, keywords = beside("cox", strata, rng)
    path = tmap.path(A, b, "cox", strata=strata, x0=np.ones(5), n_gammas=20, **keywords)
    assert not path.coefs[:, 4].any()
    assert_path_certified(path, "cox", A, b, strata=strata, **keywords)


@layouts
@losses
@pytest.mark.parametrize("constant", [1, 0.1, -2020])
def test_a_constant_column_stays_at_zero(constant, loss, layout, rng):
    A, b, keywords = beside(loss, np.full(80, constant), rng)
    x0 = start_for(loss, A, 0.001)
    alone = certified(loss, A[:, :4], b, 0, fit_intercept=keywords["fit_intercept"])
    result = certified(loss, layout(A), b, 0, x0=x0, **keywords)
    assert not result.x[4].any()
    assert result.fun == pytest.approx(alone.fun, rel=1e-9)
    path = tmap.path(layout(A), b, loss, n_gammas=20, x0=x0, **keywords)
    assert path.success.all() and not path.coefs[:, 4].any()


def test_a_constant_column_under_other_penalties():
    rng = np.random.default_rng(3)
    A = rng.standard_normal((40, 3))
    A[:, 0] = 1
    b = rng.poisson(np.exp(A[:, 1]))
    plain = certified("poisson", A, b, 0, fit_intercept=True, x0=np.full(3, 0.01))
    assert plain.fun == pytest.approx(-0.873339, abs=1e-6)
    concave = tmap.poisson(A, b, 1e-3, fit_intercept=True, x0=np.ones(3), penalty="mcp")
    search = tmap.cross_validate(
        A, b, "poisson", fit_intercept=True, relax=True, feature_groups=[0, 0, 1]
    )
    assert plain.x[0] == concave.x[0] == search.result.x[0] == 0
    assert_allclose(concave.x, plain.x, atol=1e-6)


@pytest.mark.parametrize(("loss", "start"), [("lasso", 1e15), ("poisson", 50)])
def test_a_distant_start_does_not_loosen_the_certificate(loss, start, rng):
    A, b, _ = beside(loss, rng.standard_normal(80), rng)
    far = certified(loss, A / 3, b, 0, x0=np.full(5, start))
    assert_allclose(far.x, certified(loss, A / 3, b, 0).x, atol=1e-5)


@layouts
@losses
@pytest.mark.parametrize("standardize", [False, True])
def test_a_factors_levels_sum_to_zero(standardize, loss, layout, rng):
    A, b, keywords = beside(loss, np.eye(3)[rng.choice(3, 150, p=[0.5, 0.3, 0.2])], rng)
    keywords["standardize"] = standardize
    path = tmap.path(layout(A), b, loss, n_gammas=30, **keywords)
    assert_path_certified(path, loss, A, b, **keywords)
    assert np.abs(path.coefs[:, 4:]).max() > 0.01
    assert_allclose(path.coefs[:, 4:].sum(axis=1), 0, atol=1e-10)
    result = certified(loss, layout(A), b, path.gammas[-1], x0=start_for(loss, A, 0.2), **keywords)
    assert_allclose(result.x, path.coefs[-1], atol=1e-4)
    assert_allclose(result.intercept, path.intercepts[-1], atol=1e-4)


@pytest.mark.parametrize(("units", "method"), [(1, "published"), (1e-7, "tuned"), (1e7, "tuned")])
def test_spanned_columns_get_the_shortest_x(units, method, rng):
    u, v, w = rng.standard_normal((3, 60))
    A, b = np.c_[u, v, u - 2 * v, units * w, 3 * units * w], u + w + rng.standard_normal(60)
    result = tmap.lasso(A, b, 0, x0=np.r_[1, 2, 3, 0, 1 / units], method=method, tol=1e-9)
    sizes = np.r_[1, 1, 1, units, units]
    assert_allclose(result.x * sizes, np.linalg.pinv(A / sizes) @ b, atol=1e-6)


def test_the_classes_of_an_unpenalised_feature_sum_to_zero(rng):
    A, b, keywords = beside("multinomial", 1e6 * rng.standard_normal(100), rng)
    x = certified("multinomial", A, b, 0.01, x0=start_for("multinomial", A, 1e-6), **keywords).x
    assert abs(x[4].sum()) < 1e-9 * np.abs(x[4]).max()


@losses
@pytest.mark.parametrize("angle", [1e-4, 1e-5])
@pytest.mark.filterwarnings("ignore:tmap did not converge on the unpenalised coefficients")
def test_a_path_certifies_the_x_that_it_returns(loss, angle, rng):
    """Beside nearly equal columns a null vector is inexact, so a move along it changes the fit."""
    u, noise = rng.standard_normal((2, 300))
    v = u + angle * noise
    A, b, keywords = beside(loss, np.c_[100 * u, v, 0.1 * (u + v)], rng)
    path = tmap.path(A, b, loss, n_gammas=40, min_ratio=1e-3, **keywords)
    for gamma, x, intercept in zip(path.gammas, path.coefs, path.intercepts, strict=True):
        model = Model(loss, A, b, gamma, **keywords)
        assert model.kkt(x, intercept) <= 1e-6 + model.kkt_noise(x, intercept)


def test_nearly_spanned_columns_keep_their_fit(rng):
    u, v = rng.standard_normal((2, 200))
    b = v + 0.1 * rng.standard_normal(200)
    best = certified("lasso", np.c_[u, v], b, 0).fun
    assert tmap.lasso(np.c_[u, u + 3e-7 * v], b, 0).fun == pytest.approx(best, rel=1e-4)


def test_a_factor_and_a_constant_on_dask(rng):
    da = pytest.importorskip("dask.array")
    A, b, keywords = beside("poisson", np.c_[np.eye(3)[np.arange(120) % 3], np.ones(120)], rng)
    lazy = tmap.poisson(da.from_array(A, (50, 8)), b, 0.01, x0=np.full(8, 0.1), **keywords)
    assert_allclose(lazy.x, certified("poisson", A, b, 0.01, **keywords).x, atol=1e-5)


def separated(loss, coding):
    """One level holds no events, or only zeros."""
    rng = np.random.default_rng(2)
    x, flag = rng.standard_normal(20), np.arange(20) % 5 == 0
    if loss == "cox":
        b = np.c_[rng.exponential(np.exp(-x)), ~flag]
    else:
        b = rng.poisson(np.exp(x)).clip(0, 1 if loss == "logistic" else None) * ~flag
    A = np.c_[x, flag, ~flag][:, coding]
    return A, b, {"penalty_weight": [1, 0, 0][: len(coding)], "fit_intercept": loss != "cox"}


@pytest.mark.parametrize("coding", [[0, 1], [0, 2], [0, 1, 2]], ids=["dummy", "reference", "both"])
@pytest.mark.parametrize("loss", ["cox", "logistic", "poisson"])
def test_a_separating_column_stays_moderate_and_warns(loss, coding):
    A, b, keywords = separated(loss, coding)
    with no_minimum() as caught:
        search = tmap.cross_validate(A, b, loss, **keywords)
    assert sum("no minimum" in str(warning.message) for warning in caught) == 1
    with no_minimum():
        path = tmap.path(A, b, loss, **keywords)
    for x in (search.result.x, *search.path.coefs, *path.coefs):
        assert 15 < np.abs(x[1:]).sum() < 40
    assert_path_certified(path, loss, A, b, **keywords)


@pytest.mark.parametrize("coding", [[0, 1], [0, 2]], ids=["dummy", "reference"])
@pytest.mark.parametrize("loss", ["cox", "logistic", "poisson"])
@pytest.mark.parametrize("distance", [25, 40, 1e4])
def test_a_warm_start_far_out_is_noticed(distance, loss, coding):
    A, b, keywords = separated(loss, coding)
    x0 = [0.5, -distance if coding[1] == 1 else distance]
    with no_minimum():
        result = getattr(tmap, loss)(A, b, 0.01, x0=x0, **keywords)
    assert result.success and abs(result.x[1]) < 40


def test_a_concave_penalty_on_three_counts():
    A, b = [[1, 2], [0, 3], [0, 0]], [0, 2, 3]
    with no_minimum():
        path = tmap.path(A, b, "poisson", penalty="mcp", fit_intercept=True, standardize=True)
    assert path.success.all()
    assert_allclose([path.coefs[-1, 1], path.intercepts[-1]], [np.log(2 / 3) / 3, np.log(3)], 1e-5)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("loss", ["cox", "logistic", "poisson"])
def test_a_concave_penalty_lets_a_level_separate(loss, penalty, rng):
    level = np.arange(200) % 4 == 0
    A, b, keywords = beside(loss, level, rng)
    keywords = {"penalty": penalty, "fit_intercept": keywords["fit_intercept"]}
    with warnings.catch_warnings(action="error"):
        tmap.path(A, b, loss, **keywords)
    (b[:, 1] if loss == "cox" else b)[level] = 0
    with no_minimum():
        path = tmap.path(A, b, loss, **keywords)
    with no_minimum():
        result = getattr(tmap, loss)(A, b, path.gammas[-1], **keywords)
    assert path.success.all() and np.abs(path.coefs).max() < 100
    assert_allclose(path.coefs[-1, :4], result.x[:4], atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_an_outlier_under_a_concave_penalty_is_no_separation(rng):
    A = rng.standard_normal((300, 2))
    b = A[:, 0] + rng.logistic(size=300) > 0
    A[np.argmax(b), 0] = 1e5
    assert tmap.logistic(A, b, 0.01, penalty="mcp").x[0] > 0.5


@pytest.mark.parametrize("loss", ["logistic", "poisson", "multinomial", "cox"])
@pytest.mark.parametrize("far", [10, 40, 100])
def test_separation_of_rows_that_a_penalised_column_already_fits(loss, far, rng):
    u, level = rng.standard_normal(300), np.arange(300) % 3
    noisy = 2 * u + rng.logistic(size=300)
    b = {
        "logistic": (noisy > 0) * (level < 2),
        "poisson": rng.poisson(np.exp(1 + u)) * (level < 2),
        "multinomial": np.digitize(noisy, [-1, 1]) * (level < 2),
        "cox": np.c_[rng.exponential(np.exp(-u)), level < 2],
    }[loss]
    A = np.c_[np.where(level < 2, u, -far), level == 0, level == 1]
    keywords = {"penalty_weight": [1, 0, 0], "fit_intercept": loss != "cox"}
    with no_minimum():
        result = getattr(tmap, loss)(A, b, 1e-3, **keywords)
    assert result.success and np.abs(result.x).max() < 100


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("outlier", [1e3, 1e6, 1e9])
def test_an_outlier_in_an_unpenalised_column_is_no_separation(outlier, rng):
    A = rng.standard_normal((300, 2))
    b = A[:, 0] + rng.logistic(size=300) > 0
    A[np.argmax(b), 0] = outlier
    assert tmap.logistic(A, b, 0, fit_intercept=True).x[0] > 0.5


@pytest.mark.parametrize("seed", [2480, 7868, 9168, 17308, 19852, 19967])
def test_separation_that_the_steps_do_not_show(seed):
    assert soak.any_outcome(seed)[0] == "no minimum"


def test_a_last_step_of_rounding_error_is_no_ray():
    assert soak.any_outcome(3961)[0] == "certified"


def test_the_start_of_their_soak():
    seeds = [*range(soak.FIRST_OF_FLATS, soak.FIRST_OF_FLATS + 60), 17065, 17162, 17186]
    assert {soak.any_outcome(seed)[0] for seed in seeds} == {"certified", "no minimum"}
