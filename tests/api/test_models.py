"""Every loss with every model keyword, alone and in random combinations."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import LOSSES, UNLIKE_LOSSES, Model, assert_certified, certified, make_problem
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tmap

OPTIONS = (
    "fit_intercept",
    "sample_weight",
    "offset",
    "standardize",
    "penalty_weight",
    "l2",
    "bounds",
    "x0",
)


def draw_options(names, loss, A, gamma, rng):
    m, n = A.shape
    classes = (3,) if loss == "multinomial" else ()
    weights = rng.integers(0, 4, m) + (np.arange(m) < 3)
    drawn = {
        "fit_intercept": True,
        "sample_weight": weights,
        "offset": 0.5 * rng.standard_normal((m, *classes)),
        "standardize": True,
        "penalty_weight": rng.choice([0, 0.5, 1, 3, np.inf], n, p=[0.05, 0.3, 0.3, 0.25, 0.1]),
        "l2": gamma,
        "bounds": (rng.choice([-np.inf, -0.1, 0], n), rng.choice([np.inf, 0.2, 0], n)),
        "x0": 0.3 * rng.standard_normal((n, *classes)),
    }
    return {name: drawn[name] for name in names}


@pytest.mark.parametrize("method", ["tuned", "published"])
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("density", [None, 0.3])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_option_is_certified(loss, density, option, method):
    A, b, gamma = make_problem(loss, 120, 30, density)
    options = draw_options([option], loss, A, gamma, np.random.default_rng(1))
    result = certified(loss, A, b, gamma, tol=1e-9, method=method, **options)
    assert 0 < np.count_nonzero(result.x) < result.x.size


@pytest.mark.filterwarnings("ignore:.*separable on some rows")
@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("loss", LOSSES)
def test_combinations_of_options_are_certified(loss, seed):
    rng = np.random.default_rng(seed)
    m, n = [(150, 40), (100, 200), (700, 300)][seed % 3]
    A, b, gamma = make_problem(loss, m, n, rng.choice([None, 0.1, 0.5]), seed=seed)
    options = draw_options([name for name in OPTIONS if rng.random() < 0.5], loss, A, gamma, rng)
    if seed % 2:
        A = A.tocsc() if sp.issparse(A) else np.asfortranarray(A)
    certified(loss, A, b, gamma, tol=1e-8, **options)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("loss", UNLIKE_LOSSES)
def test_an_operator_takes_every_option(loss, option):
    A, b, gamma = make_problem(loss, 90, 60)
    A = A * np.linspace(0.5, 2, 60) + 0.3
    options = draw_options([option], loss, A, gamma, np.random.default_rng(2))
    result = getattr(tmap, loss)(aslinearoperator(A), b, gamma, **options)
    assert_certified(result, loss, A, b, gamma, **options)


def test_a_pylops_operator_recovers_a_signal():
    pylops = pytest.importorskip("pylops")
    rng = np.random.default_rng(0)
    kept = np.sort(rng.choice(1024, 256, replace=False))
    operator = pylops.Restriction(1024, kept) @ pylops.signalprocessing.DCT(1024)
    signal = np.zeros(1024)
    signal[rng.choice(1024, 20, replace=False)] = rng.choice([-1.0, 1.0], 20)
    b = operator @ signal
    result = tmap.lasso(operator, b, 1e-4)
    assert_certified(result, "lasso", operator.todense(), b, 1e-4)
    np.testing.assert_allclose(result.x, signal, atol=2e-3)


@pytest.mark.parametrize("source", ["operator", "functions"])
def test_single_precision_is_named_with_a_tolerance_that_can_be_had(source):
    A, b, gamma = make_problem("lasso", 200, 400, fraction=0.01)
    A = A.astype(np.float32)
    operator = LinearOperator(
        A.shape, lambda x: A @ x.astype(A.dtype), lambda u: A.T @ u.astype(A.dtype), dtype=A.dtype
    )

    def f_grad(x):
        return 0.5 * ((A @ x - b) ** 2).sum(), operator.rmatvec(operator.matvec(x) - b)

    def solve(tol):
        if source == "operator":
            return tmap.lasso(operator, b, gamma, tol=tol)
        return tmap.solve_l1(f_grad, None, np.zeros(400), gamma, tol=tol)

    with pytest.warns(tmap.ConvergenceWarning, match="in float32"):
        advice = float(solve(1e-8).message.rpartition("tol=")[2])
    assert advice <= 1e-3
    assert solve(advice).success


@pytest.mark.parametrize("mean", [1e3, 1e8])
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("loss", LOSSES)
def test_an_intercept_absorbs_huge_column_means(loss, layout, mean):
    A, b, gamma = make_problem(loss, 400, 120)
    A = (A + mean) - mean
    centred = certified(loss, A, b, gamma, fit_intercept=True, tol=1e-9)
    shifted = getattr(tmap, loss)(layout(A + mean), b, gamma, fit_intercept=True, tol=1e-5)
    assert shifted.success
    assert shifted.nit <= centred.nit + 3
    np.testing.assert_allclose(shifted.x, centred.x, atol=1e-4)


@pytest.mark.parametrize("loss", ["lasso", "logistic"])
@pytest.mark.parametrize(
    "options",
    [{}, {"fit_intercept": True}, {"l2": 0.1}, {"bounds": (0, np.inf)}, {"bounds": (-0.1, 0.1)}],
)
def test_the_gap_bounds_the_distance_from_the_optimum(loss, options):
    A, b, gamma = make_problem(loss, 60, 200, fraction=0.05)
    best = certified(loss, A, b, gamma, tol=1e-11, **options)
    assert 0 <= best.gap <= 1e-9 * best.fun
    for iterations in (0, 1, 2):
        with pytest.warns(tmap.ConvergenceWarning):
            early = getattr(tmap, loss)(
                A, b, gamma, max_iter=iterations, method="published", **options
            )
        assert 0 < early.fun - best.fun <= early.gap


@pytest.mark.parametrize("loss", LOSSES)
def test_certificates_are_those_of_the_returned_point(loss):
    A, b, gamma = make_problem(loss, 60, 400, fraction=0.02)
    with pytest.warns(tmap.ConvergenceWarning, match="max_iter"):
        result = getattr(tmap, loss)(A, b, gamma, max_iter=2)
    model = Model(loss, A, b, gamma)
    assert result.kkt == pytest.approx(model.kkt(result.x), rel=1e-9)
    assert result.residual == pytest.approx(model.residual(result.x), rel=1e-9)
    assert result.fun == pytest.approx(model.objective(result.x), rel=1e-12)


@pytest.mark.parametrize("tol", [1e-3, 1e-11], ids=["on-the-gram-matrix", "past-its-accuracy"])
@pytest.mark.parametrize("seed", range(6))
def test_a_tall_least_squares_path_is_certified_on_the_data(seed, tol):
    rng = np.random.default_rng(seed)
    A, b, gamma = make_problem("lasso", 3000, 40, seed=seed)
    options = draw_options([name for name in OPTIONS if rng.random() < 0.5], "lasso", A, gamma, rng)
    A = A + 0.1 * seed
    path = tmap.path(A, b, n_gammas=60, min_ratio=0.03, tol=tol, **options)
    assert path.success.all()
    for gamma, x, intercept, kkt in zip(
        path.gammas, path.coefs, path.intercepts, path.kkt, strict=True
    ):
        exact = Model("lasso", A, b, gamma, **options).kkt(x, intercept)
        assert exact <= tol + 1e-12
        assert kkt == pytest.approx(exact, abs=1e-10)
