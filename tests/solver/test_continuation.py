"""A cold solve far below gamma_max stays as sparse on its way as a path does."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import Model, assert_certified, certified
from scipy.signal import lfilter
from scipy.sparse.linalg import aslinearoperator

import tmap


def spikes(rng, m=200, n=800, count=40):
    A, signal = rng.standard_normal((m, n)), np.zeros(n)
    signal[:count] = rng.choice([-1, 1], count) * 10 ** rng.uniform(0, 3, count)
    return A, A @ signal, 1e-7 * np.abs(A.T @ (A @ signal)).max()


def test_poisson_counts_over_many_decades(rng):
    A = lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((200, 5000)))
    b = rng.poisson(np.exp(A[:, :3] @ [5, 3, -2]))
    result = certified("poisson", A, b, 1.0)
    assert len(result.support) < 60
    assert max(record.n_nonzero for record in result.history) < 1000


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array, aslinearoperator])
def test_noiseless_spikes(layout, rng):
    A, b, gamma = spikes(rng)
    result = tmap.lasso(layout(A), b, gamma)
    assert_certified(result, "lasso", A, b, gamma)
    assert max(record.n_nonzero for record in result.history) < 0.75 * A.shape[1]
    assert result.nit <= tmap.path(layout(A), b, n_gammas=20, min_ratio=1e-7).nit.sum()


def test_a_stage_reports_on_the_users_problem(rng):
    A, b, gamma = spikes(rng)
    model = Model("lasso", A, b, gamma)
    result = tmap.lasso(A, b, gamma, callback=lambda record: record.iteration == 4)
    assert (result.status, result.nit) == (tmap.Status.CALLBACK, 4)
    assert result.kkt == pytest.approx(model.kkt(result.x))
    assert result.history[-1].objective == pytest.approx(model.objective(result.x))
