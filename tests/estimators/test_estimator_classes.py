"""A class of zero total weight stays in classes_, and is never predicted."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.ensemble import BaggingClassifier

from tmap import estimators as e

X = np.random.default_rng(0).standard_normal((100, 4))
FAR = np.vstack([X, 1e6 * X])
MODELS = [
    e.LogisticRegression(),
    e.LogisticRegression(l1_ratio=0),
    e.LogisticRegression(fit_intercept=False),
    e.LogisticRegression(class_weight="balanced"),
    e.LogisticRegressionCV(Cs=[0.1, 1], cv=2),
    e.LogisticRegressionCV(Cs=[0.1, 1], cv=2, scoring="neg_log_loss", fit_intercept=False),
    e.LogisticRegressionCV(Cs=[0.1, 1], cv=2, refit=False, fit_intercept=False),
]


def labels(count):
    score = X[:, 0] + np.random.default_rng(1).standard_normal(100)
    return np.array(list("abcd"))[score.argsort().argsort() * count // 100]


def assert_never_predicts(model, y, absent):
    assert_array_equal(model.classes_, np.unique(y))
    assert not np.isin(model.predict(FAR), absent).any()
    probabilities = model.predict_proba(FAR)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities[:, np.isin(model.classes_, absent)].max() < 1e-15
    assert np.isfinite(model.predict_log_proba(FAR)).all()
    assert np.isfinite(model.decision_function(FAR)).all()


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(
    ("count", "absent"), [(2, "a"), (2, "b"), (3, "a"), (3, "c"), (3, "ac"), (4, "b")]
)
def test_rows_without_weight(model, count, absent):
    y = labels(count)
    model = clone(model).fit(X, y, ~np.isin(y, list(absent)))
    assert_never_predicts(model, y, list(absent))


@pytest.mark.parametrize("model", [MODELS[0], MODELS[4]], ids=repr)
@pytest.mark.parametrize(
    ("count", "params"), [(3, {}), (2, {}), (2, {"solver": "liblinear", "intercept_scaling": 3})]
)
def test_class_weight_of_zero(model, count, params):
    y = labels(count)
    model = clone(model).set_params(class_weight={"b": 0}, **params).fit(sp.csr_array(X), y)
    assert_never_predicts(model, y, ["b"])


@pytest.mark.parametrize(
    ("count", "params"),
    [(3, {}), (4, {}), (4, {"l1_ratio": 0}), (4, {"penalty": None}), (4, {"fit_intercept": False})],
)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_the_others_are_fitted_as_if_its_rows_were_gone(count, params, class_weight):
    y = labels(count)
    model = e.LogisticRegression(class_weight=class_weight, **params)
    expected = clone(model).fit(X[y != "a"], y[y != "a"]).predict_proba(X)
    assert_allclose(model.fit(X, y, y != "a").predict_proba(X)[:, 1:], expected, atol=1e-6)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_warm_start_as_a_class_goes_and_returns(count):
    y, model = labels(count), e.LogisticRegression(warm_start=True)
    expected = model.fit(X, y).predict_proba(X)
    assert_never_predicts(model.fit(X, y, y != "a"), y, ["a"])
    assert_allclose(model.fit(X, y).predict_proba(X), expected, atol=1e-6)


def test_bagging_a_rare_class():
    y = np.arange(100) < 3
    bag = BaggingClassifier(e.LogisticRegression(), 20, max_samples=0.5, random_state=0).fit(X, y)
    assert any(not y[rows].any() for rows in bag.estimators_samples_)
    assert_allclose(bag.predict_proba(X).sum(axis=1), 1)
    assert np.isfinite(bag.decision_function(X)).all()


def test_input_is_checked_though_one_class_leaves_nothing_to_solve():
    model, y = e.LogisticRegression(class_weight={"a": 0}), labels(2)
    with pytest.raises(ValueError, match="X contains NaN"):
        model.fit(np.where(X > 2, np.nan, X), y)
    with pytest.raises(ValueError, match="tol"):
        model.set_params(tol=-1).fit(X, y)


def test_on_dask():
    da, y = pytest.importorskip("dask.array"), labels(2)
    lazy = [da.from_array(values, 50) for values in (X, y, 1.0 * (y == "a"))]
    assert_never_predicts(e.LogisticRegression().fit(*lazy), y, ["b"])
    assert_never_predicts(e.LogisticRegression(class_weight={"a": 0}).fit(*lazy[:2]), y, ["a"])
