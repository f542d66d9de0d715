"""Folds on sorted rows, folds that overlap, and folds that are many."""

import itertools
import os
import threading
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from reference import make_problem
from sklearn import config_context
from sklearn.model_selection import KFold, LeaveOneOut, LeavePOut, RepeatedKFold, ShuffleSplit

import tmap
from tmap._api import fold_data
from tmap._input.row_order import warn_if_sorted
from tmap._input.splits import make_splits
from tmap.estimators import LassoCV

pytestmark = pytest.mark.filterwarnings("error::tmap.InputWarning")
FEW = {"n_gammas": 1}


@pytest.mark.parametrize("form", [np.asarray, lambda A: da.from_array(A, (70, 3))])
@pytest.mark.parametrize("order", ["up", "down", "nearly", "within two groups"])
@pytest.mark.parametrize("loss", ["lasso", "poisson"])
def test_rows_sorted_by_b_point_to_random_state(loss, order, form, rng):
    A = rng.standard_normal((200, 3))
    b = rng.poisson(np.exp(1 + A[:, 0]))
    keys = {
        "up": [b],
        "down": [-b],
        "nearly": [b + 0.5 * rng.standard_normal(200)],
        "within two groups": [b, A[:, 1] > 0],
    }
    rows = np.lexsort(keys[order])
    with pytest.warns(tmap.InputWarning, match="sorted by b.*random_state") as caught:
        tmap.cross_validate(form(A[rows]), b[rows], loss, **FEW)
    assert [warning.filename for warning in caught] == [__file__]


def test_chosen_folds_and_stratified_labels_give_no_warning(rng):
    A, b = rng.standard_normal((100, 3)), np.sort(rng.exponential(size=100))
    events = rng.random(100) < 0.7
    with pytest.warns(tmap.InputWarning, match="random_state"):
        tmap.cross_validate(A, np.c_[b, events], "cox", **FEW)
    with pytest.warns(tmap.InputWarning, match="random_state"):
        warned = tmap.cross_validate(A, np.c_[A[:, 0], b], **FEW)
    chosen = tmap.cross_validate(A, np.c_[A[:, 0], b], cv=KFold(), **FEW)
    np.testing.assert_array_equal(warned.fold_scores, chosen.fold_scores)
    for keywords in ({"random_state": 0}, {"groups": np.arange(100) // 20}, {"cv": 100}):
        tmap.cross_validate(A, b, **keywords, **FEW)
    tmap.cross_validate(A, b > 1, "logistic", **FEW)
    survival = np.c_[rng.permutation(b), np.sort(events)]
    tmap.cross_validate(A, survival, "cox", strata=np.arange(100) // 20, **FEW)


@pytest.mark.parametrize(("m", "count"), [(6, 3), (20, 2), (24, 12), (60, 5), (300, 100)])
def test_shuffled_rows_are_not_called_sorted(m, count, rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(100):
            b = np.c_[rng.random(m), rng.poisson(0.05, m), rng.poisson(1, m), np.ones(m)]
            warn_if_sorted(b, count)
    assert not caught


def test_groups_in_another_order_warn(rng):
    A, groups = pd.DataFrame(rng.standard_normal((40, 2))), pd.Series(np.arange(40) % 7)
    with pytest.warns(tmap.InputWarning, match="index of groups") as caught:
        tmap.cross_validate(A, A[0], groups=groups[::-1], **FEW)
    assert len(caught) == 1


@pytest.mark.parametrize("form", [np.asarray, da.from_array])
def test_listing_the_folds_again_leaves_the_error_as_it_was(form):
    A, b, _ = make_problem("lasso", n=5)
    folds = list(KFold(4).split(A))
    once, thrice = (tmap.cross_validate(form(A), b, cv=folds * n, **FEW) for n in (1, 3))
    np.testing.assert_allclose(thrice.standard_errors, once.standard_errors)
    assert np.isnan(tmap.cross_validate(A, b, cv=folds[:1] * 3, **FEW).standard_errors).all()


@pytest.mark.parametrize(
    "cv",
    [RepeatedKFold(n_repeats=20, random_state=0), ShuffleSplit(100, test_size=0.3, random_state=0)],
)
def test_overlapping_splits_give_the_error_of_a_mean_over_the_rows(cv, rng):
    b = rng.standard_normal(200)
    search = tmap.cross_validate(np.zeros((200, 1)), b, cv=cv, gammas=[1], scoring="mse")
    assert search.standard_errors[0] == pytest.approx(np.std(b**2) / np.sqrt(200), rel=0.15)


@pytest.mark.parametrize("cv", [2000, LeaveOneOut()])
def test_leaving_one_out_takes_memory_in_step_with_the_rows(cv):
    A = np.zeros((2000, 1))
    tracemalloc.start()
    splits = make_splits(cv, A, A[:, 0], None, False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(A)
    assert [rows.tolist() for rows in splits[1]] == [[0, *range(2, 2000)], [1]]


def test_too_many_splits_are_refused(monkeypatch):
    A, b, _ = make_problem("lasso", n=5)
    split = np.arange(50), np.arange(50, 80)
    with pytest.raises(ValueError, match="cv yields more than 10,000 splits"):
        tmap.cross_validate(A, b, cv=itertools.repeat(split))
    with pytest.raises(ValueError, match="lower cv or n_gammas"):
        tmap.cross_validate(A, b, cv=80, n_gammas=10**6)
    monkeypatch.setattr("tmap._input.listed_splits.MOST_READ", 10)
    with pytest.raises(ValueError, match="cv asks for 24,040,016 splits"):
        tmap.cross_validate(A, b, cv=LeavePOut(5))
    for cv in ([split] * 80, LeaveOneOut()):
        assert len(make_splits(cv, A, b, None, False)) == 80
    with config_context(enable_metadata_routing=True):
        assert LassoCV(cv=KFold(12), alphas=2).fit(A, b).mse_path_.shape == (2, 12)


@pytest.mark.parametrize(
    ("threads", "cv", "shares"), [(8, 2, [2, 3, 3]), (4, 5, [1, 1, 1, 1, 2, 2])]
)
def test_every_thread_is_given_to_some_path(threads, cv, shares, monkeypatch):
    seen = {}

    def spy(self, split, penalties, bar, most, threads):
        seen[id(split)] = threads, threading.current_thread().name
        return follow(self, split, penalties, bar, most, 1)

    follow = tmap._api.folds.Folds._path
    monkeypatch.setattr(tmap._api.folds.Folds, "_path", spy)
    monkeypatch.setattr(fold_data, "PARALLEL_ENTRIES", 0)
    monkeypatch.setattr(os, "cpu_count", lambda: threads)
    tmap.cross_validate(*make_problem("lasso")[:2], cv=cv, n_threads=threads, **FEW)
    assert sorted(count for count, _ in seen.values()) == shares
    assert all(name.startswith("tmap-fold") for _, name in seen.values())
