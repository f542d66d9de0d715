"""The two solvers of the subproblem, and the factor and preconditioner under them."""

import numpy as np
import pytest
from reference import violation

from tmap._linalg.cholesky import Cholesky
from tmap._linalg.face_cg import FaceCG
from tmap._linalg.gram_solver import GramSolver
from tmap._linalg.hessian import FunctionHessian
from tmap._linalg.preconditioner import Preconditioner, partial_cholesky
from tmap._penalties.l1 import L1Penalty
from tmap._runtime.native import Clock


def gram(rng, m, n, common=0.0):
    B = rng.standard_normal((m, n)) + common * rng.standard_normal((m, 1))
    return B.T @ B, B.T @ rng.standard_normal(m)


@pytest.mark.parametrize("sizes", [[1], [16, 17], [5, 40, 41, 131], [330]])
def test_a_factor_follows_appended_and_deleted_rows(sizes, instruction_set, rng):
    H, rhs = gram(rng, 500, sizes[-1])
    factor = Cholesky(threads=2)
    for size in sizes:
        factor.append(H[factor.size : size, :size].copy())
        np.testing.assert_allclose(
            H[:size, :size] @ factor.solve(rhs[:size]), rhs[:size], atol=1e-9
        )
    for position in rng.random(min(6, len(rhs) - 1)):
        i = int(position * len(rhs))
        factor.delete(i)
        H, rhs = np.delete(np.delete(H, i, 0), i, 1), np.delete(rhs, i)
        np.testing.assert_allclose(H @ factor.solve(rhs), rhs, atol=1e-9)


def test_a_singular_matrix_is_still_factored(rng):
    H, rhs = gram(rng, 20, 50)
    factor = Cholesky(threads=1)
    factor.append(H)
    np.testing.assert_allclose(H @ factor.solve(rhs), rhs, atol=1e-8)


def by_gram(H, penalty, x, g, shift):
    solver = GramSolver(threads=1)
    solver.append(H[:10, :10].copy(), 10)
    solver.append(H[10:].copy(), len(H))
    return solver.solve(penalty, x, g, shift, 1e-10, Clock())


def by_cg(H, penalty, x, g, shift, rank=0, steps=20_000):
    diagonal, rows = H.diagonal().copy(), H[:rank].copy()
    partial_cholesky(rows, np.arange(rank), diagonal)
    rest = np.maximum(diagonal - (rows**2).sum(axis=0), 0.01 * diagonal)
    hessian, preconditioner = FunctionHessian(H.dot, len(x)), Preconditioner(rest + shift, rows)
    solver = FaceCG(hessian, preconditioner, penalty, x, g, diagonal, shift)
    return solver.solve(0, 1e-10, steps, Clock())[0]


def by_deflated_cg(*model):
    return by_cg(*model, rank=5)


@pytest.mark.parametrize("m", [30, 200])
@pytest.mark.parametrize("common", [0, 10])
@pytest.mark.parametrize("solve", [by_gram, by_cg, by_deflated_cg])
def test_the_model_is_minimised(solve, common, m, rng):
    n = 60
    H, g = gram(rng, m, n, common)
    weight, l2 = rng.choice([0, 1, 1, 1, 2], n), rng.choice([0, 0.1], n)
    lower, upper = rng.choice([-np.inf, -0.05, 0], n), rng.choice([np.inf, 0.05], n)
    penalty = L1Penalty(1.0, np.column_stack([weight, l2, lower, upper]), 1.0)
    x, shift = np.clip(0.1 * rng.standard_normal(n), lower, upper), np.full(n, 1e-3)
    y = solve(H, penalty, x, g, shift)
    gradient = g + H @ (y - x) + shift * (y - x) + l2 * y
    assert np.all((lower <= y) & (y <= upper))
    assert violation(y, gradient, weight, lower, upper).max() < 1e-9


def test_no_cg_step_raises_the_model(rng):
    H, g = gram(rng, 30, 60, common=3)
    penalty, zero = L1Penalty(1.0, np.array([[1, 0, -np.inf, np.inf]]), 1.0), np.zeros(60)
    points = [by_cg(H, penalty, zero, g, zero, steps=steps) for steps in range(40)]
    assert np.all(np.diff([g @ y + 0.5 * y @ H @ y + np.abs(y).sum() for y in points]) < 0)


def test_a_negative_shift_keeps_one_row_of_the_factor(rng):
    """A diagonal that rounds below zero can give one. Each solve updates the same factor."""
    H, rhs = gram(rng, 60, 12, common=10)
    solver, shift = GramSolver(threads=1), np.full(12, -1e-3)
    solver.append(H, len(H))
    penalty = L1Penalty(0.0, np.array([[0, 0, -np.inf, np.inf]]), 1.0)
    for _ in range(100):
        y = solver.solve(penalty, np.zeros(12), -rhs, shift, 1e-10, Clock())
        np.testing.assert_allclose(H @ y + shift * y, rhs, atol=1e-8)
