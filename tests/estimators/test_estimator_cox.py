import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import certified, make_problem

pytest.importorskip("sklearn")

from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tmap.estimators import CoxRegressor

X, B, _ = make_problem("cox", 120, 10, seed=1)
Y = np.array([(event, time) for time, event in B], [("event", bool), ("time", float)])


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_it_is_the_functions_model(kind, rng):
    rows = {"strata": np.arange(120) % 2, "offset": rng.random(120)}
    weights = rng.random(120)
    model = CoxRegressor(0.1, l1_ratio=0.25).fit(kind(X), Y, weights, **rows)
    model = pickle.loads(pickle.dumps(model))
    result = certified("cox", X, B, 0.025, l2=0.075, tol=1e-9, sample_weight=weights, **rows)
    assert_allclose(model.predict(kind(X)), X @ result.x, atol=1e-7)
    curves = model.predict_survival_function(kind(X), **rows)
    assert_allclose(curves, result.survival(X, model.unique_times_, **rows), atol=1e-7)


def test_the_score_is_concordance():
    model = CoxRegressor().fit(X, Y)
    z, pairs = model.predict(X), Y["event"][:, None] & (Y["time"][:, None] < Y["time"])
    assert model.score(X, Y) == pytest.approx((z[:, None] > z)[pairs].mean())
    with pytest.raises(ValueError, match="nothing can be ranked"):
        model.score(X, B * [1, 0])


def test_in_a_search_and_a_selector():
    pipeline = make_pipeline(StandardScaler(), CoxRegressor())
    search = GridSearchCV(pipeline, {"coxregressor__alpha": [10, 0.005]}, cv=3).fit(X, Y)
    assert search.cv_results_["mean_test_score"][0] == 0.5 < search.best_score_
    selector = SelectFromModel(CoxRegressor(0.03)).fit(X, Y)
    assert list(selector.get_support()) == list(selector.estimator_.coef_ != 0)


def test_errors_speak_of_y():
    with pytest.raises(ValueError, match="y has no events"):
        CoxRegressor().fit(X, B * [1, 0])
    with pytest.raises(NotFittedError):
        CoxRegressor().predict_survival_function(X)
