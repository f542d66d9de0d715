"""Gram matrices from a sample of the rows."""

import numpy as np
import pytest
from reference import certified, make_targets

from tmap._linalg.row_weights import RowWeights
from tmap._matrix import curvature
from tmap._matrix.dense import in_place
from tmap._matrix.sampling import sampled_gram
from tmap._runtime.native import Clock


def sampled(A, w, centred=True):
    return sampled_gram(in_place(A, 2), 0.0, RowWeights(w, centred, w.sum(), True), 5, Clock())


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("centred", "mean"), [(False, 1), (True, 1), (True, 1e6)])
def test_a_sample_is_near_the_whole(centred, mean, order, rng):
    A, w = np.asarray(mean + rng.standard_normal((60_000, 12)), order=order), rng.random(60_000)
    B = A - centred * np.average(A, 0, w)
    whole = B.T @ (w[:, None] * B)
    assert np.abs(np.tril(sampled(A, w, centred) - whole)).max() < 0.05 * whole.max()


@pytest.mark.parametrize("flaw", ["outlier", "rare", "weightless"])
def test_a_sample_that_cannot_tell_is_refused(flaw, rng):
    A, w = rng.standard_normal((60_000, 12)), np.ones(60_000)
    if flaw == "outlier":
        A[5, 3] = 1000
    elif flaw == "rare":
        A[:, 3] = np.arange(len(A)) == 1000
    else:
        w[:-1000] = 0
    with np.errstate(all="ignore"):
        assert sampled(A, w) is None


@pytest.mark.parametrize("hidden", [0, 300], ids=["plain", "an outlier outside the sample"])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_an_unpenalised_solve_on_samples_is_certified(loss, hidden, rng, monkeypatch):
    samples = []

    def recorded(*arguments):
        samples.append(sampled_gram(*arguments))
        return samples[-1]

    monkeypatch.setattr(curvature, "sampled_gram", recorded)
    A = rng.standard_normal((80_000, 40)) + rng.standard_normal((80_000, 1))
    b = make_targets(loss, A, rng)
    A[1000] += hidden * rng.standard_normal(40)
    assert certified(loss, A, b, 0, fit_intercept=True).nit < 25
    assert any(sample is not None for sample in samples)
