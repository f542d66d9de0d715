"""Repaired steps from Hessian products alone."""

from __future__ import annotations

import math

from tmap._input.options import Constants
from tmap._linalg.face_cg import FaceCG
from tmap._linalg.preconditioner import Preconditioner
from tmap._runtime.native import Clock
from tmap._solver.repair import ROUNDING_SHIFT, Model, RepairedStep, positive

MAX_STEPS = 200


class ByCG:
    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self.steps_per_digit = 4.0  # of the residual, in the last solve

    def step(
        self, model: Model, damping: float, settled: bool, patience: float, clock: Clock
    ) -> RepairedStep:
        """`settled` says that no violators came in lately; `patience` bounds the CG steps."""
        point, curvature = model.point, model.curvature
        forcing = max(1e-4, self._constants.tau * min(1.0, point.kkt) ** self._constants.delta)
        if model.quadratic and settled:
            forcing = 1e-5
        elif forcing * point.kkt < 30 * model.goal and (model.quadratic or point.kkt < 0.1):
            forcing /= 100  # the goal is within this step's reach
        digits = max(1.0, -math.log10(max(forcing, 0.5 * model.goal / point.kkt)))

        diagonal = curvature.diagonal()
        shift = model.shift(diagonal, damping + curvature.rounded * ROUNDING_SHIFT)
        rest, vectors = curvature.approximation(positive(diagonal), self.steps_per_digit * digits)
        preconditioner = Preconditioner(rest + shift + model.penalty.table[:, 1], vectors)
        solver = FaceCG(
            curvature.hessian(), preconditioner, model.penalty,
            point.x, point.gradient, diagonal, shift,
        )  # fmt: skip
        limit = int(min(10 + patience, MAX_STEPS))
        y, steps = solver.solve(forcing, 0.5 * model.goal, limit, clock)
        if steps == limit:  # which says only that many more were needed
            self.steps_per_digit = max(2 * self.steps_per_digit, steps)
        else:
            self.steps_per_digit = steps / digits

        step = RepairedStep(model, y, shift, self._constants.sigma, curvature.rounded)
        step.cg_steps, step.cost = steps, steps * curvature.product_cost
        return step
