"""The tuned method: a repaired Newton step, with Algorithm 1's step to fall back on."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tmap._core import Penalty
from tmap._input.options import Constants, Params
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector
from tmap._solver.by_cg import ByCG
from tmap._solver.by_gram import ByGram
from tmap._solver.repair import ROUNDING_SHIFT, Model, RepairedStep, positive
from tmap._solver.step import Method, Move, ProjectedStep, Step
from tmap._solver.working_set import Point, WorkingSet

TUNED = Constants(beta=0.4, sigma=0.01)
TRUSTED_MOVE = 4.0


class Restart(Step):
    """Straight to zero, for a warm start that is worse: so far out, curvature is no guide."""

    n_free = cg_steps = 0
    cost = math.inf

    def __init__(self, x: Vector, penalty: Penalty) -> None:
        self._x, self.penalty = x, penalty

    def trial(self, t: float) -> tuple[Vector, float]:
        return (np.zeros_like(self._x) if t == 1 else self._x), 0.0


class Tuned(Method):
    selective = True

    def __init__(self, working_set: WorkingSet, params: Params | None, threads: int) -> None:
        self._working_set, self._term = working_set, working_set.term
        self.constants = TUNED.updated(params)
        self._gram, self._cg = ByGram(self._term, threads), ByCG(self.constants)
        self._precise = False  # whether float32 curvature has proved too coarse
        self._insist = False  # on a fresh Gram matrix, though it may double the cost so far
        self._spent = 300 * _cost.ITERATION
        # These adapt the Hessian's shift as a trust region would.
        self._caution = 0.0  # is added to it, and rises after shortened steps
        self._boldness = 1.0  # scales CG's mu, and falls after steps that mu held back
        self._trusted_move = TRUSTED_MOVE  # grows likewise: an outlier may be in a row that is moot
        self._last: RepairedStep | None = None
        self._warm = self._term.convex and not self._term.quadratic and working_set.x.any()

    def begin(self) -> None:
        self._insist = False

    def steps(self, point: Point, goal: float, clock: Clock) -> Iterator[Step]:
        if not (len(point.x) and point.kkt):
            return
        term, penalty = self._term, self._working_set.penalty
        warm, self._warm = self._warm, False
        if warm and point.kkt > 1:
            self._last, self._rounded = None, False
            yield Restart(point.x, penalty)
        curvature = term.curvature(self._precise)
        self._kkt = point.kkt
        model = Model(point, penalty, curvature, term.quadratic, goal, self._trusted_move)
        self._last = self._repaired(model, clock)
        if self._last is None:
            return
        self._rounded = self._last.rounded
        if self._last.decrease > 0:
            yield self._last

        self._last = None
        metric = positive(curvature.diagonal()) + penalty.table[:, 1]
        largest = math.sqrt((metric * point.x * point.x).max())
        constants = self.constants._replace(epsilon=self.constants.epsilon * largest)
        mu = max(self._caution + self._mu(point), ROUNDING_SHIFT)
        yield ProjectedStep(point, penalty, curvature, metric, constants, clock, mu)

    def _mu(self, point: Point) -> float:
        return self._boldness * self.constants.c * min(1.0, point.kkt) ** self.constants.delta

    def _repaired(self, model: Model, clock: Clock) -> RepairedStep | None:
        """By the Gram matrix or by CG, whichever the cost model favours. None if time runs out."""
        working_set, point, curvature = self._working_set, model.point, model.curvature
        self.keeps_zeros, patience = False, math.inf
        if curvature.size > _cost.GRAM_COLUMNS:
            self._gram.clear()
        else:
            plan = self._gram.plan(working_set.columns, curvature, self._precise)
            # A quadratic's Gram matrix lasts until the goal, another for a couple of digits.
            digits = 2.0
            if model.quadratic:
                digits = 0.5 + math.log10(point.kkt / max(model.goal, 1e-12 * point.kkt))
            steps = self._cg.steps_per_digit * max(digits, 1)
            cg_step = _cost.cg_step(curvature.product_cost, curvature.size)
            by_gram = plan.cost + _cost.gram_step(curvature.size, point.n_nonzero, steps)
            by_cg = steps * cg_step + _cost.ITERATION
            self.keeps_zeros = by_gram <= (max(by_cg, self._spent) if self._insist else by_cg)
            patience = 2 * by_gram / cg_step

        if self.keeps_zeros:
            self._gram.follow(plan, self._precise, clock)
            if clock.expired():  # and left the matrix unfinished
                self._gram.clear()
                return None
            step = self._gram.step(model, self._caution, self.constants.sigma, clock)
            step.cost += plan.cost
        else:
            damping = self._caution + self._mu(point)
            step = self._cg.step(model, damping, not working_set.admitted, patience, clock)
        step.cost += _cost.ITERATION + curvature.product_cost
        self._spent += step.cost
        return step

    def observe(self, move: Move, point: Point) -> None:
        step, on_gram = self._last, self.keeps_zeros
        self._gram.rate = math.inf
        if step is not None and on_gram and not self._term.quadratic:
            kkt = self._working_set.penalty.measure(point.x, point.gradient)[1]
            self._gram.rate = kkt / self._kkt
        if step is None or move.length < 1:
            self._trusted_move = max(TRUSTED_MOVE, self._trusted_move / 10)
            if self._rounded and (step is None or self._term.quadratic):
                self._precise = True  # nothing but rounding can spoil a quadratic's step
            else:
                self._caution = min(max(10 * self._caution, self.constants.c), 1e3)
            return
        if step.held_back:
            self._trusted_move *= 10
        if step.held_back and self._caution < ROUNDING_SHIFT:
            if self._rounded and (on_gram or self._mu(point) < ROUNDING_SHIFT):
                self._precise = True
            self._boldness = max(0.03 * self._boldness, 1e-12)
        self._caution = self._caution / 30 if self._caution > 1e-7 else 0.0

    def try_harder(self) -> bool:
        tried, self._insist, self._precise = self._insist, True, True
        self._caution, self._gram.rate = 0.0, math.inf
        return not tried
