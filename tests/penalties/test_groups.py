"""The group, sparse-group and joint penalties."""

from types import SimpleNamespace

import group_reference as reference
import numpy as np
import pytest
import scipy.sparse as sp
import soak
from group_reference import GroupModel, assert_certified, assert_path_certified
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSSES, UNLIKE_LOSSES, make_problem
from scipy.sparse.linalg import aslinearoperator

import tmap
from tmap._runtime import cost

M, N = 90, 40
LABELS = np.random.default_rng(3).integers(0, 11, N)  # scattered, and of uneven sizes


def several_targets(m=M, n=N, density=None, tasks=4):
    A, rng = make_problem("lasso", m, n, density)[0], np.random.default_rng(1)
    truth = rng.standard_normal((n, tasks)) * (np.arange(n) % 7 == 0)[:, None]
    return A, A @ truth + rng.standard_normal((m, tasks)) + np.arange(tasks)


def solved(loss, A, b, share=0.15, **keywords):
    model = {k: v for k, v in keywords.items() if k not in ("tol", "x0")}
    gamma = share * tmap.gamma_max(A, b, loss, **model)
    result = getattr(tmap, loss)(A, b, gamma, **keywords)
    return result, assert_certified(result, loss, A, b, gamma, **keywords)


@pytest.fixture(params=["as it likes", "by CG"])
def route(request, monkeypatch):
    if request.param == "by CG":
        monkeypatch.setattr(cost, "GRAM_COLUMNS", 0)
        monkeypatch.setattr(cost, "gram_limit", lambda budget: 0)


@pytest.mark.parametrize("ratio", [1, 0.5])
@pytest.mark.parametrize("density", [None, 0.3])
@pytest.mark.parametrize("loss", [*LOSSES, "cox"])
def test_every_loss_against_proximal_gradients(loss, density, ratio):
    A, b, _ = make_problem(loss, M, N, density)
    result, model = solved(loss, A, b, 0.3, feature_groups=LABELS, group_ratio=ratio)
    assert result.fun == pytest.approx(model.best_objective(150), rel=1e-7)
    assert 0 < np.count_nonzero(result.x) < result.x.size


@pytest.mark.parametrize("ratio", [1, 0.5, 0])
@pytest.mark.parametrize("loss", [*UNLIKE_LOSSES, "cox"])
def test_every_model_keyword(loss, ratio, route, rng):
    A, b, _ = make_problem(loss, M, N, 0.5)
    keywords = {
        "feature_groups": LABELS,
        "group_ratio": ratio,
        "group_weight": np.r_[0, np.inf, rng.uniform(0.5, 2, 9)],
        "fit_intercept": loss != "cox",
        "sample_weight": rng.integers(1, 4, M),
        "standardize": True,
        "penalty_weight": np.r_[0, np.inf, rng.uniform(0.5, 2, N - 2)],
        "l2": 0.01,
        "bounds": (np.where(np.arange(N) % 3, -np.inf, 0), np.inf),
    }
    result, _ = solved(loss, A, b, **keywords)
    assert not result.x[LABELS == 1].any() and not result.x[1].any()
    path = tmap.path(A, b, loss, n_gammas=8, min_ratio=0.1, **keywords)
    assert path.success.all()
    last = GroupModel(loss, A, b, path.gammas[-1], **keywords)
    assert last.kkt(path.coefs[-1], path.intercepts[-1]) <= 1.01e-6


def test_an_orthonormal_design_shrinks_each_block(rng):
    A, b = np.linalg.qr(rng.standard_normal((M, N)))[0], rng.standard_normal(M)
    v = A.T @ b
    sizes = np.sqrt(np.bincount(LABELS, v * v) / np.bincount(LABELS))
    result = tmap.lasso(A, b, 0.9, feature_groups=LABELS, tol=1e-12)
    assert_allclose(result.x, v * np.maximum(1 - 0.9 / sizes, 0)[LABELS], atol=1e-11)
    assert tmap.gamma_max(A, b, feature_groups=LABELS) == pytest.approx(sizes.max())


def test_groups_of_one_and_a_ratio_of_zero_are_the_lasso():
    A, b, gamma = make_problem("logistic", M, N)
    expected = tmap.logistic(A, b, gamma, tol=1e-10)
    for keywords in ({"feature_groups": range(N)}, {"feature_groups": LABELS, "group_ratio": 0}):
        result = tmap.logistic(A, b, gamma, tol=1e-10, **keywords)
        assert_allclose(result.x, expected.x, atol=1e-8)


def test_weights_follow_the_sorted_labels():
    A, b, gamma = make_problem("lasso", M, N)
    names = np.array(["pear", "apple"])[np.arange(N) % 2]
    result = tmap.lasso(A, b, gamma, feature_groups=list(names), group_weight=[1, np.inf])
    assert_array_equal(result.support, np.flatnonzero(names == "apple"))


@pytest.mark.parametrize("ratio", [1, 0.3])
@pytest.mark.parametrize("loss", UNLIKE_LOSSES)
def test_gamma_max_is_the_least_that_gives_zero(loss, ratio):
    A, b, _ = make_problem(loss, M, N)
    keywords = {"feature_groups": LABELS, "group_ratio": ratio, "fit_intercept": True}
    assert not solved(loss, A, b, 1, **keywords)[0].x.any()
    assert solved(loss, A, b, 0.999, **keywords)[0].x.any()


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("loss", ["lasso", "poisson"])
def test_all_the_levels_of_factors(loss, container, route, rng):
    levels = [2, 30, 5, 12, 3]
    A = np.hstack([np.eye(count)[rng.integers(0, count, 300)] for count in levels])
    b, labels = (
        rng.poisson(np.exp(A[:, :32] @ rng.standard_normal(32))),
        np.repeat(range(5), levels),
    )
    keywords = {"feature_groups": labels, "fit_intercept": True}
    path = tmap.path(container(A), b, loss, n_gammas=15, min_ratio=1e-3, **keywords)
    assert_path_certified(path, loss, A, b, **keywords)
    # Of the fits that an intercept cannot tell apart, the one of least norm has no mean.
    assert_allclose(np.bincount(labels, path.coefs[-1]), 0, atol=1e-4)


@pytest.mark.parametrize("shape", [(60, 400), (600, 40)])
@pytest.mark.parametrize("ratio", [1, 0.5])
@pytest.mark.parametrize("loss", ["lasso", "logistic", "multinomial"])
def test_paths(loss, ratio, shape, route):
    A, b, _ = make_problem(loss, *shape)
    keywords = {"feature_groups": np.arange(shape[1]) % (shape[1] // 4), "group_ratio": ratio}
    path = tmap.path(A + 3, b, loss, n_gammas=20, min_ratio=0.05, fit_intercept=True, **keywords)
    assert_path_certified(path, loss, A + 3, b, fit_intercept=True, **keywords)


def test_collinear_columns_take_few_steps(rng):
    A = np.cumsum(np.cumsum(rng.standard_normal((80, 120)), axis=1), axis=1)
    b = A[:, [20, 70, 110]] @ rng.standard_normal((3, 3)) + 5 * rng.standard_normal((80, 3))
    result, _ = solved("lasso", A, b, 1e-4, joint=True, standardize=True)
    assert result.nit < 25


def test_a_group_larger_than_a_working_set():
    A, b, _ = make_problem("logistic", 50, 1500)
    assert solved("logistic", A, b, 0.5, feature_groups=np.arange(1500) % 2)[0].x.any()


def test_an_operator_and_a_warm_start(rng):
    A, b, gamma = make_problem("lasso", M, N)
    x0 = rng.standard_normal(N) * (rng.random(N) < 0.3)
    result = tmap.lasso(aslinearoperator(A), b, gamma, feature_groups=LABELS, x0=x0)
    assert_certified(result, "lasso", A, b, gamma, feature_groups=LABELS)


@pytest.mark.parametrize("l2", [0, 0.1])
@pytest.mark.parametrize("ratio", [1, 0.5])
@pytest.mark.parametrize("loss", ["lasso", "logistic"])
def test_certificates_of_a_point_that_is_not_optimal(loss, ratio, l2):
    A, b, _ = make_problem(loss, M, N)
    keywords = {"feature_groups": LABELS, "group_ratio": ratio, "l2": l2, "standardize": True}
    best, model = solved(loss, A, b, tol=1e-11, **keywords)
    assert best.gap < 1e-9 and best.residual < 1e-9
    rough = getattr(tmap, loss)(A, b, model.gamma, x0=0.99 * best.x, tol=np.inf, **keywords)
    assert rough.kkt == pytest.approx(model.kkt(rough.x), rel=1e-9)
    assert 0 < rough.fun - best.fun <= rough.gap < 0.2 * best.fun
    assert rough.residual > 1e-4


def test_the_last_resort_descends_alone(monkeypatch):
    def unmoved(hessian, approximation, penalty, x, *_):
        return SimpleNamespace(solve=lambda *_: (x, 0))

    monkeypatch.setattr("tmap._runtime.cost.GRAM_COLUMNS", 0)
    monkeypatch.setattr("tmap._engine.direction.cg_solver", unmoved)
    A, b, _ = make_problem("lasso", 200, N)
    result, _ = solved("lasso", A, b, feature_groups=LABELS, group_ratio=0.7, standardize=True)
    assert result.nit > 5


@pytest.mark.parametrize("density", [None, 0.2])
@pytest.mark.parametrize("shape", [(M, N), (40, 300)])
def test_joint_targets(shape, density, route, rng):
    A, b = several_targets(*shape, density)
    keywords = {"joint": True, "fit_intercept": True, "offset": rng.standard_normal(b.shape)}
    keywords |= {"sample_weight": rng.integers(0, 3, len(b)), "standardize": True}
    result, _ = solved("lasso", A, b, **keywords)
    assert_array_equal(result.x.all(axis=1), result.x.any(axis=1))
    path = tmap.path(A, b, n_gammas=15, min_ratio=0.05, **keywords)
    assert_path_certified(path, "lasso", A, b, **keywords)


def test_many_joint_targets_share_a_gram_matrix():
    A, b = several_targets(60, 400, tasks=25)
    path = tmap.path(A, b, n_gammas=12, min_ratio=0.1, joint=True)
    assert_path_certified(path, "lasso", A, b, joint=True)
    assert solved("lasso", A, b, 0.1, joint=True)[0].fun == pytest.approx(
        GroupModel("lasso", A, b, path.gammas[-1], joint=True).objective(path.coefs[-1])
    )


@pytest.mark.parametrize("more", [{}, {"feature_groups": LABELS}, {"group_ratio": 0.5}])
def test_joint_classes_and_targets(more, route):
    for loss, (A, b, *_) in {
        "multinomial": make_problem("multinomial", M, N),
        "lasso": several_targets(),
    }.items():
        keywords = {"joint": True, "fit_intercept": True, **more}
        result, model = solved(loss, A, b, 0.3, **keywords)
        assert result.fun == pytest.approx(model.best_objective(), rel=1e-7)
        assert_path_certified(
            tmap.path(A, b, loss, n_gammas=8, min_ratio=0.1, **keywords), loss, A, b, **keywords
        )


@pytest.mark.parametrize("shape", [(M, N), (2000, N)])
def test_targets_that_are_not_joint_have_groups_of_their_own(shape):
    A, b = several_targets(*shape)
    result, model = solved("lasso", A, b, 0.3, feature_groups=LABELS)
    alone = tmap.lasso(A, b[:, 2], model.gamma, feature_groups=LABELS)
    assert_allclose(result.x[:, 2], alone.x, atol=1e-5)


@pytest.mark.filterwarnings("ignore:best_gamma is at an end")
@pytest.mark.parametrize("keywords", [{"feature_groups": LABELS}, {"joint": True}])
def test_cross_validation_scores_fits_on_the_folds(keywords):
    A, b = several_targets()
    search = tmap.cross_validate(A, b, cv=3, n_gammas=4, min_ratio=0.05, tol=1e-9, **keywords)
    fold = tmap.lasso(A[30:], b[30:], search.gammas[2] * 2 / 3, tol=1e-9, **keywords)
    assert search.fold_scores[0, 2] == pytest.approx(((A[:30] @ fold.x - b[:30]) ** 2).sum() / 60)
    assert_certified(search.result, "lasso", A, b, search.best_gamma, **keywords)


def test_at_gamma_zero_groups_change_nothing():
    A, b, _ = make_problem("lasso", M, N)
    path = tmap.path(A, b, gammas=[5, 1, 0.5, 0], feature_groups=LABELS, tol=1e-10)
    assert_allclose(path.coefs[-1], np.linalg.lstsq(A, b)[0], atol=1e-8)


def test_the_reference_itself():
    assert reference.concave_value("mcp", np.array([1.0, 9]), 2, 3).tolist() == [2 - 1 / 6, 6]
    assert_allclose(reference.concave_value("scad", np.array([1.0, 3, 9]), 2, 3), [2, 5.75, 8])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"feature_groups": LABELS[1:]}, r"feature_groups must have shape \(40,\)"),
        ({"feature_groups": np.where(LABELS, LABELS, np.nan)}, "feature_groups contains NaN"),
        ({"feature_groups": "rows"}, "feature_groups must hold a label for each column"),
        ({"feature_groups": LABELS, "group_weight": [1, 2]}, r"group_weight must have shape \(11,"),
        ({"feature_groups": LABELS, "group_weight": -1}, "group_weight must not be negative"),
        ({"feature_groups": LABELS, "group_ratio": 1.5}, "group_ratio must be between 0 and 1"),
        ({"group_ratio": 0.5}, "need feature_groups or joint=True"),
        ({"group_weight": 1}, "need feature_groups or joint=True"),
        ({"joint": "yes"}, "joint must be True or False"),
        ({"feature_groups": LABELS, "bounds": (-1, 1)}, "with feature_groups, bounds can only be"),
        ({"joint": True, "method": "published"}, "'published' does not support joint=True"),
        ({"joint": True, "penalty_weight": np.eye(N, 4)}, "must cover a feature's whole row"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tmap.lasso(*several_targets(), 1.0, **keywords)


@pytest.mark.parametrize("along_path", [False, True])
def test_the_start_of_their_soak(along_path):
    seeds = range(soak.FIRST_OF_PENALTIES, soak.FIRST_OF_PENALTIES + 24)
    assert {soak.any_outcome(seed, 1, along_path)[0] for seed in seeds} <= soak.SOUND


@pytest.mark.parametrize("m", [M, 2000])
def test_a_start_in_a_group_that_is_held_at_zero(m):
    keywords = {"feature_groups": LABELS, "group_weight": np.r_[np.inf, np.ones(10)]}
    result, _ = solved("lasso", *several_targets(m), x0=np.ones((N, 4)), **keywords)
    assert not result.x[LABELS == 0].any()
