"""Proximal gradient methods."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.paper.baselines import BACKTRACKS
from benchmarks.paper.objective import Objective, Point
from benchmarks.problem import shrink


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


def proximal_step(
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


def barzilai_borwein(old: Point, new: Point, k: int, otherwise: float) -> float:
    """The long and the short step in turn."""
    s, y = new.x - old.x, new.gradient - old.gradient
    if not (sy := s @ y) > 0:
        return otherwise
    return float(np.clip(sy / (y @ y) if k % 2 else (s @ s) / sy, 1e-8, 1e8))


def sparsa(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """Wright, Nowak and Figueiredo (2009): spectral steps that beat the worst of five iterates."""
    step, above = 1.0, np.zeros(1)  # the recent objectives, less the present one
    for k in itertools.count():
        if not (taken := proximal_step(objective, point, gamma, step, above.max(), 0.5)):
            return
        step = barzilai_borwein(point, taken[0], k, step)
        point, above = taken[0], np.append(above[-4:] - taken[1], 0.0)
        yield point
