"""Paths by prediction: their answers, and that prediction is what gives them."""

import itertools

import independent
import numpy as np
import pytest
import scipy.sparse as sp
import soak
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    LOSSES,
    UNLIKE_LOSSES,
    Model,
    assert_path_certified,
    make_problem,
    make_targets,
)
from sklearn.linear_model import lasso_path

import tmap
from tmap._api.problem import Problem
from tmap._engine import direction
from tmap._runtime import cost as _cost
from tmap._terms.linear import LinearTerm

M, N = 150, 90
rng = np.random.default_rng(5)
MODELS = {
    "plain": {},
    "glmnet": {"fit_intercept": True, "standardize": True},
    "rows": {"fit_intercept": True, "sample_weight": rng.integers(0, 4, M), "offset": 0.3},
    "columns": {"penalty_weight": np.r_[np.inf, rng.uniform(0.3, 3, N - 1)], "l2": 0.01},
    "bounded": {"bounds": (np.where(np.arange(N) % 2, 0, -0.2), 0.3), "fit_intercept": True},
}
LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": sp.csr_array,
    "csc": sp.csc_array,
}
# Layouts meet the loss only through its count of classes and whether it is quadratic.
LAID_OUT = [*itertools.product(LOSSES[:4], LAYOUTS), *zip(LOSSES[4:], itertools.cycle(LAYOUTS))]


@pytest.fixture
def calls(monkeypatch):
    """Counts the calls of a method from now on."""

    def count(owner, name):
        made, method = [], getattr(owner, name)

        def counted(*arguments, **keywords):
            made.append(name)
            return method(*arguments, **keywords)

        monkeypatch.setattr(owner, name, counted)
        return made

    return count


@pytest.fixture
def followed(calls):
    """A path on which only so many points had a solve of their own, checked at all of them."""
    solves = calls(Problem, "solve")

    def follow(loss, A, b, by_solves=0, n_gammas=30, min_ratio=0.03, n_threads=2, **model):
        solves.clear()
        grid = {"n_gammas": n_gammas, "min_ratio": min_ratio}
        path = tmap.path(A, b, loss, n_threads=n_threads, **grid, **model)
        assert len(solves) == by_solves
        assert_path_certified(path, loss, A, b, **model)
        return path

    return follow


def with_means(loss, m=M, n=N, density=0.3, seed=0):
    rng = np.random.default_rng(seed)
    A = (1 + rng.standard_normal((m, n))) * (rng.random((m, n)) < density)
    return A, make_targets(loss, A, rng)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(("loss", "layout"), LAID_OUT)
def test_by_a_gram_matrix(loss, model, layout, followed):
    A, b = with_means(loss)
    followed(loss, LAYOUTS[layout](A), b, **model)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(("loss", "layout"), LAID_OUT)
def test_by_cg(loss, model, layout, followed, calls, monkeypatch):
    monkeypatch.setattr(_cost, "gram_limit", lambda budget: 10)
    steps = calls(direction, "cg_solver")
    A, b = with_means(loss)
    followed(loss, LAYOUTS[layout](A), b, n_gammas=15, min_ratio=0.05, **model)
    assert len(steps) > 5


@pytest.mark.parametrize("loss", LOSSES)
def test_another_solver_does_no_better(loss, followed):
    A, b = with_means(loss)
    path = followed(loss, A, b, **MODELS["glmnet"])
    for i in (10, 29):
        model = Model(loss, A, b, path.gammas[i], **MODELS["glmnet"])
        value = model.objective(path.coefs[i], path.intercepts[i])
        assert value == pytest.approx(independent.best_objective(model, 3000), rel=1e-7)


@pytest.mark.parametrize("shape", [(60, 400), (2000, 40)])
def test_the_lasso_path_is_scikit_learns(shape, followed):
    A, b, _ = make_problem("lasso", *shape)
    path = followed("lasso", A, b, n_gammas=100, min_ratio=0.01)
    expected = lasso_path(A, b, alphas=path.gammas / len(b), tol=1e-13, max_iter=10**5)[1].T
    assert_allclose(path.coefs, expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["dummies", "rare", "dense dummies", "wide", "bytes"])
@pytest.mark.parametrize("loss", UNLIKE_LOSSES)
def test_data_large_enough_for_threads_and_copies(loss, kind, followed, rng):
    if kind == "dummies":  # whose Gram matrix comes from the pairs in each row
        A = sp.csr_array(np.hstack([np.eye(20)[rng.integers(0, 20, 9000)] for _ in range(4)]))
    elif kind == "rare":
        A = sp.random_array((3000, 1500), density=0.01, format="csc", random_state=rng)
    elif kind == "dense dummies":
        A = 3.0 + (rng.random((4000, 300)) < 0.04)
    elif kind == "wide":  # most of which is bounded and not read
        A = np.asfortranarray(rng.standard_normal((120, 9000)))
    else:
        A = rng.integers(0, 3, (900, 600)).astype(float)
    b, grid = make_targets(loss, A, rng), {"n_gammas": 12, "min_ratio": 0.15, "fit_intercept": True}
    path = followed(loss, A, b, n_threads=3, **grid)
    assert_array_equal(tmap.path(A, b, loss, n_threads=3, **grid).coefs, path.coefs)


@pytest.mark.parametrize("loss", LOSSES)
def test_on_every_instruction_set(loss, instruction_set, followed):
    A, b = with_means(loss, 301, 53)
    for given in (A, np.asfortranarray(A, np.float32), sp.csc_array(A)):
        followed(loss, given, b, n_gammas=12, fit_intercept=True)


@pytest.mark.parametrize("loss", LOSSES)
def test_twin_columns_and_all_the_levels_of_a_factor(loss, followed, rng):
    levels = np.eye(6)[rng.integers(0, 6, M)]
    A = np.hstack([levels, rng.standard_normal((M, 8))[:, rng.integers(0, 8, 20)], 0 * levels])
    followed(loss, A, make_targets(loss, A, rng), min_ratio=0.003, **MODELS["glmnet"])


@pytest.mark.parametrize("loss", LOSSES)
def test_a_solve_fits_unpenalised_columns_first(loss, followed):
    A, b = with_means(loss)
    followed(loss, A, b, by_solves=1, penalty_weight=np.arange(N) > 1, fit_intercept=True)


def test_an_elastic_net_path(calls):
    solves = calls(Problem, "solve")
    for shape in ((M, N), (3000, 20)):
        A, b = with_means("lasso", *shape)
        gammas = tmap.gamma_max(A, b) * np.geomspace(1, 0.01, 60)
        assert_path_certified(tmap.path(A, b, gammas=gammas, l2=gammas), "lasso", A, b, l2=gammas)
    assert not solves


def test_a_leap_and_a_gamma_of_zero_get_a_solve(calls):
    A, b = with_means("poisson", n=20)
    ratios = np.r_[np.geomspace(1, 0.5, 5), 1e-11, 0]
    gammas, solves = tmap.gamma_max(A, b, "poisson") * ratios, calls(Problem, "solve")
    path = tmap.path(A, b, "poisson", gammas, tol=1e-3)
    assert len(solves) == 2 and path.success.all()
    assert_allclose(path.coefs[-1], tmap.poisson(A, b, 0.0).x, atol=1e-3)


def test_points_that_prediction_cannot_certify_get_a_solve(calls):
    A, b = with_means("logistic")
    solves, predictions = calls(Problem, "solve"), calls(LinearTerm, "compiled")
    with pytest.warns(tmap.ConvergenceWarning):
        path = tmap.path(A, b, "logistic", n_gammas=20, tol=1e-19, max_iter=5)
    assert not path.success[3:].any() and len(solves) >= 17 and len(predictions) <= 3
    assert Model("logistic", A, b, path.gammas[-1]).kkt(path.coefs[-1]) < 1e-10


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("model", ["plain", "glmnet"])
def test_tall_least_squares_is_followed_on_its_gram_matrix(model, layout, followed, calls):
    A, b = with_means("lasso", 20_000, 30, density=1)
    summaries, on_data = calls(LinearTerm, "on_full_gram"), calls(LinearTerm, "compiled")
    weights, offset = np.arange(len(b)) % 3, np.sin(np.arange(len(b)))
    followed("lasso", LAYOUTS[layout](A), b, sample_weight=weights, offset=offset, **MODELS[model])
    assert len(summaries) == 1 and not on_data


def test_a_gram_matrix_certifies_nothing_that_its_rounding_could_hide(calls, rng):
    A = rng.standard_normal((20_000, 30))
    b = A @ rng.standard_normal(30)
    summaries, on_data = calls(LinearTerm, "on_full_gram"), calls(LinearTerm, "compiled")
    path = tmap.path(A, b, n_gammas=60, min_ratio=1e-8)
    assert summaries and on_data and path.success.all()
    assert Model("lasso", A, b, path.gammas[-1]).kkt(path.coefs[-1]) < 1.1e-6


@pytest.mark.parametrize("loss", LOSSES)
def test_a_progress_bar_changes_no_bit(loss):
    A, b = with_means(loss)
    quiet, shown = (tmap.path(A, b, loss, n_gammas=20, verbose=flag) for flag in (False, True))
    assert_allclose(shown.coefs, quiet.coefs, rtol=0, atol=0)


@pytest.mark.parametrize(("scale", "loss"), [*itertools.product([1e-100, 1e100], LOSSES)])
def test_the_units_of_a_change_nothing(scale, loss):
    A, b = with_means(loss, n=20)
    expected = tmap.path(A, b, loss, n_gammas=20)
    path = tmap.path(A * scale, b, loss, n_gammas=20)
    assert path.success.all()
    assert_allclose(path.coefs * scale, expected.coefs, atol=1e-4)


def test_the_start_of_the_soak_of_paths():
    assert {soak.path_outcome(seed)[0] for seed in [*range(100), 2840]} <= soak.SOUND
