"""cross_validate on Dask gives the folds and the scores that it gives in memory."""

import pickle
import threading

import numpy as np
import pytest
from dask_helpers import Recorder, blocked
from numpy.testing import assert_allclose
from reference import LOSSES, make_problem

import tmap

pytestmark = pytest.mark.filterwarnings("ignore:best_gamma is at an end")


def compare(A, b, loss, chunks=37, **keywords):
    keywords = {"n_gammas": 4, "min_ratio": 0.1, "tol": 1e-9, **keywords}
    expected = tmap.cross_validate(A, b, loss, **keywords)
    found = tmap.cross_validate(blocked(A, (chunks, -1)), blocked(b, 50), loss, **keywords)
    for name in ("gammas", "fold_scores", "scores", "standard_errors", "best_gamma", "gamma_1se"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6)
    assert_allclose(found.result.x, expected.result.x, atol=1e-6)
    assert found.success.all()


@pytest.mark.parametrize("loss", [loss for loss in LOSSES if loss != "cox"])
def test_every_loss(loss, rng):
    A, b, _ = make_problem(loss, 101, 8, 0.5 if loss == "poisson" else None)
    offset = rng.random((101, 3) if loss == "multinomial" else 101)
    model = {"fit_intercept": True, "standardize": True, "offset": offset}
    compare(A, b, loss, cv=3, sample_weight=rng.integers(0, 4, 101), **model)


def test_tables_of_targets(rng):
    A = make_problem("lasso", 90, 6)[0]
    compare(A, A[:, :3] + rng.standard_normal((90, 3)), "lasso", cv=2, fit_intercept=True)
    compare(A, rng.poisson(np.exp(A[:, :2])), "binomial", cv=2)


@pytest.mark.parametrize("cv", [2, 7])
def test_classes_that_come_late_are_dealt_out_alike(cv):
    A, b, _ = make_problem("multinomial", 83, 5)
    order = np.argsort((b + 1) % 3, kind="stable")
    compare(A[order], np.array(["b", "c", "a"])[b[order]], "multinomial", 20, cv=cv, n_gammas=2)


def test_splitters_groups_and_lists(rng):
    selection = pytest.importorskip("sklearn.model_selection")
    A, b, _ = make_problem("logistic", 90, 5)
    compare(A, b, "logistic", cv=selection.StratifiedShuffleSplit(2, random_state=0))
    compare(A, b, "logistic", cv=2, groups=np.arange(90) % 7)
    compare(A, b, "logistic", cv=[(rng.integers(0, 90, 90), rng.integers(0, 90, 30)) for _ in "ab"])


def test_folds_that_lack_a_class():
    A, b, _ = make_problem("multinomial", 90, 5)
    everything = np.arange(90)
    cv = [(everything[b != 1], everything), (everything[b == 2], everything), (everything,) * 2]
    with pytest.warns(UserWarning, match="class is missing"), pytest.warns(match="left out"):
        compare(A, b, "multinomial", cv=cv, offset=A[:, :3], penalty_weight=1 + A[:5, :3] ** 2)


def test_the_folds_share_their_rounds_and_no_rows_come_back():
    A, b, _ = make_problem("logistic", 6000, 5)
    lazy, grid = (blocked(A, (2000, 5)), blocked(b, 2000)), {"n_gammas": 8, "min_ratio": 0.1}
    with Recorder() as alone:
        tmap.path(*lazy, "logistic", **grid)
    with Recorder() as folds:
        tmap.cross_validate(*lazy, "logistic", cv=5, **grid)
    assert len(folds.replies) < 2.5 * len(alone.replies)
    assert max(len(pickle.dumps(reply)) for reply in folds.replies) < 6000


def test_an_error_in_one_fold_ends_them_all():
    A, b, _ = make_problem("logistic", 90, 5)
    calls = iter(range(5))
    with pytest.raises(ZeroDivisionError):
        tmap.cross_validate(
            blocked(A, (30, 5)), b, "logistic", callback=lambda _: 0 / (next(calls, 0) - 4)
        )
    for thread in threading.enumerate():
        if thread.name.startswith("tmap-fold"):
            thread.join(30)
            assert not thread.is_alive()


def test_vectors_on_dask_beside_a_matrix_in_memory():
    A, b, _ = make_problem("lasso")
    found = tmap.cross_validate(A, blocked(b, 30), n_gammas=4, sample_weight=blocked(b * b, 20))
    assert_allclose(found.scores, tmap.cross_validate(A, b, n_gammas=4, sample_weight=b * b).scores)
