"""The paper's convergence results, and its algorithm followed step by step."""

import numpy as np
import pytest
from paper import paper_cg, paper_partition
from reference import Model, certified, make_problem, soft_threshold
from scipy.special import expit

import tmap

NO_CONTINUATION = tmap.Params(zeta=0)


def solve(loss, method, **keywords):
    A, b, gamma = make_problem(loss, 300, 120, fraction=0.05)
    A = A / np.sqrt(300) if loss == "lasso" else A
    gamma = 0.05 * tmap.gamma_max(A, b, loss)
    keywords = {"method": method, "params": NO_CONTINUATION, "tol": 1e-12, **keywords}
    return (A, b, gamma), getattr(tmap, loss)(A, b, gamma, **keywords)


def iterates(loss, method):
    """x after 0, 1, 2, ... iterations. Each solve repeats the last, and goes one further."""
    problem, result = solve(loss, method)
    with pytest.warns(tmap.ConvergenceWarning):
        points = [solve(loss, method, max_iter=k)[1].x for k in range(result.nit)]
    return problem, [*points, result.x], result


@pytest.mark.parametrize("method", ["published", "tuned"])
@pytest.mark.parametrize("loss", ["lasso", "logistic", "poisson"])
def test_descent_identification_and_unit_steps(loss, method):
    problem, points, result = iterates(loss, method)
    objectives = [Model(loss, *problem).objective(x) for x in points]
    assert np.all(np.diff(objectives) <= 1e-15 * abs(objectives[0]))
    np.testing.assert_allclose([record.objective for record in result.history], objectives[1:])

    identified = [np.array_equal(np.sign(x), np.sign(result.x)) for x in points]
    first = len(identified) - identified[::-1].index(False)
    # The tuned method solves a quadratic exactly, in the step that finds its support.
    assert first < result.nit or (loss, method) == ("lasso", "tuned")
    assert all(record.step == 1 for record in result.history[first:])


@pytest.mark.parametrize(
    ("loss", "method"),
    [
        ("lasso", "published"),
        ("logistic", "published"),
        ("logistic", "tuned"),
        ("poisson", "tuned"),
    ],
)
def test_the_last_steps_are_superlinear(loss, method):
    residuals = np.array([record.residual for record in solve(loss, method)[1].history])
    residuals = residuals[residuals > 1e-15]
    rates = (residuals[1:] / residuals[:-1])[-3:]
    assert np.all(np.diff(rates) < 0)
    assert rates[-1] < 1e-2


def algorithm_1(model, c, delta, iterations, beta=0.2, sigma=0.1, tau=0.1, epsilon=1e-3):
    A, gamma, x = model.A, model.gamma, np.zeros(model.shape)
    for _ in range(iterations):
        g = model.gradient(x)
        side, p, distance = paper_partition(x, g, gamma, epsilon)
        free, mu = side != 0, c * distance**delta
        w = model.weights * (1 if model.loss == "lasso" else expit(A @ x) * expit(-A @ x))
        p[free], steps = paper_cg(A[:, free].T @ (w[:, None] * A[:, free]), p[free], mu, tau)
        t = 1.0
        while True:
            v = x - t * p
            y = np.where(free, side * np.maximum(side * v, 0), soft_threshold(v, t * gamma))
            gradient_map = ((x - y) / t)[~free]
            required = (
                sigma * t * ((1 - tau) * mu * p[free] @ p[free] + gradient_map @ gradient_map)
            )
            if model.objective(x) - model.objective(y) >= required:
                break
            t *= beta
        x = y
        yield model.objective(x), free.sum(), np.count_nonzero(x), t, steps


@pytest.mark.parametrize(("loss", "c", "delta"), [("logistic", 1e-4, 0.5), ("lasso", 0.1, 0.7)])
def test_the_published_method_is_algorithm_1(loss, c, delta):
    problem, result = solve(loss, "published")
    expected = list(algorithm_1(Model(loss, *problem), c, delta, iterations=5))
    actual = [(r.objective, r.n_free, r.n_nonzero, r.step, r.cg_steps) for r in result.history]
    np.testing.assert_allclose(actual[:5], expected, rtol=1e-7)


def test_continuation_starts_from_a_fifth_of_the_largest_gamma():
    A, b, _ = make_problem("lasso", 100, 300)
    largest = np.abs(A.T @ b).max()
    staged = certified("lasso", A, b, 0.01 * largest, method="published")
    assert staged.history[0].n_free == np.sum(np.abs(A.T @ b) >= 0.2 * largest)
    direct = certified("lasso", A, b, 0.01 * largest, method="published", params=NO_CONTINUATION)
    assert direct.history[0].n_free == np.sum(np.abs(A.T @ b) >= 0.01 * largest)
