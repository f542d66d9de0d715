"""Two ways to solve one LASSO after another on the same matrix, as gamma and b change."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from tmap._engine.stopping import Stopping
from tmap._linalg.model_solvers import cg_solver
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.matrix import Matrix
from tmap._penalties.penalty import Penalty
from tmap._results.result import Status
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Vector
from tmap._solver.iterate import Iterate
from tmap._terms.linear import LinearTerm

MOST_STEPS = 200  # of CG in one stage, after which a Gram matrix may be the better way
LEAST_GAIN = 0.9  # the share of the violations that a stage leaves at most
LEAST_SHIFT = 1e-12  # of the diagonal, for flat directions


class Stages(ABC):
    """The residual is that of b + shift."""

    x: Vector
    gradient: Vector
    residual: Vector
    shift: Vector

    @abstractmethod
    def solve(self, penalty: Penalty, carried: float, kkt: float, typical: bool) -> Status:
        """With this share of the last residual as the shift.

        If `typical`, kkt may bound the violations' root mean square in place of the largest.
        """

    def cancellation(self, fall: float) -> float:
        """By how much kkt magnifies the rounding of A's products, once gamma has fallen so far."""
        return fall


class ByNewton(Stages):
    def __init__(self, iterate: Iterate, term: LinearTerm, shift: Vector) -> None:
        """The term is at its start, with this shift."""
        self._iterate, self._term, self.shift = iterate, term, shift
        iterate.take_care()  # the term's offset will move
        self._read()

    def _read(self) -> None:
        self.x, self.gradient = self._iterate.x, self._iterate.gradient
        self.residual = -self._term.slopes

    def solve(self, penalty: Penalty, carried: float, kkt: float, typical: bool) -> Status:
        if carried or self.shift.any():
            self.shift = carried * self.residual
            self._term.move_offset(-self.shift)
            self._iterate.jump(self.x)
        self._iterate.begin(penalty)
        status = self._iterate.run(kkt)
        self._read()
        return status


class ByRecurrence(Stages):
    """For a matrix whose products cost the same on any columns. The LASSO is its own quadratic
    model, so CG on all columns keeps the gradient and the residual with no product to spare."""

    def __init__(self, matrix: Matrix, start: Stages, stopping: Stopping, clock: Clock) -> None:
        self.x, self.gradient, self.residual = start.x, start.gradient, start.residual
        self.shift, self._of_shift = start.shift, np.zeros(matrix.n)  # its part of the gradient
        self._matrix, self._stopping, self._clock = matrix, stopping, clock
        self._weights = RowWeights(np.ones(matrix.m), False, matrix.m)
        self._diagonal = matrix.squares(self._weights.w, np.zeros(matrix.n))
        self._ratio = 1.0

    def solve(self, penalty: Penalty, carried: float, kkt: float, typical: bool) -> Status:
        """PRECISION_LIMIT says that it has fallen short."""
        shift, of_shift = carried * self.residual, carried * self.gradient
        self.residual = self.residual + (shift - self.shift)
        self.gradient = self.gradient + (of_shift - self._of_shift)
        self.shift, self._of_shift = shift, of_shift
        if (limit := self._stopping.reached_limit()) is not None:
            return Status(limit)

        slopes = penalty.min_norm_subgradient(self.x, self.gradient)
        slopes /= penalty.gamma * penalty.weights
        typical_size = math.sqrt(dot(slopes, slopes) / max(int(np.count_nonzero(self.x)), 1))
        if not math.isfinite(typical_size):
            return Status.PRECISION_LIMIT
        forcing = min(kkt / (typical_size or 1.0), LEAST_GAIN) if typical else 0.0
        hessian, diagonal = self._matrix.hessian(self._weights), self._diagonal
        plain, damping = (diagonal, np.empty((0, len(diagonal)))), LEAST_SHIFT * diagonal
        cg = cg_solver(hessian, plain, penalty, self.x, self.gradient, diagonal, damping)
        cg.ratio = self._ratio
        y, steps = cg.solve(forcing, kkt * (1 - LEAST_GAIN) ** typical, MOST_STEPS, self._clock)

        self.gradient = cg.gradient() - damping * (y - self.x)
        self.x, self.residual, self._ratio = y, self.residual - hessian.predictor_change, cg.ratio
        if self._matrix.tally.coarse:  # the errors of earlier stages would outgrow a falling gamma
            self.gradient = -self._matrix.tdot(self.residual)
        value, reached, residual, nonzeros = penalty.measure(self.x, self.gradient)
        value += 0.5 * dot(self.residual, self.residual)
        self._stopping.log(value, reached, residual, nonzeros, steps)
        enough = steps < MOST_STEPS and (steps > 0 or reached <= kkt) and math.isfinite(reached)
        return Status.CONVERGED if enough else Status.PRECISION_LIMIT

    def cancellation(self, fall: float) -> float:
        return 1.0  # the residual is never found by subtracting from b
