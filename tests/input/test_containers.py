"""xarray, pydata sparse and operators work wherever their contents would."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
import sparse
import xarray as xr
from dask_helpers import blocked, from_blocks
from scipy.sparse.linalg import aslinearoperator
from sklearn import model_selection

import tmap
from tmap import estimators

RNG = np.random.default_rng(0)
STORED = RNG.integers(1, 5, (60, 8)) * (RNG.random((60, 8)) < 0.25)
B = 1.0 * (STORED[:, 0] - STORED[:, 1] + RNG.standard_normal(60) > 0)
WEIGHTS = 1.0 + np.arange(60) % 3
KEYWORDS = {"fit_intercept": True, "standardize": True, "tol": 1e-9}


def coo(values):
    return sparse.COO.from_numpy(values, fill_value=np.median(values).astype(values.dtype))


def gcxs(axis):
    def build(values):
        fill = np.median(values)
        stored = (sp.csc_array if axis else sp.csr_array)(values - fill)
        arrays = stored.data + fill, stored.indices, stored.indptr
        return sparse.GCXS(arrays, values.shape, compressed_axes=(axis,), fill_value=fill)

    return build


FORMS = {
    "xarray": xr.DataArray,
    "coo": coo,
    "float16": lambda values: coo(values.astype(np.float16)),
    "gcxs by row": gcxs(0),
    "gcxs by column": gcxs(1),
    "dok": lambda values: sparse.DOK.from_coo(coo(values)),
    "sparse xarray": lambda values: xr.DataArray(coo(values)),
}


@pytest.mark.parametrize("fill", [0.0, -1.5])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_containers_in_memory(form, fill):
    A = STORED + fill
    vector = xr.DataArray if form is xr.DataArray else coo
    given, plain = (form(A), vector(B), vector(WEIGHTS)), (A, B, WEIGHTS)
    for call in [
        lambda A, b, w: tmap.logistic(A, b, 0.01, sample_weight=w, **KEYWORDS).x,
        lambda A, b, w: tmap.cross_validate(A, b, cv=2, n_gammas=2, sample_weight=w).scores,
        lambda A, b, w: estimators.LassoCV(alphas=2, cv=2).fit(A, b, w).predict(A),
        lambda A, b, w: estimators.LogisticRegression().fit(A, b, w).score(A, b, w),
    ]:
        np.testing.assert_allclose(call(*given), call(*plain), atol=1e-6)


@pytest.mark.parametrize("fill", [0.0, -1.5])
def test_pydata_blocks(fill):
    A = STORED + fill
    expected = tmap.logistic(A, B, 0.01, **KEYWORDS).x
    model = estimators.LogisticRegression(solver="liblinear", l1_ratio=0.5)
    probabilities = model.fit(A, B).predict_proba(A)
    by_row = from_blocks([gcxs(0)(A[:25]), FORMS["dok"](A[25:])])
    for lazy in (by_row, blocked(A, (30, 4)).map_blocks(coo, meta=A[:0])):
        np.testing.assert_allclose(tmap.logistic(lazy, B, 0.01, **KEYWORDS).x, expected, atol=1e-7)
        predicted = model.fit(lazy, B).predict_proba(lazy).compute()
        np.testing.assert_allclose(predicted, probabilities, atol=1e-7)


@pytest.mark.parametrize("fill", [0.0, 2.0])
def test_pydata_stays_sparse(fill):
    rows = np.arange(10_000)
    A = sparse.COO(
        np.array([rows, rows % 200]), np.ones(10_000), (10_000, 200), fill_value=fill, sorted=True
    )
    tracemalloc.start()
    estimators.Lasso(0.004).fit(A, rows % 200 == 0).predict(A)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * A.size


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (coo(STORED[None]), "A must be two-dimensional"),
        (sparse.COO(np.zeros((2, 1), int), [1.0], (60, 8), fill_value=np.nan), "A contains NaN"),
    ],
)
def test_bad_pydata(A, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tmap.lasso(A, B, 0.1)


def test_complex_pydata_and_xarray():
    A, b = STORED * (1 + 2j), B * 1j
    for given in (coo(A), xr.DataArray(A)):
        np.testing.assert_allclose(tmap.lasso(given, b, 1.0).x, tmap.lasso(A, b, 1.0).x, atol=1e-6)


def test_xarray_on_dask():
    A, b, weights = (xr.DataArray(blocked(values, 25)) for values in (1.0 * STORED, B, WEIGHTS))
    model = estimators.LogisticRegression(class_weight="balanced")
    expected = model.fit(STORED, B, WEIGHTS).predict_proba(STORED)
    predicted = model.fit(A, b, weights).predict_proba(A).compute()
    np.testing.assert_allclose(predicted, expected, atol=1e-7)
    assert tmap.lasso(A, b, 1.0).fun == pytest.approx(tmap.lasso(STORED, B, 1.0).fun)
    found, expected = (tmap.cross_validate(X, B, n_gammas=3, min_ratio=0.1) for X in (A, STORED))
    np.testing.assert_allclose(found.scores, expected.scores, rtol=1e-6)


def test_a_frame_is_no_operator_whatever_its_columns():
    frame = pd.DataFrame(STORED[:, :2], columns=["matvec", "rmatvec"])
    assert tmap.lasso(frame, B, 1.0).fun == pytest.approx(tmap.lasso(STORED[:, :2], B, 1.0).fun)


@pytest.mark.parametrize("wrap", [aslinearoperator, pylops.MatrixMult])
@pytest.mark.parametrize(
    ("cv", "groups"),
    [
        (model_selection.KFold(3), None),
        (model_selection.StratifiedShuffleSplit(2, random_state=0), None),
        (model_selection.TimeSeriesSplit(2), None),
        (model_selection.LeaveOneGroupOut(), WEIGHTS),
    ],
)
def test_splitters_take_operators(cv, groups, wrap):
    result, expected = (
        tmap.cross_validate(A, B, cv=cv, groups=groups, n_gammas=2, min_ratio=0.3, tol=1e-9)
        for A in (wrap(1.0 * STORED), STORED)
    )
    np.testing.assert_allclose(result.fold_scores, expected.fold_scores, rtol=1e-6)


def test_a_splitter_can_apply_the_operator():
    class BySum:
        def split(self, A, b):
            yield A @ np.ones(A.shape[1]) > 4, A.matvec(np.ones(8)) <= 4

    result, expected = (
        tmap.cross_validate(aslinearoperator(1.0 * STORED), B, cv=cv, n_gammas=2)
        for cv in (BySum(), [(STORED.sum(axis=1) > 4, STORED.sum(axis=1) <= 4)])
    )
    np.testing.assert_array_equal(result.scores, expected.scores)


def test_no_optional_library_is_imported():
    script = """
import sys, numpy as np, scipy.sparse as sp, tmap
for A in (np.eye(4).tolist(), sp.eye(4)):
    tmap.cross_validate(A, list("abab"), "logistic", cv=2, n_gammas=2)
print(*{"pandas", "polars", "pyarrow", "xarray", "sparse", "dask"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
