"""gamma_max and path."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSSES, assert_path_certified, certified, make_problem
from scipy.sparse.linalg import aslinearoperator

import tmap

rng = np.random.default_rng(3)
MODELS = {
    "plain": {},
    "intercept": {"fit_intercept": True, "sample_weight": rng.integers(0, 4, 80)},
    "standardized": {"fit_intercept": True, "standardize": True, "l2": 0.05},
    "weighted": {"penalty_weight": np.r_[0, 0, np.inf, rng.uniform(0.3, 3, 27)], "l2": 0.01},
    "bounded": {"bounds": (np.where(np.arange(30) % 2, 0, -0.2), 0.3), "fit_intercept": True},
    "negative": {"bounds": (-np.inf, 0)},
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("loss", LOSSES)
def test_gamma_max_is_the_threshold(loss, model):
    A, b, _ = make_problem(loss, density=0.4)
    top = tmap.gamma_max(A, b, loss, **model)
    penalised = np.ones(30) * model.get("penalty_weight", 1) > 0
    assert not tmap.path(A, b, loss, n_gammas=1, **model).coefs[0][penalised].any()
    # Unpenalised coefficients are solved only to the tolerance, which blurs the threshold.
    above = top if penalised.all() else 1.00001 * top
    assert not certified(loss, A, b, above, **model).x[penalised].any()
    assert certified(loss, A, b, 0.999 * top, **model).x[penalised].any()


def test_gamma_max_by_hand():
    A, b, _ = make_problem("lasso")
    offset = A[:, 0] ** 2
    assert tmap.gamma_max(A, b, offset=offset) == pytest.approx(np.abs(A.T @ (b - offset)).max())
    share = np.mean(b > 0)
    expected = np.abs(A.T @ ((b > 0) - share)).max() / len(b)
    assert tmap.gamma_max(A, b > 0, "logistic", fit_intercept=True) == pytest.approx(expected)
    assert tmap.gamma_max(A, 0 * b) == tmap.gamma_max(A, b, penalty_weight=0) == 0


@pytest.mark.parametrize("density", [None, 0.4])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_point_is_certified(loss, model, density):
    A, b, _ = make_problem(loss, density=density)
    path = tmap.path(A, b, loss, n_gammas=7, min_ratio=0.03, **model)
    assert_allclose(path.gammas, tmap.gamma_max(A, b, loss, **model) * np.geomspace(1, 0.03, 7))
    assert path.coefs.shape == ((7, 30, 3) if loss == "multinomial" else (7, 30))
    assert path.intercepts.shape == (7, *path.coefs.shape[2:])
    assert_path_certified(path, loss, A, b, **model)


def test_the_default_path_on_wide_data_saves_iterations():
    A, b, _ = make_problem("lasso", m=40, n=300)
    path = tmap.path(A, b)
    assert len(path.gammas) == 100
    assert path.gammas[-1] == pytest.approx(0.01 * path.gammas[0])
    assert not path.coefs[0].any()
    assert_path_certified(path, "lasso", A, b)
    assert path.nit[-1] < tmap.lasso(A, b, path.gammas[-1]).nit


def test_given_gammas_are_sorted_with_their_l2():
    A, b, gamma = make_problem("lasso")
    gammas, l2 = gamma * np.array([1, 0, 20, 1, 3]), np.array([5.0, 0, 1, 2, 3])
    gammas.flags.writeable = l2.flags.writeable = False
    path = tmap.path(A, b, gammas=gammas, l2=l2, x0=np.ones(30))
    assert_array_equal(path.gammas, np.sort(gammas)[::-1])
    assert_path_certified(path, "lasso", A, b, l2=[1, 3, 5, 2, 0])


def test_a_warm_start_does_not_move_the_grid():
    A, b, _ = make_problem("logistic")
    path = tmap.path(A, b, "logistic", n_gammas=3, x0=np.ones(30))
    assert path.gammas[0] == pytest.approx(tmap.gamma_max(A, b, "logistic"))
    assert_path_certified(path, "logistic", A, b)


def test_an_operator_and_the_published_method():
    A, b, _ = make_problem("lasso")
    assert_path_certified(tmap.path(aslinearoperator(A), b, n_gammas=5), "lasso", A, b)
    assert_path_certified(tmap.path(A, b, n_gammas=5, method="published"), "lasso", A, b)


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_constant_target_gives_zeros(value):
    path = tmap.path(make_problem("lasso")[0], np.full(80, value), n_gammas=5, fit_intercept=True)
    assert path.success.all() and not path.coefs.any()
    assert_allclose(path.intercepts, value)


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_time": 0}])
def test_falling_short_warns_once(limit):
    A, b, _ = make_problem("logistic")
    with pytest.warns(tmap.ConvergenceWarning, match="3 of 4 points") as caught:
        path = tmap.path(A, b, "logistic", n_gammas=4, **limit)
    assert [warning.filename for warning in caught] == [__file__]
    assert path.success.tolist() == [True, False, False, False]


@pytest.mark.parametrize("loss", ["logistic", "lasso"])  # whose first iteration converges
def test_the_callback_ends_the_path(loss):
    A, b, _ = make_problem(loss)
    path = tmap.path(A, b, loss, n_gammas=4, callback=lambda _: True)
    assert path.nit.tolist() == [0, 1]
    assert len(path.gammas) == len(path.coefs) == 2


@pytest.mark.parametrize(
    "keywords",
    [
        {"loss": "hinge"},
        {"gammas": []},
        {"gammas": [1, -1]},
        {"gammas": [np.nan]},
        {"gammas": np.ones((2, 2))},
        {"n_gammas": 0},
        {"min_ratio": 0},
        {"min_ratio": 2},
        {"l2": [1, 2]},
        {"alphas": [1]},
    ],
    ids=str,
)
def test_bad_arguments_are_named(keywords):
    with pytest.raises((ValueError, TypeError), match=next(iter(keywords))):
        tmap.path(*make_problem("lasso")[:2], **keywords)


def test_progress_repr_and_pickle(capsys):
    path = tmap.path(*make_problem("lasso")[:2], n_gammas=6, verbose=True)
    printed = capsys.readouterr()
    assert "6/6" in printed.err and not printed.out
    assert "6 of 6 points converged" in repr(path)
    assert_array_equal(pickle.loads(pickle.dumps(path)).coefs, path.coefs)
