"""Frames and columns of pandas, polars and Arrow give their numbers, or name the bad column."""

import datetime
import decimal
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

import tmap
from tmap import estimators

RNG = np.random.default_rng(0)
FLAGS, NOISE = RNG.integers(2, size=40), RNG.standard_normal(40)
A = np.c_[NOISE, FLAGS]
B = NOISE + FLAGS + RNG.standard_normal(40)
FRAMES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}
DECIMALS = [decimal.Decimal(flag) for flag in FLAGS.tolist()]
DAYS = [datetime.date(2020, 1, 1 + flag) for flag in FLAGS.tolist()]
WORDS = np.array(["a", "b"])[FLAGS]
RANKS = pd.CategoricalDtype([0, 1], ordered=True)
GAPPED = [None, *FLAGS[1:].tolist()]


def cases(**by_library):
    listed = [(library, column) for library, columns in by_library.items() for column in columns]
    names = [f"{library}-{getattr(c, 'dtype', None) or c.type}" for library, c in listed]
    return pytest.mark.parametrize(("library", "column"), listed, ids=names)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@cases(
    pandas=[
        *[pd.Series(FLAGS).astype(t) for t in (bool, "u1", object, "Int64", "boolean", "Float32")],
        *[pd.Series(FLAGS > 0, dtype=t) for t in ("bool[pyarrow]", "Sparse[bool]")],
        pd.Series(pd.Categorical(FLAGS, [1, 0], ordered=True)),
        pd.Series(pd.arrays.SparseArray(FLAGS, fill_value=1, kind="block")),
        pd.Series(pd.arrays.SparseArray(1.0 * FLAGS)),
        pd.Series(DECIMALS),
    ],
    polars=[pl.Series(FLAGS).cast(t) for t in (pl.Boolean, pl.Int8, pl.Int128, pl.Decimal(5, 1))],
    arrow=[
        pa.array(FLAGS > 0),
        pa.array(DECIMALS),
        pa.DictionaryArray.from_arrays(FLAGS, [0, 1], ordered=True),
    ],
)
def test_kinds_of_number(library, column):
    frame = FRAMES[library]({"noise": NOISE, "flag": column})
    result = tmap.lasso(frame, column, 0.1, offset=B, sample_weight=column)
    expected = tmap.lasso(A, FLAGS, 0.1, offset=B, sample_weight=FLAGS)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-9)

    model, expected = (
        estimators.Lasso(0.01).fit(frame, column),
        estimators.Lasso(0.01).fit(A, FLAGS),
    )
    assert list(model.feature_names_in_) == ["noise", "flag"]
    np.testing.assert_allclose(model.predict(frame), expected.predict(A), atol=1e-9)
    assert model.score(frame, column) == pytest.approx(expected.score(A, FLAGS))


@cases(
    pandas=[
        pd.Series(pd.to_datetime(DAYS)),
        pd.Series(pd.to_datetime(DAYS, utc=True)),
        pd.Series(pd.to_datetime(DAYS)).astype("category"),
        pd.Series(pd.to_datetime(DAYS).to_period("D")),
        pd.Series(pd.to_timedelta(FLAGS, "s")),
        pd.Series(DAYS, dtype="date32[pyarrow]"),
        pd.Series(list(np.array(DAYS, "M8[D]")), dtype=object),
        pd.Series(WORDS),
        pd.Series(WORDS, dtype="category"),
    ],
    polars=[
        *[pl.Series(FLAGS).cast(t) for t in (pl.Date, pl.Datetime, pl.Duration, pl.Time)],
        pl.Series(WORDS),
        pl.Series(WORDS, dtype=pl.Enum(["a", "b"])),
    ],
    arrow=[
        pa.array(DAYS),
        *[pa.array(FLAGS, t("us")) for t in (pa.timestamp, pa.duration, pa.time64)],
        pa.array(WORDS),
    ],
)
def test_a_column_that_is_not_numbers_is_named(library, column):
    frame, alone = (FRAMES[library]({**more, "when": column}) for more in ({"x": NOISE}, {}))
    vector = alone if library == "arrow" else alone["when"]
    numeric = FRAMES[library]({"x": NOISE, "when": FLAGS})
    fitted, is_text = estimators.Lasso().fit(numeric, B), str(column[0]) in "ab"
    for argument, call in [
        *([] if is_text else [("A", lambda: tmap.lasso(frame, B, 0.1))]),
        *([] if is_text else [("A", lambda: tmap.cross_validate(alone, B))]),
        ("A", lambda: tmap.lasso(numeric, B, 0.1).predict(frame)),
        ("b", lambda: tmap.lasso(A, vector, 0.1)),
        ("sample_weight", lambda: tmap.lasso(A, B, 0.1, sample_weight=vector)),
        ("X", lambda: estimators.LogisticRegression().fit(frame, FLAGS)),
        ("y", lambda: estimators.Lasso().fit(A, frame)),
        ("X", lambda: fitted.predict(frame)),
        ("y", lambda: fitted.score(frame, vector)),
    ]:
        with pytest.raises(TypeError, match=f"column 'when' of {argument} ") as caught:
            call()
        assert isinstance(caught.value, ValueError)


def test_times_in_other_places():
    with pytest.raises(TypeError, match="column 'when' of A"):
        tmap.lasso(pl.DataFrame({"x": NOISE, "when": DAYS}).to_struct(), B, 0.1)
    with pytest.raises(TypeError, match="column 'when' of b"):
        tmap.logistic(A, pl.Series("when", DAYS), 0.1)
    with pytest.raises(TypeError, match="A must hold real numbers, not timedelta64"):
        tmap.lasso([[np.timedelta64(1), 0.5]], [1], 0.1)
    days, model = np.array(DAYS, "M8[D]"), estimators.Lasso().fit(A, B)
    with pytest.raises(TypeError, match="X must hold real numbers, not datetime64"):
        model.predict(list(zip(days, NOISE, strict=True)))
    with pytest.raises(TypeError, match="y must hold real numbers, not datetime64"):
        model.score(A, days)
    by_day, by_flag = (
        tmap.cross_validate(A, B, cv=2, n_gammas=2, groups=g) for g in (pl.Series(DAYS), FLAGS)
    )
    np.testing.assert_array_equal(by_day.scores, by_flag.scores)


@cases(
    pandas=[pd.Series(GAPPED, dtype=t) for t in ("Int64", "boolean", "int8[pyarrow]", RANKS)],
    polars=[pl.Series(GAPPED).cast(t) for t in (pl.Int8, pl.Boolean)],
    arrow=[
        pa.array(GAPPED),
        pa.DictionaryArray.from_arrays(pa.array(GAPPED), [0, 1], ordered=True),
    ],
)
def test_a_missing_entry_is_refused(library, column):
    frame = FRAMES[library]({"x": NOISE.astype(np.float32), "gap": column})
    with pytest.raises(ValueError, match="column 'gap' of A contains NaN"):
        tmap.lasso(frame, B, 0.1)
    with pytest.raises(ValueError, match=r"b contains NaN|b has a missing entry"):
        tmap.logistic(A, FRAMES[library]({"gap": column}), 0.1)
    with pytest.raises(ValueError, match="X contains NaN"):
        estimators.Lasso().fit(frame, B)


def test_estimators_read_digits_as_scikit_learn_does():
    frame = pd.DataFrame({"x": NOISE, "flag": FLAGS.astype(str)})
    model = estimators.Lasso(0.01)
    np.testing.assert_allclose(clone(model).fit(frame, B).coef_, model.fit(A, B).coef_)
    assert tmap.lasso(frame, B, 0.1).feature_names.tolist() == ["x", "flag=0", "flag=1"]


@pytest.mark.parametrize("library", FRAMES)
def test_float32_frames_give_float32_models(library):
    frame = FRAMES[library]({"x": NOISE.astype(np.float32), "flag": FLAGS > 0})
    assert estimators.Lasso(0.01).fit(frame, B).coef_.dtype == np.float32


@pytest.mark.parametrize(
    ("types", "copies"), [((float, float), 0), ((bool, float), 1), (("boolean", "Float64"), 1)]
)
def test_a_frame_is_copied_once_at_most(types, copies, rng):
    values = rng.standard_normal((5000, 80))
    frame = pd.DataFrame(values)
    if copies:
        frame = pd.DataFrame({j: frame[j] > 0 if j % 2 == 0 else frame[j] for j in frame})
        frame = frame.astype({j: types[j % 2] for j in frame})
    b, model = values[:, 1], estimators.Lasso(0.5)
    calls = lambda: tmap.lasso(frame, b, 2500), lambda: model.fit(frame, b).predict(frame)
    for call in calls:
        assert peak_bytes(call) < (copies + 0.4) * values.nbytes


def dummies(m, levels):
    codes = pd.Series(np.random.default_rng(0).permutation(m) % levels)
    return pd.get_dummies(codes, prefix="level", sparse=True), codes.to_numpy()


def refilled(frame, scale, shift):
    columns = {name: shift + scale * np.asarray(frame[name]) for name in frame}
    return pd.DataFrame({k: pd.arrays.SparseArray(v, fill_value=shift) for k, v in columns.items()})


SPARSE_FORMS = {
    "bool": lambda frame: frame,
    "float": lambda frame: refilled(frame, 1.0, 0.0),
    "centred": lambda frame: refilled(frame, 3.0, -0.25),
    "mixed": lambda frame: frame.assign(dense=np.cos(np.arange(len(frame)))),
    "full": lambda frame: frame.assign(full=pd.arrays.SparseArray(np.cos(np.arange(len(frame))))),
}
MODELS = [
    estimators.Lasso(0.01),
    estimators.LassoCV(alphas=[0.02, 0.01], cv=2),
    estimators.PoissonRegressor(alpha=0.1),
    estimators.LogisticRegression(l1_ratio=0.5, solver="liblinear"),
    estimators.LogisticRegressionCV(Cs=[0.5, 1], l1_ratios=[0.5], cv=2),
]


@pytest.mark.parametrize("form", SPARSE_FORMS.values(), ids=SPARSE_FORMS)
def test_sparse_frames_give_the_dense_answer(form):
    frame, codes = dummies(120, 8)
    frame, y = form(frame), (codes < 3) ^ (np.arange(120) % 7 == 0)
    dense = np.column_stack([np.asarray(frame[name], float) for name in frame])
    for keywords in ({}, {"standardize": True, "fit_intercept": True}):
        for loss, b in (("lasso", y), ("multinomial", y + (codes == 5))):
            options = {"cv": 2, "n_gammas": 3, "l2": 0.01, "tol": 1e-9, **keywords}
            result, expected = (tmap.cross_validate(X, b, loss, **options) for X in (frame, dense))
            np.testing.assert_allclose(result.fold_scores, expected.fold_scores, rtol=1e-6)
    for model in MODELS:
        fitted, expected = clone(model).fit(frame, y), clone(model).fit(dense, y)
        assert list(fitted.feature_names_in_) == list(frame.columns)
        np.testing.assert_allclose(fitted.coef_, expected.coef_, atol=1e-6)
        np.testing.assert_allclose(1.0 * fitted.predict(frame), expected.predict(dense), atol=1e-6)
    np.testing.assert_array_equal(fitted.sparsify().predict(frame), expected.predict(dense))
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.predict(frame.iloc[:, ::-1])


@pytest.mark.parametrize("form", SPARSE_FORMS.values(), ids=SPARSE_FORMS)
def test_sparse_frames_stay_sparse(form):
    frame, codes = dummies(10_000, 150)
    frame, y = form(frame), codes < 2
    model = estimators.LogisticRegression(C=0.05, solver="liblinear")
    for call in (
        lambda: tmap.cross_validate(frame, y, cv=2, n_gammas=2, min_ratio=0.9, fit_intercept=True),
        lambda: model.fit(frame, y).predict(frame),
    ):
        assert peak_bytes(call) < 0.4 * 8 * frame.size


@pytest.mark.parametrize(("fill", "name"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_a_fill_that_is_not_finite(fill, name):
    column = pd.arrays.SparseArray(np.where(FLAGS, fill, 1), fill_value=fill)
    with pytest.raises(ValueError, match=f"column 'gap' of A contains {name}"):
        tmap.lasso(pd.DataFrame({"gap": column}), B, 0.1)


def test_a_rare_fill_costs_no_digits():
    frame = pd.DataFrame(np.eye(40, 6)).astype(pd.SparseDtype(float, 0))
    values = np.r_[1e17, NOISE[1:]]
    frame[6] = pd.arrays.SparseArray(values, fill_value=1e17)
    model = estimators.Lasso().fit(np.eye(40, 7), B)
    model.coef_, model.intercept_ = np.eye(7)[6], 0.0
    np.testing.assert_array_equal(model.predict(frame), values)
