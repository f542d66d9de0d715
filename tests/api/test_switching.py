"""The conversions from glmnet and LIBLINEAR in docs/switching.md, where those are installed."""

import importlib.util
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import make_problem

import tmap

WEIGHTS = np.random.default_rng(5).uniform(0.2, 3, 80)
FACTORS = np.array([0, 1, 2, 0.5, 1, 3, 1, 1])
LAMBDAS = np.array([0.2, 0.05, 0.02])


def raw_problem(loss):
    A, b, _ = make_problem(loss, n=8)
    return (A + 1) * np.geomspace(0.5, 4, 8), 3 * b if loss == "lasso" else b


def from_glmnet(loss, A, b, lam, alpha, factors=None, standardize=True, **model):
    """The recipe of the docs."""
    gamma, l2 = lam * alpha, lam * (1 - alpha)
    if loss == "lasso":
        spread = np.sqrt(np.cov(b, aweights=WEIGHTS, ddof=0))
        gamma, l2 = WEIGHTS.sum() * gamma, WEIGHTS.sum() * l2 / spread
    if factors is not None:
        model["penalty_weight"] = factors / factors.mean()
    model |= {"fit_intercept": True, "standardize": standardize, "sample_weight": WEIGHTS}
    return getattr(tmap, loss)(A, b, gamma, l2=l2, tol=1e-9, **model)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    ("loss", "alpha", "factors"),
    [(loss, alpha, None) for loss in ("lasso", "logistic", "multinomial") for alpha in (1, 0.4)]
    + [("lasso", 1, FACTORS), ("logistic", 1, FACTORS), ("multinomial", 1, FACTORS + 1)],
)
def test_glmnet(loss, alpha, factors, standardize):
    glmnet = pytest.importorskip("glmnet", reason="needs python-glmnet")
    A, b = raw_problem(loss)
    kind = glmnet.ElasticNet if loss == "lasso" else glmnet.LogitNet
    peer = kind(alpha=alpha, lambda_path=LAMBDAS, standardize=standardize, n_splits=0, tol=1e-16)
    peer.set_params(lower_limits=np.full(8, -0.6), upper_limits=np.full(8, 2.0), max_iter=10**6)
    peer.fit(A, b, WEIGHTS.copy(), None if factors is None else factors.copy())
    result = from_glmnet(loss, A, b, LAMBDAS[-1], alpha, factors, standardize, bounds=(-0.6, 2))
    expected = peer.coef_path_[..., -1].T.reshape(result.x.shape)
    assert_allclose(result.x, expected, atol=1e-5)
    if loss != "multinomial":
        assert_allclose(result.intercept, peer.intercept_path_[..., -1], atol=1e-5)


ADELIE = """
import pickle, sys
import adelie, numpy as np
A, b, weights, offset, lambdas = pickle.load(sys.stdin.buffer)
state = adelie.grpnet(
    np.asfortranarray(A), adelie.glm.poisson(b, weights=weights), alpha=0.4, offsets=offset,
    lmda_path=lambdas, tol=1e-16, irls_tol=1e-14, early_exit=False, progress_bar=False,
)
pickle.dump((state.betas[-1].toarray()[0], state.intercepts[-1]), sys.stdout.buffer)
"""


@pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["adelie", "IPython"])),
    reason="needs adelie, and IPython, which it imports",
)
def test_glmnets_poisson_model_through_adelie():
    A, b = raw_problem("poisson")
    offset = np.sin(np.arange(80)) / 2
    given = pickle.dumps((A, b, WEIGHTS, offset, LAMBDAS))
    # In a process of its own, since importing adelie pins threads to cores.
    output = subprocess.check_output([sys.executable, "-c", ADELIE], input=given)
    x, intercept = pickle.loads(output)
    result = from_glmnet("poisson", A, b, LAMBDAS[-1], 0.4, standardize=False, offset=offset)
    assert_allclose(result.x, x, atol=1e-5)
    assert_allclose(result.intercept, intercept, atol=1e-5)


@pytest.mark.parametrize(
    "flags", ["-s 6", "-s 0", "-s 6 -B 2", "-s 6 -B 1 -R", "-s 6 -w1 3"], ids=str
)
def test_liblinear(flags):
    liblinear = pytest.importorskip("liblinear.liblinearutil")
    A, b, _ = make_problem("logistic", n=8)
    b[:30] = 1
    C = 0.4
    peer = liblinear.train(2.0 * b - 1, sp.csr_matrix(A), f"{flags} -c {C} -e 1e-9 -q")
    w, bias = peer.get_decfun(peer.get_labels().index(1))

    weights = np.where(b == 1, 3 if "-w1" in flags else 1, 1)
    strength = 1 / (C * weights.sum())
    gamma, l2 = (0, strength) if "-s 0" in flags else (strength, 0)
    if "-B 2" in flags:
        A, w, bias = np.column_stack([A, np.full(80, 2)]), [*w, bias / 2], 0
    model = {"l2": l2, "sample_weight": weights, "fit_intercept": "-R" in flags}
    result = tmap.logistic(A, b, gamma, tol=1e-9, **model)
    assert_allclose(result.x, w, atol=1e-5)
    assert_allclose(result.intercept, bias, atol=1e-5)
