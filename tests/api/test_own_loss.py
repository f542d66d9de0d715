"""A user's own loss has the penalties and the paths of the built-in ones."""

import pickle

import numpy as np
import pytest
from group_reference import GroupModel, assert_certified
from matplotlib.figure import Figure
from reference import make_problem
from scipy.special import expit

import tmap

N = 30
ZERO, GROUPS = np.zeros(N), np.arange(N) % 10
WEIGHTS = np.resize([1, 0, 2, np.inf, 0.5, 1, 1], N)
PENALTIES = {
    "l1": {},
    "weights, l2 and bounds": {"penalty_weight": WEIGHTS, "l2": 0.01, "bounds": (-0.3, 1)},
    "groups": {"feature_groups": GROUPS},
    "sparse groups": {"feature_groups": GROUPS, "group_ratio": 0.4, "l2": 0.01},
    "weighted groups": {"feature_groups": GROUPS, "group_weight": WEIGHTS[:10]},
    "positive groups": {"feature_groups": GROUPS, "penalty_weight": WEIGHTS, "bounds": (0, np.inf)},
    "mcp": {"penalty": "mcp", "concavity": 100},
    "scad": {"penalty": "scad", "concavity": 100, "penalty_weight": WEIGHTS, "l2": 0.01},
    "group mcp": {"penalty": "mcp", "concavity": 100, "feature_groups": GROUPS},
}
pytestmark = pytest.mark.filterwarnings("ignore:the concave penalty acts much like l1")


def every_case(test):
    test = pytest.mark.parametrize("loss", ["lasso", "logistic"])(test)
    test = pytest.mark.parametrize("with_hvp", [True, False])(test)
    return pytest.mark.parametrize("keywords", PENALTIES.values(), ids=PENALTIES)(test)


def own(loss="lasso", with_hvp=True):
    """A built-in loss written by hand, with its data and a useful gamma."""
    A, b, gamma = make_problem(loss, 200, N)
    signs = np.where(b == b.max(), 1, -1)

    def f_grad(x):
        if loss == "lasso":
            return 0.5 * np.sum((A @ x - b) ** 2), A.T @ (A @ x - b)
        margins = signs * (A @ x)
        return np.logaddexp(0, -margins).mean(), -A.T @ (signs * expit(-margins)) / len(b)

    def hvp(x, v):
        weights = 1 if loss == "lasso" else expit(A @ x) * expit(-A @ x) / len(b)
        return A.T @ (weights * (A @ v))

    return (f_grad, hvp if with_hvp else None), A, b, gamma


@every_case
def test_a_solve_is_that_of_the_built_in_loss(loss, with_hvp, keywords):
    functions, A, b, gamma = own(loss, with_hvp)
    result = tmap.solve_l1(*functions, np.ones(N), gamma, **keywords)
    assert_certified(result, loss, A, b, gamma, **keywords)
    np.testing.assert_allclose(result.x, getattr(tmap, loss)(A, b, gamma, **keywords).x, atol=1e-4)


@every_case
def test_a_path_is_that_of_the_built_in_loss(loss, with_hvp, keywords):
    functions, A, b, _ = own(loss, with_hvp)
    path = tmap.solve_l1_path(*functions, np.ones(N), None, 12, 0.05, **keywords)
    expected = tmap.path(A, b, loss, n_gammas=12, min_ratio=0.05, **keywords)
    np.testing.assert_allclose(path.gammas, expected.gammas, rtol=1e-6)
    np.testing.assert_allclose(path.coefs, expected.coefs, atol=1e-4)
    assert path.n_nonzero[0] == expected.n_nonzero[0]
    for point, gamma in enumerate(path.gammas):
        assert_certified(path[point], loss, A, b, gamma, **keywords)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("with_hvp", [True, False])
def test_a_penalty_that_bends_more_than_f_gives_stationary_points(penalty, with_hvp):
    functions, A, b, _ = own("logistic", with_hvp)
    path = tmap.solve_l1_path(*functions, ZERO, n_gammas=10, min_ratio=0.2, penalty=penalty)
    assert path.n_nonzero[-1] > 1
    for point, gamma in enumerate(path.gammas):
        assert_certified(path[point], "logistic", A, b, gamma, penalty=penalty)


@pytest.mark.parametrize(
    "keywords",
    [
        {"gammas": [3, 30, 0, 10]},
        {"gammas": [3, 30], "l2": [5, 1]},
        {"n_gammas": 5, "l1_ratio": 0.3, "penalty_weight": WEIGHTS},
        {"l1_ratio": 0, "l2": [1, 100]},
        {"max_nonzero": 4},
        {"n_gammas": 5, "method": "published", "params": tmap.Params(c=0.5)},
        {"n_gammas": 5, "residual_tol": 1e-8, "n_threads": 1},
    ],
    ids=str,
)
def test_the_keywords_of_a_path(keywords):
    functions, A, b, _ = own()
    path, expected = tmap.solve_l1_path(*functions, ZERO, **keywords), tmap.path(A, b, **keywords)
    assert path.success.all()
    for name in ("gammas", "l2s", "coefs"):
        np.testing.assert_allclose(getattr(path, name), getattr(expected, name), 1e-5, 1e-5)


def test_a_path_can_be_stopped_limited_and_watched(capsys):
    functions, *_ = own()
    stopped = tmap.solve_l1_path(*functions, ZERO, callback=lambda record: record.n_nonzero > 3)
    assert 1 < len(stopped.gammas) < 100
    for limit in ({"max_iter": 0}, {"max_time": 0}):
        with pytest.warns(tmap.ConvergenceWarning, match="4 of 5 points") as caught:
            tmap.solve_l1_path(*functions, ZERO, n_gammas=5, **limit)
        assert [warning.filename for warning in caught] == [__file__]
    tmap.solve_l1_path(*functions, ZERO, n_gammas=5, verbose=True)
    printed = capsys.readouterr()
    assert "5/5" in printed.err and not printed.out


@pytest.mark.parametrize("with_hvp", [True, False])
def test_an_unpenalised_scale_may_be_undefined_at_zero(with_hvp):
    _, A, b, _ = own()
    joined, m = np.c_[b, -A], len(b)  # x is 1 / sigma, and then the coefficients over sigma

    def f_grad(x):
        r = joined @ x
        return 0.5 * r @ r / m - np.log(x[0]), joined.T @ r / m - np.eye(N + 1)[0] / x[0]

    def hvp(x, v):
        return joined.T @ (joined @ v) / m + np.eye(N + 1)[0] * v[0] / x[0] ** 2

    weights, x0 = np.append(0, np.ones(N)), np.ones(N + 1)
    path = tmap.solve_l1_path(
        f_grad, hvp if with_hvp else None, x0, None, 8, penalty_weight=weights
    )
    np.testing.assert_allclose(path.coefs[0], np.append(np.sqrt(m / (b @ b)), ZERO), atol=1e-8)
    for gamma, x in zip(path.gammas, path.coefs, strict=True):
        assert abs(f_grad(x)[1][0]) < 1e-5
        assert GroupModel("lasso", A, x[0] * b, m * gamma).kkt(x[1:]) <= 1.01e-6


def test_an_f_that_is_infinite_at_zero_needs_gammas():
    def f_grad(x):
        return -np.log(x).sum(), -1 / x

    with pytest.raises(ValueError, match=r"penalised entries set to zero.*pass gammas"):
        tmap.solve_l1_path(f_grad, None, np.ones(3))
    path = tmap.solve_l1_path(f_grad, None, np.ones(3), [4, 2])
    np.testing.assert_allclose(path.coefs, [[0.25] * 3, [0.5] * 3], rtol=1e-5)


def test_the_result_prints_plots_pickles_and_is_indexed():
    functions, A, *_ = own()
    path = pickle.loads(pickle.dumps(tmap.solve_l1_path(*functions, ZERO)))
    assert "100 of 100 points converged" in repr(path) and "deviance" not in repr(path)
    assert list(path.to_frame()) == ["gamma", "n_nonzero", "kkt", "success"]
    assert len(tmap.plot.path(path, Figure().subplots()).lines) == path.coefs.any(axis=0).sum()
    np.testing.assert_allclose(path.at(path.gammas[5:7].mean()).x, path.coefs[5:7].mean(axis=0))
    assert not path.at(2 * path.gammas[0]).x.any()
    np.testing.assert_array_equal([fit.x for fit in path], path.coefs)
    assert path[-1].fun == path.at(path.gammas[-1]).fun
    with pytest.raises(IndexError):
        path[100]
    with pytest.raises(TypeError):
        path[:2]
    np.testing.assert_allclose(path.predict(A, kind="link"), path.coefs @ A.T, atol=1e-12)
    for lacking in (lambda: path.predict(A), lambda: path.deviance_explained):
        with pytest.raises(ValueError, match="did not come from a linear model") as caught:
            lacking()
        assert "fit it again" not in str(caught.value)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x0": np.zeros((N, 1))}, "x0 must be a vector"),
        ({"l1_ratio": 0}, "needs the values of l2"),
        ({"feature_groups": [0, 1]}, "feature_groups must have shape"),
        ({"penalty": "mcp", "method": "published"}, "does not support penalty='mcp'"),
        ({"gammas": [1], "max_nonzero": 0}, "more than max_nonzero"),
        ({"fit_intercept": True}, "unexpected keyword argument 'fit_intercept'"),
        ({"alphas": [1]}, "did you mean 'gammas'"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tmap.solve_l1_path(*own()[0], **{"x0": ZERO, **keywords})


def test_a_path_with_given_gammas_never_asks_for_f_at_zero():
    def f_grad(x):
        assert x.all()
        return (x - np.log(x)).sum(), 1 - 1 / x

    path = tmap.solve_l1_path(f_grad, lambda x, v: v / x**2, np.ones(2), [0.3, 0.25, 0.2, 0.16])
    np.testing.assert_allclose(path.coefs[:, 0], 1 / (1 + path.gammas), rtol=1e-5)
