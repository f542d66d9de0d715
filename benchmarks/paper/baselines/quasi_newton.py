"""Two-metric projection methods whose metric is L-BFGS."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from benchmarks.paper.baselines import BACKTRACKS
from benchmarks.paper.objective import Objective, Point


class Memory:
    """The latest steps and changes of gradient, which give a metric on any set of coordinates."""

    def __init__(self, length: int, scale: float = 1.0) -> None:
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=length)
        self.scale = scale

    def learn(self, s: np.ndarray, y: np.ndarray) -> None:
        self._pairs.append((s, y))
        if (sy := s @ y) > 0:
            self.scale = sy / (y @ y)

    def direction(self, gradient: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The two-loop recursion on `free`, over the pairs that show positive curvature there."""
        restricted = ((s[free], y[free]) for s, y in self._pairs)
        pairs = [(s, y, sy) for s, y in restricted if (sy := s @ y) > 1e-10 * norm(s) * norm(y)]
        q, shares = -gradient[free], []
        for s, y, sy in reversed(pairs):
            shares.append(s @ q / sy)
            q -= shares[-1] * y
        q *= self.scale
        for s, y, sy in pairs:
            q += (shares.pop() - y @ q / sy) * s
        return q


def projection_l1(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """Schmidt, Fung and Rosales (2007): two-metric projection on w = (x+, x-) >= 0, with L-BFGS
    on the variables that are not held at their bound."""

    def split(v: np.ndarray) -> np.ndarray:
        return np.concatenate([v, -v])

    w, gradient = np.maximum(split(point.x), 0), split(point.gradient) + gamma
    memory = Memory(100, scale=min(1.0, 1 / norm(gradient, 1)))
    while True:
        free = np.flatnonzero((w > 0) | (gradient < 0))
        direction = np.zeros_like(w)
        direction[free] = memory.direction(gradient, free)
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
        old, gradient = gradient, split(point.gradient) + gamma
        memory.learn(s, gradient - old)
        yield point


def clip_to_orthant(x: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return np.where(x * signs > 0, x, 0.0)


def scaled_subgradient(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
    """PSSgb of Schmidt (2010): L-BFGS on the nonzeros and a scaled step of steepest descent on the
    zeros, both along the least subgradient and kept in one orthant."""
    memory, slopes = Memory(100), point.least_slopes(gamma)
    change = None
    while slopes.any():
        support = np.flatnonzero(point.x)
        direction = -memory.scale * slopes
        direction[support] = memory.direction(slopes, support)
        orthant = np.sign(np.where(point.x != 0, point.x, -slopes))
        descent = slopes @ direction
        # The first trial expects the decrease that the last step gave.
        t = min(1.0, 1 / norm(slopes, 1) if change is None else 2 * change / descent)
        for _ in range(BACKTRACKS):
            x = clip_to_orthant(point.x + t * direction, orthant)
            dx = x - point.x
            dz = objective.times(dx)
            change = objective.change(point, x, dz, gamma)
            if change < min(1e-4 * (slopes @ dx), 0):
                break
            parabola_minimum = 0.5 * t * descent / (t * descent - change)
            t *= np.clip(parabola_minimum, 1e-3, 0.6)
        else:
            return
        point = objective.at(x, point.z + dz)
        old, slopes = slopes, point.least_slopes(gamma)
        memory.learn(dx, slopes - old)
        yield point
