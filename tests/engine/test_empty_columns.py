"""Sparse data with more columns than entries, as hashed features have."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import assert_path_certified, make_problem

import tmap


@pytest.mark.filterwarnings("ignore:best_gamma is at an end")
@pytest.mark.parametrize("container", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("loss", ["lasso", "logistic", "multinomial"])
def test_empty_columns_change_nothing(loss, container, rng):
    narrow, b, _ = make_problem(loss)
    A = np.zeros((len(narrow), 20_000))
    A[:, rng.choice(20_000, narrow.shape[1], replace=False)] = narrow
    keywords = {"n_gammas": 8, "min_ratio": 0.05, "fit_intercept": True}
    path = tmap.path(container(A), b, loss, **keywords)
    assert_path_certified(path, loss, A, b, fit_intercept=True)
    found, expected = (
        tmap.cross_validate(X, b, loss, cv=3, **keywords) for X in (container(A), narrow)
    )
    assert_allclose(found.scores, expected.scores, rtol=1e-4)
