"""One step of Wu and Xie's Algorithm 1. The engine backtracks along its `trial`."""

from __future__ import annotations

import math

import numpy as np

from tmap import _core
from tmap._input.options import Constants
from tmap._linalg.curvature import Curvature, positive
from tmap._penalties.groups import GroupPenalty
from tmap._penalties.penalty import Penalty
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Vector
from tmap._terms.term import Term

LEAST_MU = 2e-6  # of the diagonal, which keeps a Hessian that is rounded to float32 convex


class TwoMetricStep:
    """A Newton step on I-, kept in its orthant, and a proximal gradient step on I+.

    Lengths are measured in the diagonal `metric`. With all ones and no `mu`, this is the paper's.
    """

    def __init__(
        self, penalty: Penalty, x: Vector, g: Vector, curvature: Curvature, metric: Vector,
        constants: Constants, clock: Clock, mu: float | None = None,
    ) -> None:  # fmt: skip
        self._penalty, self._x, self._metric, self._sigma = penalty, x, metric, constants.sigma

        # Partition the coordinates into I+ and I-. `reduced` is g + omega.
        self._side, reduced, distance = _core.partition(penalty, x, g, metric, constants.epsilon)
        free = np.flatnonzero(self._side)

        # On I+ the direction is the gradient. On I- it solves (H + mu I) p = g + omega, by CG.
        mu = constants.c * distance**constants.delta if mu is None else mu
        self._p = reduced / metric
        self.n_free, self.cg_steps, self._newton_decrease = len(free), 0, 0.0
        if len(free):
            ridge = np.broadcast_to(penalty.ridge, len(x))[free]
            p, self.cg_steps = _core.conjugate_gradient(
                curvature.take(free).hessian(), reduced[free], ridge, metric[free],
                mu, constants.tau, min(50 + 10 * len(free), 5000), clock,
            )  # fmt: skip
            self._p[free] = p
            self._newton_decrease = (1 - constants.tau) * mu * dot(p, metric[free] * p)

    def trial(self, t: float) -> tuple[Vector, float]:
        """The adaptive projection of x - t p, and the decrease that it must give."""
        y, gradient_map = _core.trial(self._penalty, self._x, self._p, self._side, self._metric, t)
        return y, self._sigma * t * (self._newton_decrease + gradient_map)


class ProximalStep:
    """The step of I+, on every group. It stands in where the penalty is not separable."""

    n_free = cg_steps = 0

    def __init__(
        self, penalty: GroupPenalty, x: Vector, g: Vector, metric: Vector, sigma: float
    ) -> None:
        self._penalty, self._x, self._g, self._metric, self._sigma = penalty, x, g, metric, sigma

    def trial(self, t: float) -> tuple[Vector, float]:
        x, metric = self._x, self._metric / t
        y = self._penalty.proximal_point(x, self._g, metric)
        return y, self._sigma * dot(y - x, metric * (y - x))


def published_step(
    term: Term,
    constants: Constants,
    clock: Clock,
    penalty: Penalty,
    x: Vector,
    g: Vector,
    *_: float,
) -> TwoMetricStep:
    return TwoMetricStep(penalty, x, g, term.curvature(True), np.ones(len(x)), constants, clock)


def scaled_step(
    term: Term, constants: Constants, clock: Clock, penalty: Penalty, x: Vector, g: Vector,
    precise: bool, mu: float,
) -> TwoMetricStep | ProximalStep:  # fmt: skip
    """In the metric of the Hessian's diagonal, so that the columns' units do not matter."""
    curvature = term.curvature(precise)
    metric = positive(curvature.diagonal()) + penalty.ridge
    if isinstance(penalty, GroupPenalty):
        return ProximalStep(penalty, x, g, metric, constants.sigma)
    constants = constants._replace(epsilon=constants.epsilon * math.sqrt((metric * x * x).max()))
    return TwoMetricStep(penalty, x, g, curvature, metric, constants, clock, max(mu, LEAST_MU))
