"""The paper's baselines. Each yields its iterates, and ends only if it can make no more progress.

docs/paper.md lists their settings and where they come from.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.linalg import norm

from benchmarks.paper.objective import Objective, Point
from benchmarks.problem import shrink

Baseline = Callable[[Objective, Point, float], Iterator[Point]]
BACKTRACKS = 60


def fista(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """Beck and Teboulle (2009), with step 1 / L, restarted when the momentum points uphill.

    It yields the extrapolated points, whose gradients it has anyway.
    """
    step = 1 / objective.lipschitz()
    x_old, z_old, t = point.x, point.z, 1.0
    while True:
        x = shrink(point.x - step * point.gradient, step * gamma)
        z = objective.times(x)
        if (point.x - x) @ (x - x_old) > 0:
            t = 1.0
        t_next = 0.5 + np.sqrt(0.25 + t * t)
        momentum = (t - 1) / t_next
        point = objective.at(x + momentum * (x - x_old), z + momentum * (z - z_old))
        x_old, z_old, t = x, z, t_next
        yield point


def _proximal_step(
    objective: Objective, point: Point, gamma: float, step: float, allowance: float, cut: float
) -> tuple[Point, float] | None:
    """Backtrack to a point, and its change in objective, that rises by less than `allowance`."""
    for _ in range(BACKTRACKS):
        x = shrink(point.x - step * point.gradient, step * gamma)
        dx = x - point.x
        dz = objective.times(dx)
        change = objective.change(point, x, dz, gamma)
        if change < allowance - 0.5e-4 * (dx @ dx) / step:
            return objective.at(x, point.z + dz), change
        step *= cut
    return None


def _barzilai_borwein(old: Point, new: Point, k: int, otherwise: float) -> float:
    """The long and the short step in turn."""
    s, y = new.x - old.x, new.gradient - old.gradient
    if not (sy := s @ y) > 0:
        return otherwise
    return float(np.clip(sy / (y @ y) if k % 2 else (s @ s) / sy, 1e-8, 1e8))


def sparsa(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """Wright, Nowak and Figueiredo (2009): spectral steps that beat the worst of five iterates."""
    step, above = 1.0, np.zeros(1)  # the recent objectives, less the present one
    for k in itertools.count():
        if not (taken := _proximal_step(objective, point, gamma, step, above.max(), 0.5)):
            return
        step = _barzilai_borwein(point, taken[0], k, step)
        point, above = taken[0], np.append(above[-4:] - taken[1], 0.0)
        yield point


def _truncated_cg(
    product: Callable[[np.ndarray], np.ndarray],
    rhs: np.ndarray,
    tolerance: float,
    most: int,
    least_curvature: float = 0.0,
) -> np.ndarray:
    """Conjugate gradients, stopping too once the solution's Rayleigh quotient is small."""
    solution, remainder, direction = np.zeros_like(rhs), rhs, rhs
    for _ in range(most):
        image, squared = product(direction), remainder @ remainder
        if not (curvature := direction @ image) > 0:
            break
        solution = solution + squared / curvature * direction
        remainder = remainder - squared / curvature * image
        flat = solution @ (rhs - remainder) < least_curvature * (solution @ solution)
        if flat or norm(remainder) <= tolerance:
            break
        direction = remainder + (remainder @ remainder) / squared * direction
    return solution


def alternating_newton(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """Bareilles, Iutzeler and Malick (2023): a proximal gradient step picks the support, then a
    truncated Newton step moves on it. The first has a spectral length, as in Wu and Xie."""
    step, least_curvature, allowance, weight = 1.0, 1.0, 0.0, 1.0
    for k in itertools.count():
        if not (taken := _proximal_step(objective, point, gamma, step, allowance, 0.2)):
            return
        point, change = taken
        # Zhang and Hager's reference: a running mean of the objective, less the present one.
        weight = 0.85 * weight + 1
        allowance = (allowance - change) * (weight - 1) / weight
        support = np.flatnonzero(point.x)
        if support.size:
            slope = point.gradient[support] + gamma * np.sign(point.x[support])
            hessian = objective.hessian(point.z, support)
            dx = np.zeros_like(point.x)
            dx[support] = _truncated_cg(hessian, -slope, norm(slope) ** 1.5, 50, least_curvature)
            dz = objective.times(dx)
            for t in 0.2 ** np.arange(10):
                change = objective.change(point, point.x + t * dx, t * dz, gamma)
                if change <= 0.1 * t * (slope @ dx[support]):
                    point = objective.at(point.x + t * dx, point.z + t * dz)
                    allowance -= change
                    least_curvature *= 0.1 if t == 1 else 1.0
                    break
        step = max(_barzilai_borwein(taken[0], point, k, step), 1.0)
        yield point


def semismooth_newton(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """ASSN of Xiao, Li, Wen and Zhang (2018): regularised Newton on the fixed-point equation of a
    proximal gradient step, with a projection onto a separating hyperplane as its safeguard."""
    tau, damping, cg_tolerance, cg_steps = 6.0, 0.1, 0.1, 5

    def equation(at: Point) -> tuple[np.ndarray, np.ndarray]:
        image = shrink(at.x - tau * at.gradient, tau * gamma)
        return at.x - image, np.flatnonzero(image)

    value, free = equation(point)
    accepted = deque([np.inf], maxlen=10)  # residuals after recent Newton steps
    while (size := norm(value)) > 0 and damping < 1e20:
        mu = damping * size**0.7
        dx = -value / (1 + mu)
        dx[free] = 0
        if free.size:
            hessian = objective.hessian(point.z, free, shift=mu / tau)
            rhs = -value[free] / tau - hessian.coupling(objective.times(dx))
            dx[free] = _truncated_cg(hessian, rhs, cg_tolerance * norm(rhs), cg_steps)
        trial = objective.at(point.x + dx, point.z + objective.times(dx))
        trial_value, trial_free = equation(trial)
        trial_size, separation = norm(trial_value), -trial_value @ dx
        ratio = separation / max((dx @ dx) * (trial_size if size < 1e-2 else 1.0), 1e-300)
        if trial_size < 0.98 * max(accepted):
            point, value, free = trial, trial_value, trial_free
            accepted.append(trial_size)
        elif ratio >= 1e-6:
            x = point.x - separation / trial_size**2 * trial_value
            point = objective.at(x, objective.times(x))
            value, free = equation(point)
        damping *= 0.5 if ratio >= 0.9 else 1.0 if ratio >= 1e-6 else 10.0
        if size < 1e-3 * tau:
            cg_tolerance, cg_steps = max(0.08 * cg_tolerance, 1e-7), min(cg_steps + 7, 300)
        elif size < 1e-2 * tau:
            cg_steps = 10
        yield point


def _lbfgs_direction(
    gradient: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray]], scale: float
) -> np.ndarray:
    """The two-loop recursion, over the pairs that show positive curvature."""
    pairs = [(s, y, sy) for s, y in pairs if (sy := s @ y) > 1e-10 * norm(s) * norm(y)]
    q, shares = -gradient, []
    for s, y, sy in reversed(pairs):
        shares.append(s @ q / sy)
        q -= shares[-1] * y
    q *= scale
    for s, y, sy in pairs:
        q += (shares.pop() - y @ q / sy) * s
    return q


def projection_l1(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """Schmidt, Fung and Rosales (2007): two-metric projection on w = (x+, x-) >= 0, with L-BFGS
    on the variables that are not held at their bound."""

    def split(v: np.ndarray) -> np.ndarray:
        return np.concatenate([v, -v])

    w, gradient = np.maximum(split(point.x), 0), split(point.gradient) + gamma
    pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=100)
    scale = min(1.0, 1 / norm(gradient, 1))
    while True:
        free = np.flatnonzero((w > 0) | (gradient < 0))
        direction = np.zeros_like(w)
        restricted = [(s[free], y[free]) for s, y in pairs]
        direction[free] = _lbfgs_direction(gradient[free], restricted, scale)
        for t in 0.5 ** np.arange(BACKTRACKS):
            s = np.maximum(w + t * direction, 0) - w
            dz = objective.times(np.subtract(*np.split(s, 2)))
            change = objective.smooth_change(point.z, dz) + gamma * s.sum()
            if change < min(1e-4 * (gradient @ s), 0):
                break
        else:
            return
        w = w + s
        point = objective.at(np.subtract(*np.split(w, 2)), point.z + dz)
        y = split(point.gradient) + gamma - gradient
        gradient = split(point.gradient) + gamma
        pairs.append((s, y))
        if s @ y > 0:
            scale = (s @ y) / (y @ y)
        yield point


def with_continuation(baseline: Baseline) -> Baseline:
    """Wright, Nowak and Figueiredo's adaptive continuation, with zeta = 0.2.

    A stage ends when its residual has fallen tenfold.
    """

    def continued(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
        while (stage := 0.2 * norm(point.gradient, np.inf)) > gamma:
            start = point
            goal = start.residual(stage) / 10
            for point in baseline(objective, start, stage):
                yield point
                if point.residual(stage) <= goal:
                    break
            else:
                break
        yield from baseline(objective, point, gamma)

    return continued
