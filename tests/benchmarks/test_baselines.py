"""The paper's baselines converge, and to the minimum that an independent solver finds."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

pytest.importorskip("numba")

from benchmarks import generated
from benchmarks.paper import lasso, logistic
from benchmarks.paper.baselines import fast_cda
from benchmarks.paper.objective import Objective
from benchmarks.problem import Problem, kkt_violation

PROBLEMS = {
    "lasso": generated.sensing(512, 0.1),
    "logistic": generated.word_like(600, 200, 9000, support=20),
}
BASELINES = {
    "lasso": lasso.baselines(0.1) | {k: logistic.BASELINES[k] for k in ("FISTA", "IRPN")},
    "logistic": logistic.BASELINES
    | {k: lasso.baselines(0.1)[k] for k in ("ProjectionL1", "PSSgb")},
}
# Several times what each needs: a wrong metric would still converge, but slowly.
MOST_ITERATIONS = {"IRPN": 12, "ASSN": 40, "AltN": 40, "FAST-2CDA-E": 40, "PSSgb": 80}
MOST_ITERATIONS |= {"TMAP-L-BFGS": 100}
CASES = [
    (loss, name, storage)
    for loss, names in BASELINES.items()
    for name in names
    for storage in ("dense", "sparse")
    if (name, storage) != ("FAST-2CDA-E", "sparse")
]


@functools.cache
def scipy_minimum(loss):
    """By L-BFGS-B on the positive and negative parts of x."""
    problem = PROBLEMS[loss]

    def value_and_gradient(parts):
        x = np.subtract(*np.split(parts, 2))
        z, b, gradient = problem.A @ x, problem.b, problem.gradient(x)
        value = np.sum((z - b) ** 2) / 2 if loss == "lasso" else np.logaddexp(0, -b * z).mean()
        return value + problem.gamma * parts.sum(), np.append(gradient, -gradient) + problem.gamma

    start, options = np.zeros(2 * problem.A.shape[1]), {"ftol": 0, "gtol": 1e-12}
    found = optimize.minimize(
        value_and_gradient, start, jac=True, bounds=optimize.Bounds(0), options=options
    )
    return np.subtract(*np.split(found.x, 2))


def solve(baseline, problem, most):
    objective = Objective(problem)
    iterates = itertools.islice(baseline(objective, objective.origin(), problem.gamma), most)
    return next(point.x for point in iterates if problem.residual(point.x) <= 1e-10)


@pytest.mark.parametrize(("loss", "name", "storage"), CASES)
def test_baseline_reaches_the_minimum(loss, name, storage):
    A = sparse.csc_matrix(PROBLEMS[loss].A)
    problem = replace(PROBLEMS[loss], A=A.toarray() if storage == "dense" else A)
    x = solve(BASELINES[loss][name], problem, MOST_ITERATIONS.get(name, 2000))
    assert_allclose(x, scipy_minimum(loss), atol=1e-5)


@pytest.mark.parametrize("name", ["IRPN", "FAST-2CDA-E", "PSSgb", "TMAP-L-BFGS"])
def test_baseline_copes_with_empty_and_repeated_columns(name):
    plain, expected = PROBLEMS["lasso"], scipy_minimum("lasso")
    used = np.argmax(abs(expected))
    A = np.column_stack([plain.A, plain.A[:, used], np.zeros(plain.b.size)])
    x = solve(BASELINES["lasso"][name], replace(plain, A=A), 500)
    x[used] += x[-2]
    assert_allclose(x[:-2], expected, atol=1e-5)
    assert x[-1] == 0


def test_fast_cda_moves_a_lone_coordinate():
    problem = Problem("lasso", np.eye(3), np.array([0.0, 0.5, 3.0]), 1.0)
    assert_allclose(solve(BASELINES["lasso"]["FAST-2CDA-E"], problem, 1), [0, 0, 2])


def test_pair_minimum_is_optimal_for_every_pattern_of_signs(rng):
    patterns = set()
    for _ in range(300):
        root, at_zero = rng.standard_normal((3, 2)), 2 * rng.standard_normal(2)
        hessian = root.T @ root
        x = np.array(fast_cda.pair_minimum(*at_zero, *hessian[np.triu_indices(2)], 1.0))
        assert kkt_violation(x, at_zero + hessian @ x, 1.0) < 1e-9
        patterns.add(tuple(np.sign(x)))
    assert len(patterns) == 9


@pytest.mark.parametrize("loss", PROBLEMS)
def test_objective_agrees_with_the_gradient(loss):
    problem = PROBLEMS[loss]
    objective = Objective(problem)
    x, v = np.random.default_rng(0).standard_normal((2, problem.A.shape[1]))
    z, h = problem.A @ x, 1e-6
    slope = objective.smooth_change(z, h * (problem.A @ v)) / h
    assert slope == pytest.approx(problem.gradient(x) @ v, rel=1e-3)
    bend = (problem.gradient(x + h * v) - problem.gradient(x - h * v)) / (2 * h)
    assert_allclose(objective.hessian(z, np.arange(x.size))(v), bend, atol=1e-7)


def test_lipschitz_constant_is_a_tight_upper_bound():
    exact = np.linalg.norm(PROBLEMS["lasso"].A, 2) ** 2
    assert exact <= Objective(PROBLEMS["lasso"]).lipschitz() <= 1.01 * exact
