"""The kernels of Algorithm 1, each against the paper's formula in NumPy."""

import itertools

import numpy as np
import pytest
from paper import paper_cg, paper_partition
from reference import soft_threshold, violation

from tmap import _core
from tmap._linalg.hessian import FunctionHessian
from tmap._penalties.l1 import L1Penalty
from tmap._runtime.native import Clock

GAMMA, EPSILON = 0.5, 2.0**-10


def plain_penalty(gamma=GAMMA):
    return L1Penalty(gamma, np.array([[1, 0, -np.inf, np.inf]]), gamma)


def around(*values):
    return [np.nextafter(v, to) for v in values for to in (-np.inf, v, np.inf)]


def boundary_grid():
    """Every pair of an x and a gradient on, just inside or just outside a boundary."""
    xs = [-1.0, 1.0, *around(-EPSILON, 0.0, EPSILON), EPSILON / 2, -EPSILON / 2]
    gradients = [-2.0, 0.0, 2.0, *around(-GAMMA, GAMMA)]
    return np.array(list(itertools.product(xs, gradients))).T.copy()


def nearly_stationary():
    """A residual below epsilon, so that epsilon_k is the residual."""
    x = np.array([1e-4, -1e-4, 1e-6, -1e-6, 0.0, 2.0])
    return x, -GAMMA * np.sign(x) + np.array([1e-5, -1e-5, 1e-5, -1e-5, 0.1, 0])


@pytest.mark.parametrize("point", [boundary_grid, nearly_stationary])
def test_partition_is_the_papers(point):
    x, g = point()
    side, reduced, norm = _core.partition(plain_penalty(), x, g, np.ones(len(x)), EPSILON)
    expected = paper_partition(x, g, GAMMA, EPSILON)
    assert set(side) == {-1, 0, 1}
    np.testing.assert_array_equal(side, expected[0])
    np.testing.assert_array_equal(reduced, expected[1])
    assert norm == pytest.approx(expected[2], rel=1e-9)


def test_partition_in_a_metric_is_the_papers_in_rescaled_units():
    x, g = boundary_grid()
    plain = _core.partition(plain_penalty(), x, g, np.ones(len(x)), EPSILON)
    scaled = _core.partition(plain_penalty(4 * GAMMA), x / 4, 4 * g, np.full(len(x), 16.0), EPSILON)
    normal = np.abs(x) != 5e-324
    np.testing.assert_array_equal(scaled[0][normal], plain[0][normal])


def test_unpenalised_coordinates_are_free_and_blocked_ones_are_not():
    table = np.array([[0, 0, -np.inf, np.inf], [1, 0, -1, 1], [1, 0, -1, 1], [1, 0, 0, 1]])
    x, g = np.array([0.0, 1, 1, 0]), np.array([0.0, -2, 2, 2])
    side = _core.partition(L1Penalty(GAMMA, table, GAMMA), x, g, np.ones(4), EPSILON)[0]
    Side = _core.Side
    assert list(side) == [Side.UNSIGNED, Side.NEAR_ZERO, Side.POSITIVE, Side.NEAR_ZERO]


@pytest.mark.parametrize("t", [1.0, 0.2, 0.008])
def test_trial_is_the_adaptive_projection(t, rng):
    x, g = boundary_grid()
    side = paper_partition(x, g, GAMMA, EPSILON)[0].astype(np.int8)
    p = np.where(side == 0, g, 3 * rng.standard_normal(len(x)))
    y, gradient_map = _core.trial(plain_penalty(), x, p, side, np.ones(len(x)), t)
    v = x - t * p
    expected = np.choose(
        side + 1, [np.minimum(v, 0), soft_threshold(v, t * GAMMA), np.maximum(v, 0)]
    )
    np.testing.assert_allclose(y, expected, atol=1e-16)
    assert gradient_map == pytest.approx((((x - expected) / t)[side == 0] ** 2).sum())


def test_penalty_measures(rng):
    n = 200
    weight, l2 = rng.choice([0, 0.5, 2], n), rng.choice([0, 0.3], n)
    lower, upper = rng.choice([-np.inf, -0.5, 0], n), rng.choice([np.inf, 0.5, 0], n)
    penalty = L1Penalty(GAMMA, np.column_stack([weight, l2, lower, upper]), GAMMA)
    x, y = np.clip(soft_threshold(rng.standard_normal((2, n)), 0.4), lower, upper)
    g, l1 = rng.standard_normal(n), GAMMA * weight

    def value(v):
        return l1 @ np.abs(v) + 0.5 * l2 @ v**2

    distance = violation(x, g + l2 * x, l1, lower, upper)
    residual = np.linalg.norm(x - np.clip(soft_threshold(x - g - l2 * x, l1), lower, upper))
    kkt = (distance / np.where(weight > 0, l1, GAMMA)).max()
    assert penalty.measure(x, g) == pytest.approx((value(x), kkt, residual, np.count_nonzero(x)))
    assert penalty.change(x, y) == pytest.approx(value(y) - value(x))
    np.testing.assert_allclose(np.abs(penalty.min_norm_subgradient(x, g)), distance, atol=1e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_gradient_that_is_not_finite_certifies_nothing(bad):
    assert np.isnan(plain_penalty().measure(np.zeros(3), np.array([0, bad, 0]))[1])


def run_cg(H, rhs, mu, tau):
    n = len(rhs)
    hessian = FunctionHessian(H.dot, n)
    return _core.conjugate_gradient(hessian, rhs, np.zeros(n), np.ones(n), mu, tau, 999, Clock())


@pytest.mark.parametrize("rows", [20, 200], ids=["singular", "definite"])
@pytest.mark.parametrize("mu", [1e-3, 0.1, 50.0])
def test_cg_stops_at_the_first_iterate_that_passes_the_papers_test(rows, mu, rng):
    B, rhs = rng.standard_normal((rows, 60)) / np.sqrt(rows), rng.standard_normal(60)
    p, steps = run_cg(B.T @ B, rhs, mu, 0.1)
    expected, expected_steps = paper_cg(B.T @ B, rhs, mu, 0.1)
    assert steps == expected_steps
    np.testing.assert_allclose(p, expected, rtol=1e-4, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("negative", [1, 10])
def test_cg_gives_a_descent_direction_on_an_indefinite_hessian(negative):
    H, rhs = np.diag(np.where(np.arange(10) < negative, -1.0, np.arange(10))), np.ones(10)
    assert 0 < rhs @ run_cg(H, rhs, 1e-3, 0.1)[0] < np.inf
