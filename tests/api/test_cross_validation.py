"""cross_validate, against a plain loop over the folds."""

import os
import pickle
import signal
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import LOSSES, Model, assert_certified, make_problem
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import xlogy

import tmap
from tmap._api import fold_data
from tmap._input.splits import make_splits

SPLITS = [(np.setdiff1d(range(80), test), test) for test in np.split(np.arange(80), [20, 55])]
pytestmark = pytest.mark.filterwarnings("ignore:best_gamma is at an end")
two_cores = pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two processors")


@pytest.fixture
def parallel(monkeypatch):
    monkeypatch.setattr(fold_data, "PARALLEL_ENTRIES", 0)


@pytest.fixture(params=["copied", "in place"])
def rows(request, monkeypatch):
    if request.param == "in place":
        monkeypatch.setattr(fold_data, "COPY_BUDGET", 0)


def plain_loop(loss, A, b, gammas, splits, *, sample_weight, offset, l2=0.0, **model):
    scores = np.zeros((len(splits), len(gammas)))
    for i, j in np.ndindex(scores.shape):
        train, test = splits[i]
        share = sample_weight[train].sum() / sample_weight.sum() if loss == "lasso" else 1
        given = {"sample_weight": sample_weight[train], "offset": offset[train], "l2": share * l2}
        solve = getattr(tmap, loss)
        fit = solve(A[train], b[train], share * gammas[j], tol=1e-9, **given, **model)
        losses = Model(loss, A, b, 0.0, offset=offset).rows(fit.x, fit.intercept)[0]
        scores[i, j] = np.average(losses[test], weights=sample_weight[test])
    return scores


@pytest.mark.parametrize("density", [None, 0.3])
@pytest.mark.parametrize("loss", LOSSES)
def test_matches_a_plain_loop(loss, density, rows):
    A, b, _ = make_problem(loss, n=12, density=density)
    rng = np.random.default_rng(2)
    weights = rng.integers(0, 4, 80) * 1.0
    model = {
        "sample_weight": weights,
        "offset": 0.2 * rng.standard_normal((80, 3) if loss == "multinomial" else 80),
        "penalty_weight": rng.uniform(0.5, 2, 12),
        "bounds": (-0.8, 2),
        "l2": 2.0 if loss == "lasso" else 0.01,
        "fit_intercept": True,
        "standardize": True,
    }
    found = tmap.cross_validate(A, b, loss, cv=SPLITS, n_gammas=6, tol=1e-9, **model)
    assert_allclose(found.gammas, tmap.gamma_max(A, b, loss, **model) * np.geomspace(1, 0.01, 6))

    expected = plain_loop(loss, A, b, found.gammas, SPLITS, **model)
    shares = np.array([weights[test].sum() for _, test in SPLITS]) / weights.sum()
    scores = shares @ expected
    perfect = Model(loss, A, b, 0.0).perfect()
    excess = expected - [[np.average(perfect[test], 0, weights[test])] for _, test in SPLITS]
    errors = np.sqrt(shares @ (excess - shares @ excess) ** 2 / 2)
    assert_allclose(found.fold_scores, expected, atol=1e-7)
    assert_allclose(found.scores, scores, atol=1e-7)
    assert_allclose(found.standard_errors, errors, atol=1e-7)
    assert found.success.all()
    best = scores.argmin()
    assert found.best_gamma == found.gammas[best]
    assert found.gamma_1se == found.gammas[scores <= scores[best] + errors[best]].max()
    assert_certified(found.result, loss, A, b, found.best_gamma, **model)


def test_the_poisson_error_leaves_out_the_term_in_b_alone(rng):
    A, model = rng.standard_normal((500, 20)), {"fit_intercept": True, "standardize": True}
    b = rng.poisson(100 * np.exp(0.3 * A[:, :3].sum(axis=1)))
    found = tmap.cross_validate(A, b, "poisson", cv=10, **model)
    assert found.scores.min() == pytest.approx((b - xlogy(b, b)).mean() + 0.5, abs=0.1)
    assert found.standard_errors[found.scores.argmin()] == pytest.approx(0.03, abs=0.01)
    assert list(tmap.poisson(A, b, found.gamma_1se, **model).support) == [0, 1, 2]


def one_strong_feature(rng, strength=100):
    A = rng.standard_normal((1000, 10))
    return A, A @ np.r_[strength, [0.5] * 9] + 0.1 * rng.standard_normal(1000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("strength", "count"), [(3, 100), (100, 100), (100, 31), (3000, 50)])
def test_the_default_grid_reaches_past_the_best_score(strength, count, rng):
    A, b = one_strong_feature(rng, strength)
    found = tmap.cross_validate(A, b, n_gammas=count)
    assert len(found.result.support) == 10
    assert found.scores.min() == pytest.approx(0.005, abs=5e-4)
    assert found.best_gamma > found.gammas[-1]
    assert_allclose(found.gammas, np.geomspace(tmap.gamma_max(A, b), found.gammas[-1], count))
    assert_allclose(found.fold_scores, tmap.cross_validate(A, b, gammas=found.gammas).fold_scores)


def test_a_best_gamma_at_an_end_says_so(rng):
    A, b = one_strong_feature(rng)
    with pytest.warns(UserWarning, match="at an end, the smallest gamma") as caught:
        found = tmap.cross_validate(A, b, min_ratio=0.01)
    assert [warning.filename for warning in caught] == [__file__]
    assert found.gammas[-1] == pytest.approx(0.01 * found.gammas[0])
    assert "at the lower end" in repr(found)
    with pytest.warns(UserWarning, match="at an end, the largest gamma"):
        found = tmap.cross_validate(A, rng.standard_normal(1000), gammas=[2, 1])
    assert "at the upper end" in repr(found)


def test_the_grid_widens_only_as_far_as_it_can_be_certified(rng):
    A = rng.standard_normal((100, 5))
    with pytest.warns(UserWarning, match="still falling"):
        found = tmap.cross_validate(A, A.sum(axis=1), n_gammas=20, tol=1e-10)
    assert found.success.all()
    assert 1e-8 < found.gammas[-1] / found.gammas[0] < 0.001


def test_given_gammas_keep_their_l2():
    A, b, _ = make_problem("lasso")
    both = tmap.cross_validate(A, b, gammas=[1.0, 9.0], l2=[30.0, 0.0])
    assert_array_equal(both.gammas, [9, 1])
    assert_allclose(both.scores[1], tmap.cross_validate(A, b, gammas=1.0, l2=30.0).scores, 1e-5)


def test_repeated_rows_masks_and_a_single_split():
    A, b, gamma = make_problem("lasso", n=5)
    train, test = np.random.default_rng(0).integers(0, 50, 70), np.arange(80) >= 50
    found = tmap.cross_validate(A, b, gammas=[gamma, 2 * gamma], cv=iter([(train, test)]))
    unit = {"sample_weight": np.ones(80), "offset": np.zeros(80)}
    expected = plain_loop("lasso", A, b, found.gammas, [(train, test)], **unit)
    assert_allclose(found.scores, expected[0], 1e-5)
    assert np.isnan(found.standard_errors).all()
    assert found.gamma_1se == found.best_gamma


@pytest.mark.parametrize("count", [2, 3, 7])
def test_integer_folds_are_scikit_learns(count):
    selection = pytest.importorskip("sklearn.model_selection")
    b = np.random.default_rng(count).choice(list("zab"), 101, p=[0.2, 0.5, 0.3])
    A = np.zeros((101, 1))
    for stratify, splitter in [(True, selection.StratifiedKFold), (False, selection.KFold)]:
        ours = make_splits(count, A, b, None, stratify)
        for found, expected in zip(ours, splitter(count).split(A, b), strict=True):
            assert_array_equal(np.concatenate(found), np.concatenate(expected))


def test_sorted_labels_are_stratified():
    A, b, _ = make_problem("multinomial", n=5)
    order = np.argsort(b)
    labels = np.array(["x", "y", "z"])[b[order]]
    found = tmap.cross_validate(A[order], labels, "multinomial", cv=3, n_gammas=4)
    splits = make_splits(3, A, labels, None, True)
    assert all(set(labels[test]) == set("xyz") for _, test in splits)
    listed = tmap.cross_validate(A[order], labels, "multinomial", cv=splits, n_gammas=4)
    assert_array_equal(found.fold_scores, listed.fold_scores)


def test_groups():
    selection = pytest.importorskip("sklearn.model_selection")
    A, b, _ = make_problem("lasso", n=5)
    groups = np.random.default_rng(0).choice(list("abcdefg"), 80)
    splits = make_splits(3, A, b, groups, False)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(80))
    assert not any(set(groups[train]) & set(groups[test]) for train, test in splits)
    splitter = selection.LeaveOneGroupOut()
    found = tmap.cross_validate(A, b, cv=splitter, groups=groups, n_gammas=3)
    listed = tmap.cross_validate(A, b, cv=splitter.split(A, b, groups), n_gammas=3)
    assert_array_equal(found.fold_scores, listed.fold_scores)


def test_a_class_missing_from_training_is_not_scored(rows):
    A, b, gamma = make_problem("multinomial", n=5)
    b += 1
    b[3:6] = 0
    rng = np.random.default_rng(0)
    offset, weight = 0.1 * rng.standard_normal((80, 4)), rng.uniform(1, 2, (5, 4))
    model = {"fit_intercept": True, "offset": offset, "penalty_weight": weight}
    model |= {"bounds": (-weight, 3), "x0": weight, "tol": 1e-9}
    with pytest.warns(UserWarning, match="missing from the training rows of 1 of 3 folds"):
        found = tmap.cross_validate(A, b, "multinomial", cv=SPLITS, gammas=[gamma], **model)
    kept, others = b > 0, weight[:, 1:]
    rest = {"fit_intercept": True, "penalty_weight": others, "bounds": (-others, 3)}
    rest |= {"offset": offset[kept, 1:], "sample_weight": np.ones(77)}
    split = (np.arange(17, 77), np.arange(17))
    expected = plain_loop("multinomial", A[kept], b[kept], [gamma], [split], **rest)
    assert_allclose(found.fold_scores[0], expected[0], 1e-6)
    assert found.result.x.shape == (5, 4)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_fold_that_cannot_be_fitted_is_left_out(loss):
    A, b = make_problem("lasso", n=3)[0], 1.0 * (np.arange(80) < 5)
    with pytest.warns(UserWarning, match="1 of 3 folds are left out"):
        found = tmap.cross_validate(A, b, loss, cv=SPLITS, n_gammas=3, fit_intercept=True)
    assert np.isnan(found.fold_scores[0]).all()
    assert_allclose(found.scores, np.average(found.fold_scores[1:], 0, [35, 25]))
    with pytest.raises(ValueError, match="no fold of cv can be scored"):
        tmap.cross_validate(A, b, loss, cv=SPLITS[:1], fit_intercept=True)


def test_an_overflowing_held_out_loss_is_never_chosen(rows):
    A, b, _ = make_problem("poisson", n=3)
    A[0] = 1e5 * np.sign(tmap.poisson(A, b, 0.01).x)
    top = tmap.gamma_max(A[20:], b[20:], "poisson")
    found = tmap.cross_validate(A, b, "poisson", cv=SPLITS[:1], gammas=[2 * top, 0.1 * top])
    assert found.scores[1] == np.inf
    assert found.best_gamma == found.gamma_1se == 2 * top


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_every_kind_of_matrix(rows):
    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    A, b, _ = make_problem("logistic", n=6)
    A = np.round(A)
    values = np.hstack([A[:, ::-1] - 1, np.ones_like(A)]).ravel()
    structure = np.tile(np.arange(6)[::-1], 160), 12 * np.arange(81)
    scrambled = sp.csr_array((values, *structure), shape=A.shape)
    unsorted = sp.csr_array((A[:, ::-1].ravel(), structure[0][:480], 6 * np.arange(81)))
    for matrix in (scrambled, unsorted):
        for part in (matrix.data, matrix.indices, matrix.indptr):
            part.flags.writeable = False
    kinds = [A.tolist(), A.astype(np.int8), A.astype(">f4"), np.matrix(A), np.asfortranarray(A)]
    kinds += [A[::-1].copy()[::-1], np.repeat(A, 2, axis=1)[:, ::2], aslinearoperator(A)]
    kinds += [pandas.DataFrame(A, index=range(80)[::-1]), polars.DataFrame(A), scrambled, unsorted]
    kinds += [
        sp.coo_matrix(A).asformat(name) for name in ("coo", "csc", "lil", "dok", "bsr", "dia")
    ]
    labels = pandas.Series(np.array(["no", "yes"])[b], index=range(80)[::-1])
    options = {"cv": 2, "n_gammas": 3, "tol": 1e-9, "fit_intercept": True}
    expected = tmap.cross_validate(A, b, "logistic", **options).scores
    for kind in kinds:
        found = tmap.cross_validate(kind, labels, "logistic", **options)
        assert_allclose(found.scores, expected, 1e-7, err_msg=str(type(kind)))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr"])
def test_corrupt_sparse_structure(layout):
    A, b, _ = make_problem("lasso", density=0.3)
    A = A.asformat(layout)
    (A.col if layout == "coo" else A.indices)[3] = 10**8
    with pytest.raises(ValueError, match="A is a corrupt sparse matrix"):
        tmap.cross_validate(A, b)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": 81}, "only 80 rows"),
        ({"cv": 2.5}, "cv must be an integer, a splitter"),
        ({"cv": "five"}, "cv must be an integer, a splitter"),
        ({"cv": []}, "no splits"),
        ({"cv": [1, 2]}, "cv must yield pairs"),
        ({"cv": [([0, 1], [])]}, "no held-out rows"),
        ({"cv": [([0, 1], [80])]}, "out of range"),
        ({"cv": [([0.5], [2])]}, "row numbers"),
        ({"cv": SPLITS, "groups": np.arange(80)}, "groups has no use"),
        ({"groups": np.arange(80) % 3}, "only 3 groups"),
        ({"groups": [1, 2]}, "groups must have shape"),
        ({"gammas": [1, -1]}, "gammas"),
        ({"n_gammas": 0}, "n_gammas"),
        ({"l2": [1, 2]}, "l2"),
        ({"sample_weight": np.ones(79)}, "sample_weight"),
        ({"offset": np.full(80, np.nan)}, "offset"),
        ({"loss": "hinge"}, "loss"),
        ({"folds": 3}, "unexpected keyword argument 'folds'"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tmap.cross_validate(*make_problem("lasso")[:2], **keywords)


def test_nan_in_a_row_that_is_only_held_out():
    A, b, _ = make_problem("lasso")
    A[0, 0] = np.nan
    with pytest.raises(ValueError, match="A contains NaN"):
        tmap.cross_validate(A, b, cv=SPLITS[:1], gammas=[1.0], callback=pytest.fail)


@two_cores
def test_folds_share_the_threads(parallel, monkeypatch):
    seen, build = [], fold_data.Rows.problem
    meeting = threading.Barrier(2, timeout=60)

    def spy(self, keywords, solves):
        seen.append((threading.get_ident(), keywords.options.threads))
        meeting.wait()
        return build(self, keywords, solves)

    A, b, _ = make_problem("logistic")
    serial = tmap.cross_validate(A, b, "logistic", cv=4, n_gammas=5, n_threads=1)
    monkeypatch.setattr(fold_data.Rows, "problem", spy)
    found = tmap.cross_validate(A, b, "logistic", cv=4, n_gammas=5, n_threads=2)
    assert sorted(threads for _, threads in set(seen)) == [1, 1]
    assert_array_equal(found.fold_scores, serial.fold_scores)


def test_an_operator_or_one_thread_stays_in_the_callers_thread(parallel):
    A, b, _ = make_problem("lasso", n=5)
    seen = set()

    def note(value):
        seen.add(threading.get_ident())
        return value

    operator = LinearOperator(A.shape, lambda x: note(A @ x), lambda u: A.T @ u)
    tmap.cross_validate(operator, b, n_gammas=3, n_threads=2)
    tmap.cross_validate(A, b, n_gammas=3, n_threads=1, callback=lambda _: note(False))
    assert seen == {threading.get_ident()}


@two_cores
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupt_or_an_error_ends_every_fold(parallel, kind):
    A, b, _ = make_problem("logistic")
    calls, raised = [], threading.Event()

    def callback(record):
        calls.append(record)
        if len(calls) == 3:
            if kind is ZeroDivisionError:
                raise kind
            signal.raise_signal(signal.SIGINT)
        if len(calls) >= 3:
            assert raised.wait(60)

    with pytest.raises(kind):
        tmap.cross_validate(A, b, "logistic", n_threads=2, callback=callback)
    raised.set()
    for thread in threading.enumerate():
        if thread.name.startswith("tmap-fold"):
            thread.join()
    assert len(calls) <= 4
    assert tmap.cross_validate(A, b, "logistic", n_gammas=3, n_threads=2).success.all()


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_time": 0}])
def test_falling_short_warns_once_for_the_folds(parallel, limit):
    A, b, gamma = make_problem("logistic")
    with pytest.warns(tmap.ConvergenceWarning, match=next(iter(limit))) as caught:
        found = tmap.cross_validate(A, b, "logistic", gammas=[gamma, 1e3], **limit)
    assert [("5 of 10 points" in str(w.message), w.filename) for w in caught] == [(True, __file__)]
    assert found.success.tolist() == [True, False]
    assert "1 did not converge" in repr(found)


def test_a_callback_that_stops_is_recorded_without_a_warning():
    A, b, gamma = make_problem("logistic")
    found = tmap.cross_validate(A, b, "logistic", gammas=[gamma], callback=lambda _: True)
    assert not found.success.any()
    assert found.result.status is tmap.Status.CALLBACK


def test_past_the_budget_no_rows_are_copied(monkeypatch):
    monkeypatch.setattr(fold_data, "COPY_BUDGET", 0)
    monkeypatch.setattr("tmap._runtime.cost.SPARE_BYTES", 0)
    A = np.random.default_rng(0).standard_normal((400, 2000))
    tracemalloc.start()
    tmap.cross_validate(A, A[:, 0], n_gammas=2, min_ratio=0.5, n_threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 2


def test_progress_repr_and_pickle(capsys):
    A, b, _ = make_problem("lasso")
    tmap.cross_validate(A, b, cv=2, n_gammas=4)
    assert capsys.readouterr() == ("", "")
    found = tmap.cross_validate(A, b, cv=2, n_gammas=4, verbose=True)
    printed = capsys.readouterr()
    assert "12/12" in printed.err and not printed.out
    assert "2 folds, 4 gammas" in repr(found) and f"{found.best_gamma:.4g}" in repr(found)
    stored = pickle.dumps(found)
    assert b"tmap._" not in stored
    assert repr(pickle.loads(stored)) == repr(found)
