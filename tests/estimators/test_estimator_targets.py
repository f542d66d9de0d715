"""Many targets on one matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import Model
from sklearn import linear_model

from tmap.estimators import ElasticNet, Lasso


@pytest.fixture
def data(rng):
    X = 3 + rng.standard_normal((4000, 25))
    truth = rng.standard_normal((25, 45)) * (rng.random((25, 45)) < 0.3)
    return X, 10 + X @ truth + rng.standard_normal((4000, 45))


@pytest.fixture
def shared(monkeypatch):
    """No target may be solved alone."""
    monkeypatch.setattr(ElasticNet, "_solve", None)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "params", [{}, {"fit_intercept": False}, {"positive": True}, {"l1_ratio": 1.0}], ids=str
)
def test_they_share_a_gram_matrix(params, weighted, order, data, shared):
    X, Y = (np.asarray(array, order=order) for array in data)
    weights, before = np.arange(len(X)) % 3 if weighted else None, Y.copy()
    ours = ElasticNet(0.05, **params).fit(X, Y, weights)
    theirs = linear_model.ElasticNet(0.05, precompute=True, tol=1e-14, max_iter=10**5, **params)
    theirs.fit(X, Y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)
    assert ours.dual_gap_.shape == (45,) and ours.dual_gap_.max() < 1e-5
    assert_array_equal(Y, before)


@pytest.mark.parametrize("dtype", [np.float32, np.int8, np.int64, bool])
def test_targets_of_other_types(dtype, data, shared):
    X, Y = data[0], (data[1] > data[1].mean(axis=0)).astype(dtype)
    assert_allclose(Lasso(0.01).fit(X, Y).coef_, Lasso(0.01).fit(X, 1.0 * Y).coef_, atol=1e-6)


def test_a_warm_start_from_the_answer_takes_no_step(data, shared):
    model = Lasso(0.05, warm_start=True).fit(*data)
    first = model.coef_.copy()
    assert_array_equal(model.fit(*data).coef_, first)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_awkward_targets_are_certified_too(layout, data):
    X, Y = data
    Y[:, 0], Y[:, 1], Y[:, 2], Y[:, 3] = 0, 0.1, 1e6 + Y[:, 2], 1e5 * Y[:, 3]
    model = Lasso(0.05).fit(layout(X), Y)
    for y, x, intercept in zip(Y.T[:6], model.coef_, model.intercept_, strict=False):
        reference = Model("lasso", X, y, 0.05 * len(y), fit_intercept=True)
        assert reference.kkt(x, intercept) <= model.tol + reference.kkt_noise(x, intercept)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_entry_of_x_is_named(value, data):
    data[0][7, 3] = value
    with pytest.raises(ValueError, match="X contains NaN or infinity"):
        Lasso().fit(*data)
