"""Sparse regression that shrugs off outliers: the pseudo-Huber loss through solve_l1."""

import numpy as np

import tmap

rng = np.random.default_rng(0)
A = rng.standard_normal((300, 500))
truth = np.zeros(500)
truth[:8] = [3, -3, 2, -2, 2, -2, 1, -1]
b = A @ truth + 0.2 * rng.standard_normal(300)
b[:20] += 50 * rng.standard_normal(20)


def f_grad(x: np.ndarray) -> tuple[float, np.ndarray]:
    residual = A @ x - b
    root = np.sqrt(1 + residual**2)
    return (root - 1).sum(), A.T @ (residual / root)


def hvp(x: np.ndarray, v: np.ndarray) -> np.ndarray:
    return A.T @ ((A @ v) / (1 + (A @ x - b) ** 2) ** 1.5)


robust = tmap.solve_l1(f_grad, hvp, np.zeros(500), gamma=20.0)
print(robust, end="\n\n")

squares = tmap.path(A, b, n_gammas=20, min_ratio=0.1)
errors = np.linalg.norm([robust.x, *squares.coefs] - truth, axis=1) / np.linalg.norm(truth)
print(f"Error of the coefficients, pseudo-Huber loss: {errors[0]:.1%}")
print(f"Error of the coefficients, least squares at its best gamma: {errors[1:].min():.1%}")
