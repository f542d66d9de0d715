"""Separable classes and zero counts, where the objective has no minimum."""

import warnings

import independent
import numpy as np
import pytest
import scipy.sparse as sp
import soak
from numpy.testing import assert_allclose
from reference import certified, make_problem, make_targets
from scipy.sparse.linalg import aslinearoperator

import tmap

datasets = pytest.importorskip("sklearn.datasets")
IRIS, SPECIES = datasets.load_iris(return_X_y=True)
PETAL_LENGTH_FREE = {"penalty_weight": [1, 1, 0, 1], "fit_intercept": True}


def separable(category=tmap.ConvergenceWarning):
    return pytest.warns(category, match="separable.*no minimum exists")


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize(
    ("gamma", "options"), [(0, {}), (0, {"fit_intercept": True}), (0.01, PETAL_LENGTH_FREE)]
)
def test_setosa_against_the_rest(gamma, options, tol, layout):
    with separable() as caught:
        result = tmap.logistic(layout(IRIS), SPECIES == 0, gamma, tol=tol, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.status is tmap.Status.UNBOUNDED
    assert np.array_equal(IRIS @ result.x + result.intercept > 0, SPECIES == 0)


def test_a_path_and_its_largest_gamma():
    with separable():
        assert tmap.gamma_max(IRIS, SPECIES == 0, "logistic", **PETAL_LENGTH_FREE) == 0
    for gammas in (None, [0.1, 0.01]):
        with separable():
            path = tmap.path(IRIS, SPECIES == 0, "logistic", gammas, **PETAL_LENGTH_FREE)
        assert not path.success.any()
    with separable():
        path = tmap.path(IRIS, SPECIES == 0, "logistic", [0.1, 0], fit_intercept=True)
    assert path.success.tolist() == [True, False]


def test_a_search_an_estimator_and_dask():
    with separable():
        search = tmap.cross_validate(IRIS, SPECIES == 0, "logistic", cv=2, **PETAL_LENGTH_FREE)
    assert not search.result.success
    with separable():
        tmap.estimators.LogisticRegression(penalty=None).fit(IRIS, SPECIES == 0)
    lazy = pytest.importorskip("dask.array").from_array(IRIS, (80, 4))
    with separable():
        tmap.logistic(lazy, SPECIES == 0, 0, fit_intercept=True)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_more_columns_than_rows(loss):
    with separable():
        assert getattr(tmap, loss)(*make_problem(loss, 40, 100)[:2], 0).nit < 100


def test_one_class_of_three():
    with separable(UserWarning):
        result = tmap.multinomial(IRIS, SPECIES, 0, fit_intercept=True)
    others = certified("logistic", IRIS[50:], SPECIES[50:], 0, fit_intercept=True)
    assert_allclose(result.x[:, 2] - result.x[:, 1], others.x, 1e-3)


@pytest.mark.parametrize("coding", ["a dummy", "the reference level"])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_level_with_only_zeros_leaves_the_rest_sound(loss, coding):
    A, b, _ = make_problem(loss, 300, 4)
    level = np.arange(300) >= 290
    b[level] = 0
    X = np.c_[A, level if coding == "a dummy" else ~level]
    with separable(UserWarning):
        result = getattr(tmap, loss)(X, b, 0, fit_intercept=True)
    assert result.success and "no minimum" in result.message
    assert_allclose(result.x[:4], certified(loss, A[:290], b[:290], 0, fit_intercept=True).x, 1e-4)
    with separable(UserWarning):
        tmap.path(X, b, loss, n_gammas=3, fit_intercept=True, penalty_weight=[1, 1, 1, 1, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"l2": 1e-6}, {"bounds": (-9, 9)}, {"penalty_weight": 1e-6}])
def test_any_restraint_gives_a_minimum(options):
    certified("logistic", IRIS, SPECIES == 0, "penalty_weight" in options, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("size", [1e3, 1e6, 1e8])
def test_an_outlier_is_no_separation(size, side):
    A, b, _ = make_problem("logistic", 300, 3)
    rest = certified("logistic", A, b, 0).x
    j = np.abs(rest).argmax()
    outlier = size * side * np.sign(rest[j]) * np.eye(3)[j]
    result = tmap.logistic(np.vstack([A, outlier]), np.r_[b, 1], 0)
    assert result.success
    assert result.x[j] == pytest.approx(rest[j] if side > 0 else 0, abs=0.02)


def test_the_verdict_is_that_of_linear_programming():
    verdicts = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        loss, k = ["logistic", "poisson", "multinomial"][seed % 3], rng.integers(2, 9)
        levels = np.eye(k)[rng.choice(k, 100, p=rng.dirichlet(np.ones(k)))]
        A = np.c_[rng.standard_normal((100, 2)), levels[:, 1:]]
        A = A @ rng.standard_normal((k + 1, k + 1)) if seed % 2 else A
        b = make_targets(loss, A, rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            getattr(tmap, loss)(A, b, 0, fit_intercept=True)
        verdicts.append(independent.has_minimum(loss, A, b, 0, fit_intercept=True))
        assert len(caught) != verdicts[-1], seed
    assert 20 < sum(verdicts) < 60


@pytest.mark.parametrize("seed", [1334, 1710, 2037])
def test_separation_within_bounds(seed):
    assert soak.outcome(seed)[1].status is tmap.Status.UNBOUNDED


def test_a_bound_on_the_way_leaves_a_minimum():
    assert soak.outcome(3092)[0] == "certified"
