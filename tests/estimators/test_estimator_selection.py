"""SelectFromModel keeps every nonzero of an l1 model, and the larger coefficients of any other."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.feature_selection import SelectFromModel
from sklearn.preprocessing import scale

from tmap import estimators as e

X, y = load_breast_cancer(return_X_y=True)
X = scale(X)
GRID = {"Cs": [0.5, 1], "cv": 2}


def selected(model):
    """The selector, and the masks of the two rules, which must differ to tell them apart."""
    selector = SelectFromModel(model).fit(X, y)
    sizes = np.abs(selector.estimator_.coef_).ravel()
    nonzero, large = sizes > 0, sizes >= sizes.mean()
    assert large.sum() < nonzero.sum()
    return selector, nonzero, large


@pytest.mark.parametrize(
    "model",
    [
        e.Lasso(0.01),
        e.LassoCV(alphas=[0.01], cv=2),
        e.ElasticNet(0.01, l1_ratio=1),
        e.ElasticNetCV(alphas=[0.01], cv=2, l1_ratio=1),
        e.PoissonRegressor(alpha=0.01, l1_ratio=1),
        e.LogisticRegression(),
        e.LogisticRegression(penalty="l1"),
        e.LogisticRegression(penalty="l1", l1_ratio=None),
        e.LogisticRegression(penalty="l1", l1_ratio=0),
        e.LogisticRegression(penalty="elasticnet", l1_ratio=1),
        e.LogisticRegressionCV(**GRID),
        e.LogisticRegressionCV(**GRID, l1_ratios=[1], use_legacy_attributes=False),
        e.LogisticRegressionCV(**GRID, penalty="l1", l1_ratios=[0]),
    ],
    ids=repr,
)
def test_l1_keeps_every_nonzero(model):
    selector, nonzero, _ = selected(model)
    assert_array_equal(selector.get_support(), nonzero)
    assert selector.threshold_ == 1e-5 or hasattr(selector.estimator_, "l1_ratio_")


@pytest.mark.parametrize(
    "model",
    [
        e.ElasticNet(0.01),
        e.PoissonRegressor(),
        e.PoissonRegressor(alpha=0.01, l1_ratio=0.5),
        e.LogisticRegression(penalty="l2"),
        e.LogisticRegression(l1_ratio=0),
        e.LogisticRegression(l1_ratio=None),
        e.LogisticRegression(l1_ratio=0.5),
        e.LogisticRegression(penalty="elasticnet", l1_ratio=0.5),
        e.LogisticRegressionCV(**GRID, penalty="l2"),
        e.LogisticRegressionCV(**GRID, penalty="l2", l1_ratios=[1]),
        e.LogisticRegressionCV(**GRID, l1_ratios=[0.5]),
    ],
    ids=repr,
)
def test_other_penalties_keep_those_above_the_mean(model):
    selector, _, large = selected(model)
    assert_array_equal(selector.get_support(), large)
    assert selector.threshold_ == np.abs(selector.estimator_.coef_).mean()


def test_l2_keeps_as_many_as_scikit_learn():
    assert selected(e.LogisticRegression(penalty="l2"))[0].get_support().sum() == 15


@pytest.mark.parametrize("params", [{"penalty": None}, {"C": np.inf}])
def test_no_penalty_is_not_l1(params):
    selector = SelectFromModel(e.LogisticRegression(**params)).fit(X[:, 8:12], y)
    assert selector.threshold_ == np.abs(selector.estimator_.coef_).mean()
    assert 0 < selector.get_support().sum() < 4


def test_parameters_stay_as_given():
    model = e.LogisticRegression(penalty="l2")
    assert model.l1_ratio == 0
    assert repr(model) == "LogisticRegression(penalty='l2')"
    for twin in (model, clone(model), pickle.loads(pickle.dumps(model))):
        assert twin.get_params()["l1_ratio"] == 1
    assert model.set_params(penalty="deprecated").l1_ratio == 1
    assert model.get_params()["penalty"] == "deprecated"
    assert model.set_params(l1_ratio="much").l1_ratio == "much"


def test_a_subclass_may_have_its_own_penalty():
    class Mine(e.PoissonRegressor):
        def __init__(self, penalty="ridge"):
            super().__init__()
            self.penalty = penalty

    assert clone(Mine("none")).fit(X, y).penalty == "none"
