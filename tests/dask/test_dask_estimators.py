"""On Dask arrays the estimators fit the same models, and predict lazily."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from dask_helpers import Recorder, blocked, da, from_blocks
from reference import make_problem

estimators = pytest.importorskip("tmap.estimators")
base = pytest.importorskip("sklearn.base")

X, TARGETS, _ = make_problem("lasso", 3000, 4)
LABELS = np.where(TARGETS > 0.8, "yes", "no")
GRADES = np.array(list("abcd"))[np.digitize(TARGETS, [-0.3, 0.5, 1.3])]
COUNTS = np.round(np.abs(TARGETS))
WEIGHTS = np.arange(3000) % 3
METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")


@pytest.mark.parametrize(("convert", "weights"), [(np.asarray, None), (sp.csr_array, WEIGHTS)])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (estimators.Lasso(0.05, positive=True), TARGETS),
        (estimators.ElasticNet(0.05), np.c_[TARGETS, COUNTS]),
        (estimators.PoissonRegressor(alpha=0.01), COUNTS),
        (estimators.LogisticRegression(C=0.01), LABELS),
        (estimators.LogisticRegression(C=0.01, class_weight="balanced"), LABELS),
        (estimators.LogisticRegression(C=0.01, solver="liblinear", intercept_scaling=3), LABELS),
        (estimators.LogisticRegression(C=0.01, class_weight="balanced"), GRADES),
        (estimators.LogisticRegression(C=0.01, class_weight={"a": 0}), GRADES),
    ],
)
def test_same_model_as_in_memory(model, y, convert, weights):
    expected = base.clone(model).fit(X, y, weights)
    lazy = blocked(convert(X), ((1000, 0, 2000), (3, 1)))
    with Recorder() as recorder:
        model.fit(lazy, blocked(y, 1700), None if weights is None else blocked(weights, 1100))
        predictions = {name: getattr(model, name)(lazy) for name in METHODS if hasattr(model, name)}
    assert max(len(pickle.dumps(reply)) for reply in recorder.replies) < 4000

    assert model.n_features_in_ == 4
    assert np.shape(model.coef_) == np.shape(expected.coef_)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-7)
    np.testing.assert_allclose(model.intercept_, expected.intercept_, atol=1e-7)
    for name, predicted in predictions.items():
        wanted = getattr(model, name)(X)
        assert isinstance(predicted, da.Array)
        assert (predicted.shape, predicted.dtype) == (wanted.shape, wanted.dtype)
        if wanted.dtype.kind == "U":
            np.testing.assert_array_equal(predicted.compute(), wanted)
        else:
            np.testing.assert_allclose(predicted.compute(), wanted, atol=1e-12)


def test_unknown_chunks_and_vectors_in_memory():
    lazy = from_blocks([X[:700], X[700:]], known=False)
    model = estimators.LogisticRegression(C=0.01, class_weight={"yes": 2})
    expected = base.clone(model).fit(X, LABELS, WEIGHTS)
    model.fit(lazy, LABELS.tolist(), WEIGHTS.tolist())
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-7)
    np.testing.assert_array_equal(model.predict(lazy).compute(), expected.predict(X))


def test_predictions_outlive_a_refit():
    model = estimators.Lasso(0.05).fit(X, TARGETS)
    lazy, expected = model.predict(blocked(X, (1000, 4))), model.predict(X)
    assert model.score(blocked(X, (1000, 4)), blocked(TARGETS, 900)) == pytest.approx(
        model.score(X, TARGETS)
    )
    model.fit(X, COUNTS)
    np.testing.assert_allclose(lazy.compute(), expected)


def test_refusals():
    lazy, model = blocked(X, (1000, 4)), estimators.LogisticRegression()
    with pytest.raises(ValueError, match="not fitted"):
        model.predict(lazy)
    with pytest.raises(TypeError, match="LassoCV does not accept Dask"):
        estimators.LassoCV().fit(lazy, TARGETS)
    with pytest.raises(ValueError, match="y contains NaN"):
        model.fit(lazy, blocked(np.where(WEIGHTS, 1, np.nan), 1000))
    with pytest.raises(ValueError, match="X has 3 features"):
        model.fit(X, LABELS).predict(lazy[:, :3])


def unknown(values, cut):
    return from_blocks([values[:cut], values[cut:]], known=False)


@pytest.mark.parametrize(
    ("y", "weights"),
    [
        (unknown(COUNTS > 0, 700), WEIGHTS),
        (COUNTS > 0, unknown(WEIGHTS, 900)),
        (unknown((COUNTS > 0)[:, None], 1500), unknown(WEIGHTS[:, None], 1)),
    ],
)
def test_class_weights_with_unknown_chunks(y, weights):
    model = estimators.LogisticRegression(C=0.01, class_weight="balanced", warm_start=True)
    expected = base.clone(model).fit(X, COUNTS > 0, WEIGHTS)
    lazy = unknown(X, 700)
    np.testing.assert_allclose(model.fit(lazy, y, weights).coef_, expected.coef_, atol=1e-7)
    assert np.isnan(lazy.shape[0])


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (estimators.ElasticNet(0.05), np.c_[TARGETS, COUNTS]),
        (estimators.LassoCV(alphas=2, cv=2), TARGETS),
        (estimators.PoissonRegressor(alpha=0.01), COUNTS),
        (estimators.LogisticRegression(C=0.01), LABELS),
        (estimators.LogisticRegressionCV(Cs=[0.01], cv=2), LABELS),
        (estimators.LogisticRegressionCV(Cs=[0.01], cv=2, scoring="roc_auc"), LABELS),
        (estimators.LogisticRegressionCV(Cs=[0.01], cv=2, scoring="neg_log_loss"), LABELS),
    ],
)
def test_scores_with_unknown_chunks(model, y):
    expected = pytest.approx(model.fit(X, y).score(X, y, WEIGHTS))
    assert model.score(unknown(X, 700), unknown(y, 900), unknown(WEIGHTS, 5)) == expected
    assert model.score(X, unknown(y, 900), sample_weight=WEIGHTS) == expected
    with Recorder() as recorder:
        assert model.score(unknown(X, 700), y, WEIGHTS) == expected
    assert len(recorder.replies) == 1
