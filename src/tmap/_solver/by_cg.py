"""Repaired steps from Hessian products alone."""

from __future__ import annotations

import math
from functools import partial

from tmap._input.options import Constants
from tmap._linalg.model_solvers import cg_solver
from tmap._runtime.native import Clock
from tmap._solver.repair import ROUNDING_SHIFT, Model, RepairedStep, positive

MAX_STEPS = 200
FEWEST_STEPS = 10  # allowed, however cheap a Gram matrix would be
FIRST_RATE = 4.0  # CG steps for a digit of the residual, until a solve has shown better
# Shares of its first value to which the residual is brought.
LEAST_FORCING = 1e-4  # no model that changes with the point is better than this
SETTLED_FORCING = 1e-5  # for a quadratic on its final columns: about float32's accuracy
# A solve that would end within this factor of the goal goes two digits further, to save a step.
WITHIN_REACH = 30.0
NEAR = 0.1  # the kkt below which a model that is not f itself is good for that


class ByCG:
    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self.steps_per_digit = FIRST_RATE

    def step(
        self, model: Model, damping: float, settled: bool, patience: float, clock: Clock
    ) -> RepairedStep:
        """`settled` says that no violators came in lately; `patience` bounds the CG steps."""
        point, curvature = model.point, model.curvature
        forcing = max(
            LEAST_FORCING, self._constants.tau * min(1.0, point.kkt) ** self._constants.delta
        )
        if model.quadratic and settled:
            forcing = SETTLED_FORCING
        elif forcing * point.kkt < WITHIN_REACH * model.goal and (
            model.quadratic or point.kkt < NEAR
        ):
            forcing /= 100
        digits = max(1.0, -math.log10(max(forcing, 0.5 * model.goal / point.kkt)))

        diagonal = curvature.diagonal()
        shift = model.shift(diagonal, damping + curvature.rounded * ROUNDING_SHIFT)
        near = partial(curvature.approximation, positive(diagonal), self.steps_per_digit * digits)
        solver = cg_solver(
            curvature.hessian(), near, model.penalty, point.x, point.gradient, diagonal, shift
        )
        limit = int(min(FEWEST_STEPS + patience, MAX_STEPS))
        y, steps = solver.solve(forcing, 0.5 * model.goal, limit, clock)
        if steps == limit:  # which says only that many more were needed
            self.steps_per_digit = max(2 * self.steps_per_digit, steps)
        else:
            self.steps_per_digit = steps / digits

        step = RepairedStep(model, y, shift, self._constants.sigma, curvature.rounded)
        step.cg_steps, step.cost = steps, steps * curvature.product_cost
        return step
