"""The tuned method: a repaired Newton step, with Algorithm 1's step to fall back on."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tmap import _cost
from tmap._core import Penalty
from tmap._cost import K
from tmap._face_cg import FaceCG
from tmap._gram import GramCache
from tmap._options import Constants, Params
from tmap._preconditioner import Preconditioner
from tmap._runtime import Clock, dot
from tmap._step import Method, Move, ProjectedStep, Step
from tmap._term import Curvature
from tmap._types import Vector
from tmap._working_set import Point, WorkingSet

TUNED = Constants(c=K("C", 1e-4), beta=K("BETA", 0.4), sigma=0.01, tau=K("TAU", 0.1))
# The shift, as a share of the diagonal, that keeps a Hessian rounded to float32 convex.
ROUNDING_SHIFT = 2e-6
MAX_CG_STEPS = int(K("MAXCG", 200))
DEBUG = K("DEBUG", 0)


class RepairedStep(Step):
    """The straight line to y, the minimiser of a quadratic model plus the penalty."""

    def __init__(self, point: Point, penalty: Penalty, y: Vector, sigma: float) -> None:
        self.penalty, self._x, self.y, self._sigma = penalty, point.x, y, sigma
        self.decrease = -penalty.first_order_change(point.x, point.gradient, y)
        self.n_free, self.cg_steps = int(np.count_nonzero(y)), 0

    def trial(self, t: float) -> tuple[Vector, float]:
        y = self.y if t == 1 else self._x + t * (self.y - self._x)
        return y, self._sigma * t * self.decrease


def positive(diagonal: Vector) -> Vector:
    """A coordinate with no curvature gets so little that it moves as far as it can."""
    if diagonal.min() > 0:
        return diagonal
    return np.where(diagonal > 0, diagonal, 1e-30 * (diagonal.max() or 1.0))


class Tuned(Method):
    selective = True

    def __init__(self, working_set: WorkingSet, params: Params | None, threads: int) -> None:
        self._working_set, self._term = working_set, working_set.term
        self.constants = TUNED.updated(params)
        self._gram = GramCache(self._term, threads)
        self._precise = False
        self._caution = 0.0  # shift added after steps that had to be shortened
        self._boldness = 1.0  # scales CG's usual shift, down after steps that it held back
        self._steps_per_digit = K("CG0", 4)  # that CG took in its last solve
        self._stale_rate = 0.0  # by which the last step on the Gram matrix shrank kkt
        self._held_back = False

    def steps(self, point: Point, goal: float, clock: Clock) -> Iterator[Step]:
        working_set = self._working_set
        if not len(point.x):
            return
        curvature = self._term.curvature(self._precise)
        self._kkt = point.kkt
        self._on_gram = self._prepare_gram(point, curvature, goal, clock)
        if clock.expired():
            return
        if self._on_gram:
            step = self._gram_step(point, curvature, goal, clock)
        else:
            step = self._cg_step(point, curvature, goal, clock)
        step.cost += _cost.ITERATION + curvature.product_cost
        if DEBUG:
            print(
                f"   ws {len(point.x)} gram {self._on_gram} {self._gram_cost / 1e6:.1f}ms prec {self._precise} whole {point.whole} adm {working_set.admitted} crowded {working_set.crowded} goal {goal:.1e} held {self._held_back}"
            )
        if step.decrease > 0:
            yield step

        self._held_back, self._stale_rate = False, math.inf
        metric = positive(curvature.diagonal()) + working_set.penalty.table[:, 1]
        reach = math.sqrt((metric * point.x * point.x).max())
        constants = self.constants._replace(epsilon=self.constants.epsilon * reach)
        mu = max(self._cg_shift(point), ROUNDING_SHIFT)
        yield ProjectedStep(point, working_set.penalty, curvature, metric, constants, clock, mu)

    def _prepare_gram(self, point: Point, curvature: Curvature, goal: float, clock: Clock) -> bool:
        """Bring the Gram matrix up to date, if that and its factor cost less than CG."""
        columns, size = self._working_set.columns, curvature.size
        self._gram_cost, self._cg_budget = 0.0, MAX_CG_STEPS
        if size > _cost.GRAM_COLUMNS:
            self._gram.clear()
            return self._keep(False)
        kept = self._gram.reusable(columns)
        whole_cost = curvature.gram_cost(0)
        iteration = _cost.ITERATION + 1.5 * curvature.product_cost + _cost.factor(size) / 3
        # A stale matrix stays while it gains as many digits in a given time as a fresh one would.
        tolerable = min(0.3, K("FRESH", 0.01) ** (iteration / (iteration + whole_cost)))
        stale = not self._term.quadratic and (self._stale_rate > tolerable or tolerable < 0.05)
        if stale or (self._precise and self._gram.rounded):
            kept = kept[:0]
        cost = curvature.gram_cost(len(kept)) if len(kept) < size else 0.0
        # A quadratic's Gram matrix lasts to the end, another for a few digits.
        digits = math.log10(point.kkt / max(goal, 1e-12 * point.kkt)) + 1
        digits = max(digits, 3) if self._term.quadratic else K("DIG", 2)
        steps = self._steps_per_digit * digits
        by_cg = steps * (curvature.product_cost + 30.0 * size) + _cost.ITERATION
        free = max(point.n_nonzero, size // 2)
        by_gram = cost + min(_cost.factor(free), steps * free * size)
        self._cg_budget = int(2 * by_gram / (curvature.product_cost + 30.0 * size)) + 10
        if by_gram > by_cg:
            return self._keep(False)
        self._gram.update(columns, kept, self._precise, clock)
        self._gram_cost = cost
        return self._keep(True)

    def _keep(self, on_gram: bool) -> bool:
        self.keeps_zeros = on_gram
        return on_gram

    def _gram_step(
        self, point: Point, curvature: Curvature, goal: float, clock: Clock
    ) -> RepairedStep:
        solver, penalty = self._gram.solver, self._working_set.penalty
        diagonal = solver.matrix().diagonal()
        self._rounded = self._gram.rounded
        share = self._caution + (ROUNDING_SHIFT if self._rounded else 0)
        shift = positive(diagonal) * (1 + share) - diagonal
        shift += self._restraint(point, curvature, diagonal)
        if self._term.quadratic:
            accuracy = 1e-6 if self._rounded else 1e-12
        else:
            accuracy = min(0.01, point.kkt)
        target = max(0.3 * goal, accuracy * point.kkt)
        y, _ = solver.solve(penalty, point.x, point.gradient, shift, target, clock)
        step = self._repaired(point, y, shift)
        step.cost = self._gram_cost + _cost.factor(step.n_free)
        return step

    def _restraint(self, point: Point, curvature: Curvature, diagonal: Vector) -> Vector | float:
        """Curvature enough that no coordinate, on its own, moves a predictor by more than REACH.

        A rare column whose rows are all far in the loss's tail would spoil the whole step.
        """
        if self._term.quadratic or (reach := curvature.reach()) is None:
            return 0.0
        slopes = self._working_set.penalty.least_slopes(point.x, point.gradient)
        return np.maximum(np.abs(slopes) * reach / K("REACH", 4) - diagonal, 0)

    def _cg_shift(self, point: Point) -> float:
        usual = self.constants.c * min(1.0, point.kkt) ** self.constants.delta
        return self._caution + self._boldness * usual

    def _cg_step(
        self, point: Point, curvature: Curvature, goal: float, clock: Clock
    ) -> RepairedStep:
        self._rounded = curvature.rounded
        diagonal = positive(curvature.diagonal())
        shift = diagonal * (self._cg_shift(point) + (ROUNDING_SHIFT if self._rounded else 0))
        forcing = max(1e-4, self.constants.tau * min(1.0, point.kkt) ** K("POW", 0.5))
        if self._term.quadratic and not self._working_set.admitted:
            forcing = 1e-5
        if forcing * point.kkt < K("NEAR", 30) * goal and (point.kkt < 0.1 or self._term.quadratic):
            forcing /= 100  # the goal is in reach of this step
        digits = -math.log10(max(forcing, 0.3 * goal / point.kkt))
        penalty = self._working_set.penalty
        shift += self._restraint(point, curvature, diagonal)
        rest, vectors = curvature.approximation(diagonal, self._steps_per_digit * digits)
        preconditioner = Preconditioner(rest + shift + penalty.table[:, 1], vectors)
        solver = FaceCG(
            curvature.hessian(), preconditioner, penalty, point.x, point.gradient, diagonal, shift
        )
        budget = min(self._cg_budget, MAX_CG_STEPS)
        y, steps = solver.solve(forcing, K("SAFE", 0.5) * goal, budget, clock)
        if steps == budget:  # which says only that many more were needed
            self._steps_per_digit = max(2 * self._steps_per_digit, steps)
        else:
            self._steps_per_digit = steps / max(digits, 1)
        step = self._repaired(point, y, shift)
        step.cg_steps, step.cost = steps, steps * curvature.product_cost
        return step

    def _repaired(self, point: Point, y: Vector, shift: Vector) -> RepairedStep:
        step = RepairedStep(point, self._working_set.penalty, y, self.constants.sigma)
        d = y - point.x
        self._held_back = dot(d, shift * d) > 0.1 * step.decrease
        return step

    def observe(self, move: Move, point: Point) -> None:
        if (self._on_gram and self._stale_rate < math.inf) or self._gram_cost:
            kkt = point.kkt
            if point.whole:
                kkt = self._working_set.penalty.measure(point.x, point.gradient)[1]
            self._stale_rate = kkt / self._kkt
        elif not self._on_gram:
            self._stale_rate = math.inf
        if move.length < 1:
            self._caution = min(max(10 * self._caution, self.constants.c), 1e3)
            return
        if self._held_back and not self._caution:
            if self._rounded and (self._on_gram or self._cg_shift(point) < ROUNDING_SHIFT):
                self._precise = True
            self._boldness *= 0.03
        self._caution = self._caution / 30 if self._caution > 1e-7 else 0.0

    def try_harder(self) -> bool:
        if self._precise and self._steps_per_digit == math.inf:
            return False
        self._precise, self._steps_per_digit, self._stale_rate = True, math.inf, math.inf
        self._caution = 0.0
        return True
