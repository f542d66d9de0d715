"""Dask input on the local schedulers: the answers, and the rounds that they take."""

import multiprocessing
import pickle
import subprocess
import sys
from itertools import product

import group_reference
import numpy as np
import pytest
import reference
import scipy.sparse as sp
from dask_helpers import Recorder, blocked, callbacks, da, dask
from reference import Model, assert_certified, make_problem, make_targets

import tmap

LOSSES = tuple(loss for loss in reference.LOSSES if loss != "cox")
M, N = 120, 20


def solved(loss, A, b, gamma, chunks=(50, N), **keywords):
    """Solve on blocks of A, and check the answer on A itself."""
    result = getattr(tmap, loss)(blocked(A, chunks), blocked(b, 70), gamma, **keywords)
    assert_certified(result, loss, A, b, gamma, **keywords)
    return result


def shape_of_x(loss):
    return (N, 3) if loss == "multinomial" else N


def model_keywords(loss="lasso"):
    rng = np.random.default_rng(1)
    return {
        "fit_intercept": True,
        "sample_weight": rng.integers(0, 4, M) * 1.0,
        "offset": rng.standard_normal((M, 3) if loss == "multinomial" else M),
        "standardize": True,
        "penalty_weight": np.r_[0, np.inf, rng.uniform(0.5, 2, N - 2)],
        "l2": 0.05,
        "bounds": (-0.1, np.inf),
    }


@pytest.mark.parametrize("density", [None, 0.3])
@pytest.mark.parametrize(
    ("loss", "name"), [*product(LOSSES, [None, "all"]), *product(LOSSES[:3], model_keywords())]
)
def test_matches_the_answer_in_memory(loss, density, name):
    A, b, gamma = make_problem(loss, M, N, density)
    keywords = {k: v for k, v in model_keywords(loss).items() if name in (k, "all")}
    result = solved(loss, A, b, gamma, tol=1e-10, **keywords)
    expected = getattr(tmap, loss)(A, b, gamma, tol=1e-10, **keywords)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-8)
    np.testing.assert_array_equal(result.support, expected.support)
    assert result.intercept == pytest.approx(expected.intercept, abs=1e-8)
    assert expected.rounds == 0 < result.rounds <= 20


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", LOSSES[:3])
def test_published_method(loss, fit_intercept):
    A, b, gamma = make_problem(loss, M, 8, fraction=0.3)
    result = solved(loss, A, b, gamma, (60, 8), method="published", fit_intercept=fit_intercept)
    assert result.rounds > sum(record.cg_steps for record in result.history) > 0


@pytest.mark.parametrize("loss", LOSSES)
def test_path_and_gamma_max(loss):
    A, b, _ = make_problem(loss, M, N)
    keywords, lazy = model_keywords(loss), blocked(A, (50, N))
    top = tmap.gamma_max(lazy, b, loss, **keywords)
    assert top == pytest.approx(tmap.gamma_max(A, b, loss, **keywords), rel=1e-9)
    path = tmap.path(lazy, b, loss, n_gammas=6, **keywords)
    assert path.gammas[0] == top
    for gamma, x, intercept in zip(path.gammas, path.coefs, path.intercepts, strict=True):
        assert Model(loss, A, b, gamma, **keywords).kkt(x, intercept) <= 1e-6


@pytest.mark.parametrize("loss", LOSSES)
def test_zero_from_gamma_max_on(loss):
    A, b, _ = make_problem(loss, M, N)
    keywords = {"fit_intercept": True, "offset": 3 * A[:, slice(3) if loss == "multinomial" else 0]}
    top = tmap.gamma_max(blocked(A, (50, N)), b, loss, **keywords)
    assert top == pytest.approx(tmap.gamma_max(A, b, loss, **keywords), rel=1e-12)
    assert not solved(loss, A, b, top, **keywords).x.any()


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_few_rounds_on_correlated_logistic_data(fit_intercept):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3000, 300)) + rng.standard_normal((3000, 1))
    b = make_targets("logistic", A, rng, strength=2)
    gamma = 0.003 * tmap.gamma_max(A, b, "logistic")
    with Recorder() as recorder:
        result = solved("logistic", A, b, gamma, (500, 300), fit_intercept=fit_intercept)
    assert result.rounds == len(recorder.replies) <= 20
    assert not any(record.cg_steps for record in result.history)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_large_working_sets_use_cg(fit_intercept):
    rng = np.random.default_rng(0)
    A = sp.csr_array(sp.random(4000, 3000, density=0.005, random_state=rng))
    b = rng.standard_normal(4000) + 1
    keywords = {"fit_intercept": fit_intercept, "l2": 3.0, "x0": np.ones(3000), "tol": 1e-3}
    result = solved("lasso", A, b, 0.05, (2000, 3000), **keywords)
    assert len(result.support) > 2048
    assert all(record.cg_steps for record in result.history)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_classes_by_cg(fit_intercept, monkeypatch):
    monkeypatch.setattr("tmap._dask.workers.GRAM_ENTRIES", 0)
    A, b, gamma = make_problem("multinomial", M, N)
    result = solved("multinomial", A + 1, b, gamma / 5, (30, N), fit_intercept=fit_intercept)
    assert any(record.cg_steps for record in result.history)


def test_one_round_tries_several_step_lengths():
    A, b, gamma = make_problem("poisson", M, N)
    result = solved("poisson", A, 1e4 * b, 1e4 * gamma, params=tmap.Params(beta=0.9))
    rejected = sum(np.log(record.step) / np.log(0.9) for record in result.history)
    assert result.rounds < rejected / 2


@pytest.mark.parametrize("loss", LOSSES)
def test_nothing_of_length_m_comes_back(loss):
    A, b, gamma = make_problem(loss, 20_000, 5)
    offset = da.zeros((20_000, 3) if loss == "multinomial" else 20_000, chunks=-1)
    rows = {"sample_weight": da.ones(20_000, chunks=999), "offset": offset}
    with Recorder() as recorder:
        getattr(tmap, loss)(blocked(A, (5000, 5)), blocked(b, 3000), gamma, **rows)
    assert max(len(pickle.dumps(reply)) for reply in recorder.replies) < 4000


@pytest.mark.parametrize("density", [None, 0.5])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("warm", [False, True])
def test_huge_column_means_cost_no_rounds(loss, density, warm):
    A, b, gamma = make_problem(loss, M, N, density)
    shifts = 1e6 * (np.arange(N) % 3)
    shifted = A + shifts if density is None else sp.csr_array(A.toarray() + shifts)
    keywords = {"fit_intercept": True, "x0": np.full(shape_of_x(loss), 0.1 * warm)}
    plain = solved(loss, A, b, gamma, **keywords)
    result = getattr(tmap, loss)(blocked(shifted, (50, N)), blocked(b, 70), gamma, **keywords)
    assert result.success
    assert Model(loss, A, b, gamma, **keywords).kkt(
        result.x, result.intercept + shifts @ result.x
    ) == pytest.approx(0, abs=2e-6)
    assert result.rounds <= plain.rounds + 3


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("stop", [{"max_iter": 1}, {"max_time": 0}, {"callback": lambda _: True}])
@pytest.mark.filterwarnings("ignore::tmap.ConvergenceWarning")
def test_an_early_end_has_exact_certificates(loss, stop):
    A, b, gamma = make_problem(loss, M, N)
    keywords = {"fit_intercept": True, "x0": np.full(shape_of_x(loss), 0.01)}
    result = getattr(tmap, loss)(blocked(A, (50, N)), b, gamma, **keywords, **stop)
    model = Model(loss, A, b, gamma, **keywords)
    assert result.status.name.lower() == next(iter(stop)) or (result.success and loss == "lasso")
    assert result.kkt == pytest.approx(model.kkt(result.x, result.intercept), rel=1e-9, abs=1e-12)
    assert result.fun == pytest.approx(model.objective(result.x, result.intercept), rel=1e-12)


@pytest.mark.parametrize("loss", ["lasso", "logistic"])
def test_gap_bounds_the_error(loss):
    A, b, gamma = make_problem(loss, M, N)
    keywords = {"fit_intercept": True, "tol": np.inf}
    best = getattr(tmap, loss)(A, b, gamma, fit_intercept=True, tol=1e-12)
    for shrinkage in (1, 1e-2, 1e-4):
        x0 = (1 - shrinkage) * best.x
        result = getattr(tmap, loss)(blocked(A, (50, N)), b, gamma, x0=x0, **keywords)
        exact = getattr(tmap, loss)(A, b, gamma, x0=x0, **keywords).gap
        assert 0 < result.fun - best.fun <= result.gap == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_unreachable_tolerance_ends_promptly(loss):
    A, b, gamma = make_problem(loss, M, N)
    with pytest.warns(tmap.ConvergenceWarning, match="floating point"):
        result = getattr(tmap, loss)(blocked(A, (60, N)), b, gamma, tol=1e-30, fit_intercept=True)
    assert result.kkt < 1e-12
    assert result.rounds < 200


def test_hard_data():
    rng = np.random.default_rng(0)
    A, b, gamma = make_problem("logistic", M, N)
    scales = 10.0 ** rng.integers(-8, 9, N)
    solved("logistic", A * scales, b, gamma, penalty_weight=scales)

    A[:, 1], A[:, 2], A[:, 3], A[:, 4] = A[:, 0], -2 * A[:, 0], 0.1, 0
    for loss in LOSSES:
        weights = rng.random(M) * (np.arange(M) >= 50)  # the first block counts for nothing
        keywords = {"standardize": True, "sample_weight": weights}
        assert not solved(loss, A, b, gamma / 10, **keywords).x[4].any()
        assert not solved(loss, A, b, gamma / 10, fit_intercept=True, **keywords).x[3].any()
    assert not solved("lasso", A, np.full(M, 0.1), 1e-9, fit_intercept=True).x.any()

    A = rng.standard_normal((100, 300))
    counts = rng.poisson(np.exp(A[:, :3] @ [5, 3, -2]))
    solved("poisson", A, counts, 0.01 * tmap.gamma_max(A, counts, "poisson"), (50, 300))


@pytest.mark.parametrize("loss", ["lasso", "poisson"])
@pytest.mark.parametrize("constant", [0.1, 1.1, 7e9])
def test_constant_b_has_no_gradient(loss, constant):
    A = blocked(make_problem(loss, M, N)[0], (50, N))
    assert tmap.gamma_max(A, np.full(M, constant), loss, fit_intercept=True) == 0


def test_gamma_zero_is_least_squares():
    A, b, _ = make_problem("lasso", M, N)
    result = solved("lasso", A, b, 0.0, x0=np.ones(N), tol=1e-12)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-10)


def test_same_bits_on_every_schedule():
    A, b, gamma = make_problem("logistic", M, N)
    with dask.config.set(scheduler="synchronous"):
        expected = solved("logistic", A, b, gamma, (10, N), fit_intercept=True, n_threads=1)
    result = solved("logistic", A, b, gamma, (10, N), fit_intercept=True)
    np.testing.assert_array_equal(result.x, expected.x)


def test_interrupt_leaves_the_next_solve_working():
    A, b, gamma = make_problem("logistic", M, N)

    def interrupt(*_):
        raise KeyboardInterrupt

    with callbacks.Callback(posttask=interrupt), pytest.raises(KeyboardInterrupt):
        solved("logistic", A, b, gamma)
    solved("logistic", A, b, gamma)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_solve_in_a_forked_child():
    problem = ("logistic", *make_problem("logistic", M, N))
    expected = solved(*problem)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(solved, problem).get(60).x, expected.x)


def test_dask_is_imported_only_for_dask_input():
    code = "import sys, tmap; tmap.lasso([[1.0]], [1.0], 0.1); assert 'dask' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("loss", "keywords"),
    [
        ("logistic", {"feature_groups": np.arange(N) % 6, "group_ratio": 0.8}),
        ("multinomial", {"joint": True}),
        ("poisson", {"penalty": "mcp"}),
    ],
)
def test_other_penalties(loss, keywords):
    A, b, gamma = make_problem(loss, M, N, fraction=0.3)
    result = getattr(tmap, loss)(blocked(A, (50, N)), b, gamma, fit_intercept=True, **keywords)
    group_reference.assert_certified(result, loss, A, b, gamma, fit_intercept=True, **keywords)


def test_what_is_refused_by_name():
    A = make_problem("lasso", M, N)[0]
    with pytest.raises(TypeError, match="joint=True with several targets does not accept Dask"):
        tmap.lasso(blocked(A, 50), A[:, :2], 1.0, joint=True)
    with pytest.raises(TypeError, match="complex data is not supported on Dask"):
        tmap.lasso(blocked(A, 50), 1j * A[:, 0], 1.0)
    with pytest.raises(TypeError, match="basis_pursuit does not accept Dask input"):
        tmap.basis_pursuit(blocked(A, 50), A[:, 0])
