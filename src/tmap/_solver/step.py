"""The step of Algorithm 1, and its linesearch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tmap import _core
from tmap._core import Penalty
from tmap._input.options import Constants
from tmap._linalg.curvature import Curvature
from tmap._penalties.groups import GroupPenalty
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Vector
from tmap._solver.working_set import Point
from tmap._terms.term import Term

SHORTEST_STEP = 1e-30


class Step(ABC):
    """A path from x, along which the linesearch backtracks."""

    penalty: Penalty  # under which the decrease is measured
    n_free: int
    cg_steps: int
    cost: float

    @abstractmethod
    def trial(self, t: float) -> tuple[Vector, float]:
        """The point at step length t, and the decrease that it must give."""


class ProjectedStep(Step):
    """A Newton step on I-, kept in its orthant, and a proximal gradient step on I+.

    Lengths are measured in the diagonal `metric`. If `mu` is None it is the paper's.
    """

    def __init__(
        self,
        point: Point,
        penalty: Penalty,
        curvature: Curvature,
        metric: Vector,
        constants: Constants,
        clock: Clock,
        mu: float | None = None,
    ) -> None:
        self.penalty, self._x, self._metric, self._sigma = penalty, point.x, metric, constants.sigma
        self._side, reduced, distance = _core.partition(
            penalty, point.x, point.gradient, metric, constants.epsilon
        )
        if mu is None:
            mu = constants.c * distance**constants.delta
        free = np.flatnonzero(self._side)
        self.n_free, self.cg_steps, self._newton_decrease = len(free), 0, 0.0
        self._p = reduced / metric
        if len(free):
            l2 = np.broadcast_to(penalty.take(free).table[:, 1], len(free)).copy()
            self._p[free], self.cg_steps = _core.conjugate_gradient(
                curvature.take(free).hessian(), reduced[free], l2, metric[free],
                mu, constants.tau, min(50 + 10 * len(free), 5000), clock,
            )  # fmt: skip
            p = self._p[free]
            self._newton_decrease = (1 - constants.tau) * mu * dot(p, metric[free] * p)
        self.cost = self.cg_steps * curvature.product_cost

    def trial(self, t: float) -> tuple[Vector, float]:
        y, gradient_map = _core.trial(self.penalty, self._x, self._p, self._side, self._metric, t)
        return y, self._sigma * t * (self._newton_decrease + gradient_map)


class ProximalStep(Step):
    """The step of I+, on every group. It is the last resort of a penalty that is not plain."""

    n_free = cg_steps = 0
    cost = 0.0

    def __init__(self, point: Point, penalty: GroupPenalty, metric: Vector, sigma: float) -> None:
        self.penalty = self._groups = penalty
        self._point, self._metric, self._sigma = point, metric, sigma

    def trial(self, t: float) -> tuple[Vector, float]:
        x, metric = self._point.x, self._metric / t
        y = self._groups.proximal_point(x, self._point.gradient, metric)
        return y, self._sigma * dot(y - x, metric * (y - x))


class Move(NamedTuple):
    x: Vector
    length: float
    change: float  # of the objective


def linesearch(
    term: Term, penalty: Penalty, x: Vector, step: Step, beta: float, clock: Clock
) -> Move | None:
    """Backtrack from t = 1 to a sufficient decrease; None if no step length gives one."""
    pending: list[tuple[float, Vector, float]] = []

    def trials() -> Iterator[Vector]:
        t = 1.0
        while t > SHORTEST_STEP and not clock.expired():
            y, required = step.trial(t)
            if (y == x).all():
                return
            if np.isfinite(y).all():
                pending.append((t, y, required))
                yield y
            t *= beta

    for loss_change in term.changes(x, trials()):
        t, y, required = pending.pop(0)
        if -np.inf < (change := loss_change + step.penalty.change(x, y)) <= -required:
            if step.penalty is not penalty:  # a stage of the paper's continuation
                change = loss_change + penalty.change(x, y)
            return Move(y, t, change)
    return None


class Method(ABC):
    """Proposes the steps of the Newton loop."""

    constants: Constants
    selective: bool  # whether it uses working sets

    @property
    def keeps_zeros(self) -> bool:
        """Whether dropping columns from the working set would lose work."""
        return False

    def begin(self) -> None:  # noqa: B027
        """Take up a new penalty."""

    @abstractmethod
    def steps(self, point: Point, goal: float, clock: Clock) -> Iterator[Step]:
        """Steps to try in turn. The working set is checked again once its kkt reaches `goal`."""

    def observe(self, move: Move, point: Point) -> None:  # noqa: B027
        """Learn from the step just taken, which led to `point`."""

    def try_harder(self) -> bool:
        """Progress has stalled: turn to a more exact strategy, if one is left."""
        return False
