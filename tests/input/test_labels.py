"""Ordered categories keep their order, and other labels are sorted."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from dask_helpers import blocked
from sklearn.model_selection import GroupKFold, StratifiedKFold

import tmap
from tmap import estimators

RNG = np.random.default_rng(0)
A = RNG.standard_normal((60, 4))
THREE = np.digitize(A[:, 0] + RNG.standard_normal(60), [-0.3, 0.8])
TWO = 2 * (THREE > 0)  # so one category is unused
LEVELS = ["low", "medium", "high"]
OFFSET = 0.3 * np.cos(np.arange(60))


def categorical(codes, levels=LEVELS):
    return pd.Categorical.from_codes(codes, levels, ordered=True)


def enum(codes):
    return pl.Series("b", [[*LEVELS, None][code] for code in codes], pl.Enum(LEVELS))


def dictionary(codes):
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), LEVELS, ordered=True)


ORDERED = {
    "categorical": categorical,
    "series": lambda codes: pd.Series(categorical(codes)),
    "index": lambda codes: pd.Index(categorical(codes)),
    "frame": lambda codes: pd.DataFrame({"b": categorical(codes)}),
    "numbers": lambda codes: categorical(codes, [2**62 + 1, 2**62, 0]),
    "intervals": lambda codes: categorical(codes, pd.IntervalIndex.from_breaks([5, 9, 10, 20])),
    "mixed": lambda codes: categorical(codes, [1, 2, "3+"]),
    "enum": enum,
    "polars frame": lambda codes: enum(codes).to_frame(),
    "dictionary": dictionary,
    "chunks": lambda codes: pa.chunked_array([dictionary(codes[:9]), dictionary(codes[9:])]),
    "table": lambda codes: pa.table({"b": dictionary(codes)}),
    "arrow in pandas": lambda codes: pd.Series(pd.arrays.ArrowExtensionArray(dictionary(codes))),
    "xarray": lambda codes: xr.DataArray(categorical(codes)),
}
ordered = pytest.mark.parametrize("form", ORDERED.values(), ids=ORDERED)


@ordered
def test_classes_keep_their_order(form):
    keywords = {"fit_intercept": True, "offset": OFFSET}
    for call, codes in [
        (lambda b: tmap.logistic(A, b, 0.01, **keywords).x, TWO),
        (lambda b: tmap.logistic(blocked(A, (30, 4)), b, 0.1, **keywords).x, TWO),
        (lambda b: tmap.gamma_max(A, b, "logistic", **keywords), TWO),
        (lambda b: tmap.multinomial(A, b, 0.01).x, THREE),
        (lambda b: tmap.path(A, b, "multinomial", n_gammas=2).coefs, THREE),
        (lambda b: tmap.cross_validate(A, b, "logistic", n_gammas=2, **keywords).scores, TWO),
    ]:
        np.testing.assert_array_equal(call(form(codes)), call(codes))


@ordered
@pytest.mark.parametrize("matrix", [A, blocked(A, (30, 4))], ids=["memory", "dask"])
def test_bad_ordered_labels(form, matrix):
    with pytest.raises(ValueError, match="b has a missing entry"):
        tmap.logistic(matrix, form(np.r_[-1, TWO[1:]]), 0.01)
    with pytest.raises(ValueError, match="b must have shape"):
        tmap.logistic(matrix, form(TWO[1:]), 0.01)


def test_a_dask_series():
    b = pytest.importorskip("dask.dataframe").from_pandas(pd.Series(categorical(TWO)), 2)
    np.testing.assert_array_equal(tmap.logistic(A, b, 0.01).x, tmap.logistic(A, TWO, 0.01).x)
    with pytest.raises(TypeError, match=r"from its cat\.codes"):
        tmap.logistic(blocked(A, (30, 4)), b, 0.01)


def test_errors_name_the_category():
    with pytest.raises(ValueError, match="class 'high' of b has zero"):
        tmap.logistic(A, enum(TWO), 0.01, sample_weight=TWO == 0)


def test_chunks_with_their_own_dictionaries():
    def chunks(*levels):
        pieces = zip((np.zeros(1, int), TWO[1:] // 2), levels, strict=True)
        return pa.chunked_array([pa.DictionaryArray.from_arrays(*p, ordered=True) for p in pieces])

    result = tmap.logistic(A, chunks(["high"], ["low", "high"]), 0.01)
    np.testing.assert_array_equal(result.x, tmap.logistic(A, np.r_[2, TWO[1:]], 0.01).x)
    with pytest.raises(ValueError, match="disagree on its order"):
        tmap.logistic(A, chunks(["high", "low"], ["low", "high"]), 0.01)


def test_unordered_categories_are_sorted():
    expected = tmap.logistic(A, -TWO, 0.01).x
    for b in (categorical(TWO).as_unordered(), enum(TWO).cast(pl.String).cast(pl.Categorical)):
        np.testing.assert_array_equal(tmap.logistic(A, b, 0.01).x, expected)


@pytest.mark.parametrize("matrix", [A, blocked(A, (30, 4))], ids=["memory", "dask"])
def test_regression_takes_the_numbers_and_estimators_sort(matrix):
    result = tmap.poisson(matrix, categorical(THREE, [7, 0, 3]), 0.01)
    expected = tmap.poisson(matrix, np.array([7, 0, 3])[THREE], 0.01)
    np.testing.assert_array_equal(result.x, expected.x)
    for b in (pd.Series(categorical(TWO)), enum(TWO), pa.table({"b": dictionary(TWO)})["b"]):
        model = estimators.LogisticRegression().fit(matrix, b)
        assert list(model.classes_) == ["high", "low"]
        assert model.coef_[0, 0] < 0


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="needs NumPy 2")
def test_string_dtype():
    fixed = np.array(LEVELS)[TWO]
    groups = (np.arange(60) % 4).astype(str)
    for call in [
        lambda cast: tmap.logistic(A, cast(fixed), 0.01).x,
        lambda cast: tmap.logistic(blocked(A, (30, 4)), blocked(cast(fixed), 25), 0.1).x,
        *[
            lambda cast, cv=cv: (
                tmap.cross_validate(
                    A, cast(fixed), "logistic", cv=cv, n_gammas=2, groups=cast(groups)
                ).scores
            )
            for cv in (2, GroupKFold(2))
        ],
        lambda cast: (
            estimators.LogisticRegressionCV(Cs=2, cv=StratifiedKFold(2))
            .fit(A, cast(fixed))
            .score(A, cast(fixed))
        ),
        lambda cast: (
            estimators.LogisticRegression(class_weight="balanced")
            .fit(blocked(A, (30, 4)), blocked(cast(fixed), 25))
            .coef_
        ),
    ]:
        np.testing.assert_array_equal(call(lambda text: text.astype("T")), call(np.asarray))
    for missing in (None, np.nan):
        gapped = np.array([missing, *fixed[1:]], np.dtypes.StringDType(na_object=missing))
        with pytest.raises(ValueError, match="b mixes text labels with missing"):
            tmap.logistic(A, gapped, 0.01)
