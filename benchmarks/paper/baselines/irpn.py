"""IRPN of Yue, Zhou and So (2019): proximal Newton, with coordinate descent on each model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from benchmarks.paper.baselines import BACKTRACKS
from benchmarks.paper.baselines.compiled import coordinate_minimum, kernel
from benchmarks.paper.objective import Objective, Point
from benchmarks.problem import natural_residual

C, RHO, ETA, THETA, BETA = 1e-6, 0.5, 0.5, 0.25, 0.25
MOST_SWEEPS, SWEEPS_BETWEEN_CHECKS = 100, 5
CSC = "u8[::1], u4[::1], f8[::1]"  # unsigned, so that numba does not test for negative indices


@kernel(f"f8[::1]({CSC}, f8[::1])")
def _hessian_diagonal(
    starts: np.ndarray, rows: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    diagonal = np.empty(starts.size - 1)
    for j in range(diagonal.size):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += weights[rows[k]] * values[k] ** 2
        diagonal[j] = total
    return diagonal


@kernel(f"void({CSC}, f8[::1], f8[::1], f8[::1], f8, f8[::1], f8[::1])")
def _sweep(
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    diagonal: np.ndarray,
    offsets: np.ndarray,
    gamma: float,
    y: np.ndarray,
    response: np.ndarray,
) -> None:
    """Minimise the model in each coordinate of y in turn, keeping `response = weights * A (y - x)`.

    On entry the model's gradient is `offsets + A' response`.
    """
    for j in range(y.size):
        slope = offsets[j]
        for k in range(starts[j], starts[j + 1]):
            slope += values[k] * response[rows[k]]
        best = coordinate_minimum(slope - diagonal[j] * y[j], diagonal[j], gamma)
        if best != y[j]:
            move, y[j] = best - y[j], best
            for k in range(starts[j], starts[j + 1]):
                response[rows[k]] += move * values[k] * weights[rows[k]]


def _minimise_model(
    objective: Objective, columns: tuple, point: Point, gamma: float, goal: float
) -> np.ndarray:
    """Sweep until the model is solved well enough, or the problem itself is solved to `goal`."""
    residual, weights = point.residual(gamma), objective.row_curvatures(point.z)
    mu, enough = C * residual**RHO, ETA * min(residual, residual ** (1 + RHO))
    diagonal = _hessian_diagonal(*columns, weights) + mu
    y, response, offsets = point.x.copy(), np.zeros_like(point.z), point.gradient
    for sweep in range(1, MOST_SWEEPS + 1):
        _sweep(*columns, weights, diagonal, offsets, gamma, y, response)
        offsets = point.gradient + mu * (y - point.x)
        if natural_residual(y, offsets + objective.transposed_times(response), gamma) <= enough:
            break
        due = sweep % SWEEPS_BETWEEN_CHECKS == 0
        if due and objective.at(y, objective.times(y)).residual(gamma) <= goal:
            break
    return y


def irpn(
    objective: Objective, point: Point, gamma: float, goals: Iterable[float] = ()
) -> Iterator[Point]:
    """`goals` are the residuals at which the run is timed. Sweeps end early on passing one."""
    A = sparse.csc_matrix(objective.A)
    columns = A.indptr.astype(np.uint64), A.indices.astype(np.uint32), A.data
    while (residual := point.residual(gamma)) > 0:
        next_goal = max((goal for goal in goals if goal < residual), default=0.0)
        dx = _minimise_model(objective, columns, point, gamma, next_goal) - point.x
        dz, slope = objective.times(dx), point.gradient @ dx
        for t in BETA ** np.arange(BACKTRACKS):
            x = point.x + t * dx
            promised = t * slope + point.penalty_change(x, gamma)
            if objective.change(point, x, t * dz, gamma) < min(THETA * promised, 0):
                break
        else:
            return
        point = objective.at(x, point.z + t * dz)
        yield point
