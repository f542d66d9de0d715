"""The paper's baselines converge, and to tmap's solution."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import generated
from benchmarks.paper import lasso, logistic
from benchmarks.paper.baselines import fista, projection_l1
from benchmarks.paper.objective import Objective

PROBLEMS = {
    "lasso": generated.sensing(512, 0.1),
    "logistic": generated.word_like(600, 200, 9000, support=20),
}
BASELINES = {
    "lasso": {**lasso.BASELINES, "FISTA": fista},
    "logistic": {**logistic.BASELINES, "ProjectionL1": projection_l1},
}


@pytest.mark.parametrize(("loss", "name"), [(k, name) for k in BASELINES for name in BASELINES[k]])
def test_baseline_reaches_the_tightest_residual(loss, name):
    problem = PROBLEMS[loss]
    objective = Objective(problem)
    iterates = BASELINES[loss][name](objective, objective.origin(), problem.gamma)
    most = 40 if name in ("ASSN", "AltN") else 2000  # the Newton methods must be quick at the end
    x = next(p.x for p in itertools.islice(iterates, most) if problem.residual(p.x) <= 1e-10)
    assert_allclose(x, problem.solve(tol=1e-9).x, atol=1e-5)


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
