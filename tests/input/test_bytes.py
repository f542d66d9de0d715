"""Arrays of int8, uint8 and bool are read in place, and a path keeps only its nonzeros."""

import copy
import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import UNLIKE_LOSSES, assert_path_certified, certified, make_problem, make_targets

import tmap
from tmap.estimators import Lasso, LassoCV, LogisticRegression


def genotypes(rng, shape, dtype, order="C"):
    return np.asarray(
        rng.integers(-(dtype is np.int8), 2 + (dtype is not bool), shape, np.int8), dtype, order
    )


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool])
@pytest.mark.parametrize("loss", UNLIKE_LOSSES)
def test_bytes_give_the_answers_of_their_values(loss, dtype, order, rng):
    A = genotypes(rng, (200, 70), dtype, order)
    b, model = (
        make_targets(loss, A.astype(float), rng),
        {"fit_intercept": True, "standardize": True},
    )
    A.flags.writeable = False
    path = tmap.path(A, b, loss, n_gammas=12, min_ratio=0.1, **model)
    assert_path_certified(path, loss, A, b, **model)
    certified(loss, A, b, path.gammas[-1], **model)
    gammas = path.gammas[0] * np.geomspace(2, 0.003, 20)
    scores = [
        tmap.cross_validate(X, b, loss, cv=2, gammas=gammas, **model).scores for X in (A, 1.0 * A)
    ]
    assert_allclose(*scores, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:best_gamma is at an end")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.int8, bool])
def test_a_memory_map_of_bytes_is_not_widened(dtype, order, rng, tmp_path):
    np.save(tmp_path / "A.npy", genotypes(rng, (2000, 20_000), dtype, order))
    A = np.load(tmp_path / "A.npy", mmap_mode="r")
    b = A[:, :5] @ np.ones(5) + rng.standard_normal(len(A))
    grid = {"n_gammas": 8, "min_ratio": 0.4, "fit_intercept": True}
    for call in (
        lambda: tmap.path(A, b, standardize=True, **grid),
        lambda: tmap.cross_validate(A, b, cv=4, **grid),
        lambda: Lasso(0.15).fit(A, b),
        lambda: LassoCV(eps=0.4, cv=4).fit(A, b),
        lambda: LogisticRegression(C=0.02).fit(A, b > np.median(b)),
    ):
        assert peak_bytes(call)[1] < 2 * A.nbytes  # a float32 copy would take four times A


def test_a_path_takes_memory_for_its_nonzeros_until_coefs_is_read(rng):
    A = sp.random_array((100, 200_000), density=1e-3, format="csc", random_state=rng)
    b, dense = rng.standard_normal(100), 8 * 200 * A.shape[1]

    def used():
        path = tmap.path(A, b, n_gammas=200, min_ratio=0.3)
        return path, repr(path), path._ever_nonzero()

    (path, text, (places, columns, _)), peak = peak_bytes(used)
    assert peak < dense / 4
    assert path.coefs.nbytes == dense and path.coefs is path.coefs
    assert repr(path) == text
    assert_array_equal(path.coefs[:, places], columns)
    assert np.count_nonzero(path.coefs) == np.count_nonzero(columns)


@pytest.mark.parametrize(
    "read",
    [
        lambda path: vars(path)["coefs"],
        lambda path: dataclasses.asdict(path)["coefs"],
        lambda path: dataclasses.replace(path).coefs,
        lambda path: copy.copy(path).coefs,
        lambda path: copy.deepcopy(path).coefs,
        lambda path: pickle.loads(pickle.dumps(path)).coefs,
    ],
)
def test_unread_coefs_are_there_however_they_are_reached(read):
    A, b, _ = make_problem("multinomial")
    first, second = (tmap.path(A, b, "multinomial", n_gammas=5) for _ in range(2))
    assert_array_equal(read(first), second.coefs)
