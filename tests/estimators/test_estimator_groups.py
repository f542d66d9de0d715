"""The multi-task classes against scikit-learn's, and GroupLasso."""

import numpy as np
import pytest
import scipy.sparse as sp
from group_reference import GroupModel
from numpy.testing import assert_allclose

linear_model = pytest.importorskip("sklearn.linear_model")
estimators = pytest.importorskip("tmap.estimators")


@pytest.fixture
def data(rng):
    X = rng.standard_normal((60, 15)) + 1
    return X, X[:, :3] @ rng.standard_normal((3, 4)) + rng.standard_normal((60, 4)) + 2


@pytest.mark.parametrize("targets", [4, 1])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("MultiTaskLasso", {"alpha": 0.3}),
        ("MultiTaskElasticNet", {"alpha": 0.3, "l1_ratio": 0.7}),
        ("MultiTaskLassoCV", {"cv": 3, "alphas": [1, 0.3, 0.1]}),
        ("MultiTaskElasticNetCV", {"cv": 3, "alphas": [1, 0.3, 0.1], "l1_ratio": [0.5, 0.9]}),
    ],
)
def test_matches_scikit_learn(data, name, parameters, fit_intercept, targets):
    X, y = data[0], data[1][:, :targets]
    parameters = {**parameters, "fit_intercept": fit_intercept}
    theirs = getattr(linear_model, name)(tol=1e-13, max_iter=10**5, **parameters).fit(X, y)
    ours = getattr(estimators, name)(**parameters).fit(X, y)
    assert set(theirs.get_params()) <= set(ours.get_params())
    for attribute in (a for a in vars(theirs) if a.endswith("_") and not a.startswith("_")):
        found, expected = getattr(ours, attribute), getattr(theirs, attribute)
        if attribute not in ("n_iter_", "dual_gap_", "eps_"):
            assert_allclose(found, expected, atol=1e-6, err_msg=attribute)
        assert np.shape(found) == np.shape(expected) or not np.any(expected), attribute
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)


def test_the_default_grid_is_scikit_learns(data):
    theirs = linear_model.MultiTaskLassoCV(cv=2, eps=0.5).fit(*data)
    assert_allclose(estimators.MultiTaskLassoCV(cv=2, eps=0.5).fit(*data).alphas_, theirs.alphas_)


def test_sparse_data_weights_and_a_warm_start(data, rng):
    X, y = data
    counts = rng.integers(0, 3, 60)
    expected = estimators.MultiTaskLasso(0.3).fit(np.repeat(X, counts, 0), np.repeat(y, counts, 0))
    model = estimators.MultiTaskLasso(0.5, warm_start=True).fit(X, y).set_params(alpha=0.3)
    assert_allclose(model.fit(sp.csr_array(X), y, counts).coef_, expected.coef_, atol=1e-7)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_one_dimensional_y_is_refused(data, name):
    with pytest.raises(ValueError, match=f"For mono-task outputs, use {name};"):
        getattr(estimators, f"MultiTask{name}")().fit(data[0], data[1][:, 0])


def test_group_lasso(data):
    X, y = data[0], data[1][:, 0]
    own = {"feature_groups": np.arange(15) % 5, "group_ratio": 0.8, "group_weight": [1, 2, 3, 4, 5]}
    model = estimators.GroupLasso(0.1, **own).fit(X, y)
    assert (
        GroupModel("lasso", X, y, 6.0, fit_intercept=True, **own).kkt(model.coef_, model.intercept_)
        < 1.1e-8
    )
    assert_allclose(
        estimators.GroupLasso(0.1).fit(X, y).coef_, estimators.Lasso(0.1).fit(X, y).coef_, atol=1e-7
    )
