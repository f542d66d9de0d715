"""Basis pursuit by a sequence of LASSO problems, each solved no better than the next one needs.

Every LASSO residual is a point of the dual problem, and so bounds the least norm from below.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmap._engine.stopping import COARSE_ROUNDING
from tmap._matrix.matrix import Matrix
from tmap._penalties.penalty import Penalty
from tmap._results.result import Status
from tmap._runtime.native import dot
from tmap._runtime.types import Vector
from tmap._solver.iterate import STALLS
from tmap._solver.stages import Stages

FIRST, FALL = 0.4, 0.2  # of gamma: from its largest, and from one stage to the next
LOOSE = 0.1  # the kkt of a stage whose gamma is far from the last
TIGHTER = 0.1  # from one stage to the next, at one gamma
SHARE = 0.3  # of a change between two stages, to which the next is solved
FINAL = 0.5  # the least kkt of a stage, as a share of the tolerance
SMALLEST = 1e-14  # gamma, as a share of the largest
COARSE_RESTART = 1e-3  # the same, from which the engine goes on in float32
# A misfit may be the least there is if it keeps this share as gamma falls, and if the columns see
# this little of it, beside what they see of b.
LEVEL, UNSEEN = 0.99, 1e-3
MOST_STAGES = 200
PENALTY = 10.0  # on excess misfit, in multipliers. Anything over the solution's own is exact.


def length(v: Vector) -> float:
    return math.sqrt(dot(v, v))


class Stage(NamedTuple):
    """The LASSO for b plus the `carried` share of the last residual."""

    gamma: float
    carried: float
    kkt: float


class Certificate(NamedTuple):
    norm: float  # of x
    bound: float  # on the least norm
    excess: float  # of the misfit over sigma
    unit: float  # of that
    multiplier: float = 0.0  # the dual point's length: the norm saved by a unit of misfit

    @property
    def error(self) -> float:
        return max((self.norm - self.bound) / (self.norm or 1.0), self.excess / self.unit)

    @property
    def merit(self) -> float:
        return self.norm + PENALTY * self.multiplier * self.excess


class Incumbent:
    """The best x so far, and the dual point with the highest bound, which may be another stage's.

    Of two x that miss the tolerance, the better has the lower exact penalty function. Their
    certificates would not do, as a poor bound makes a feasible x look worse than it is.
    """

    def __init__(self, x: Vector, dual: Vector, certificate: Certificate, tol: float) -> None:
        self.x, self.dual, self.certificate, self._tol = x, dual, certificate, tol

    @property
    def is_solution(self) -> bool:
        return self.certificate.error <= self._tol

    def offer(self, x: Vector, dual: Vector, found: Certificate) -> None:
        old = self.certificate
        if old.bound < found.bound < math.inf:
            self.dual, old = dual, old._replace(bound=found.bound, multiplier=found.multiplier)
        new = old._replace(norm=found.norm, excess=found.excess)
        better = new.error <= self._tol or (new.merit <= old.merit and old.error > self._tol)
        self.x, self.certificate = (x.copy(), new) if better else (self.x, old)


class Schedule(ABC):
    unit: float  # against which an excess misfit is measured
    first_kkt: float

    @abstractmethod
    def after(self, stage: Stage, residual: float, misfit: float) -> Stage:
        """From the lengths of the stage's residual, and of that for b itself."""


class Multipliers(Schedule):
    """The method of multipliers, for no misfit.

    Adding the residual back to b undoes the shrinkage, so the answer is exact at any gamma that
    finds its support. gamma falls only while the dual point moves by more than its own error.
    """

    first_kkt = 1.0

    def __init__(self, size: float) -> None:
        self.unit, self._error = size, 0.0

    def after(self, stage: Stage, residual: float, misfit: float) -> Stage:
        change = misfit / (residual or 1.0)
        settled, self._error = change < 2 * self._error, stage.kkt
        if settled:
            return Stage(stage.gamma, 1.0, TIGHTER * stage.kkt)
        return Stage(FALL * stage.gamma, FALL, min(self.first_kkt, SHARE * change))


class Secants(Schedule):
    """Finds the gamma whose misfit is sigma. On one support their squares are linearly related."""

    first_kkt = LOOSE

    def __init__(self, size: float, top: float, sigma: float) -> None:
        self._sigma, self._top, self._last = sigma, top, (1.0, (size / sigma) ** 2)
        self._slope = math.inf
        self.unit = min(sigma, size - sigma)  # the norm follows the second, where that is small

    def after(self, stage: Stage, residual: float, misfit: float) -> Stage:
        level, squares = (stage.gamma / self._top) ** 2, (misfit / self._sigma) ** 2
        run, rise = level - self._last[0], squares - self._last[1]
        if abs(run) > 3 * stage.kkt * level and rise / run > 0:
            self._slope = rise / run
        self._last = level, squares
        wanted = level + (1 - squares) / min(self._slope, squares / level or math.inf)
        factor = math.sqrt(min(max(wanted / level, FALL**2), 1 / FALL, 0.5 + 0.5 / level))
        return Stage(factor * stage.gamma, 0.0, min(LOOSE, SHARE * max(abs(1 - factor), stage.kkt)))


class Pursuit:
    """`penalty` is the norm to minimise, and `top` the gamma from which x is zero."""

    def __init__(
        self, matrix: Matrix, penalty: Penalty, b: Vector, sigma: float, top: float, tol: float
    ) -> None:
        self._matrix, self._zero = matrix, np.zeros(matrix.n)
        self._penalty, self._b, self._sigma, self._top, self._tol = penalty, b, sigma, top, tol
        self._size = size = length(b)
        # So small a sigma changes the least norm by less than the tolerance.
        exact = sigma <= 0.1 * min(tol, 1e-6) * size
        self._schedule = Multipliers(size) if exact else Secants(size, top, sigma)
        self._stage, self._last = Stage(FIRST * top, 0.0, self._schedule.first_kkt), (top, size)
        self._asked = False
        self.best = Incumbent(self._zero, b, self._certificate(self._zero, b, b, top), tol)

    def run(self, stages: Stages, is_hopeless: Callable[[float], bool], patience: int) -> Status:
        """Goes on from the last stage, and ends after so many that stall.

        `is_hopeless` says whether every misfit is longer than the one given.
        """
        allowed, least_error = self._sigma + self._tol * self._schedule.unit, math.inf
        for _ in range(MOST_STAGES):
            gamma, carried, kkt = stage = self._stage
            penalty = self._penalty.at(gamma)
            # No stage is asked for a kkt that float32 would hide.
            noise = self.is_coarse * COARSE_ROUNDING * stages.cancellation(self._top / gamma)
            status = stages.solve(penalty, carried, max(kkt, noise), kkt > self._tol)
            error, misfit = self._note(stages).error, length(stages.residual - stages.shift)
            stalled = status in STALLS or kkt < noise
            if error <= self._tol or (stalled and self.best.is_solution):
                return Status.CONVERGED
            if status not in (Status.CONVERGED, *STALLS):
                return status

            level = gamma < 0.5 * self._last[0] and misfit > max(LEVEL * self._last[1], allowed)
            level = level and gamma * self._size < UNSEEN * self._top * misfit
            if level and not self._asked and is_hopeless(allowed):
                return Status.INFEASIBLE
            self._asked, self._last = self._asked or level, (gamma, misfit)
            patience -= stalled and not error < 0.5 * least_error
            if not patience or gamma < SMALLEST * self._top:
                break
            least_error = min(least_error, error)
            after = self._schedule.after(stage, length(stages.residual), misfit)
            self._stage = after._replace(kkt=max(after.kkt, min(FINAL * self._tol, 0.5 * kkt)))
        return Status.PRECISION_LIMIT

    @property
    def is_coarse(self) -> bool:
        """Whether A computes in float32."""
        return bool(self._matrix.tally.coarse)

    def _note(self, stages: Stages) -> Certificate:
        """Offer their point as the best, and return its own certificate."""
        x, residual = stages.x, stages.residual
        # An entry of the gradient that was not read again is under gamma.
        dual_norm = max(self._dual_norm(stages.gradient), self._stage.gamma)
        found = self._certificate(x, residual - stages.shift, residual, dual_norm)
        self.best.offer(x, residual, found)
        return found

    def raise_gamma(self) -> None:
        """Before stages whose gradient comes from b - A x, in which float32 hides a small gamma."""
        if self._stage.gamma < COARSE_RESTART * self._top:
            self._stage = Stage(COARSE_RESTART * self._top, 0.0, TIGHTER * LOOSE)

    def verify(self) -> None:
        """Certify the best point by two fresh products, as recurrences drift."""
        x, dual = self.best.x, self.best.dual
        dual_norm = self._dual_norm(-self._matrix.tdot(dual)) or math.inf
        self.best.certificate = self._certificate(x, self._b - self._matrix.dot(x), dual, dual_norm)

    def _dual_norm(self, gradient: Vector) -> float:
        return self._penalty.gamma_max(self._zero, gradient)

    def _certificate(self, x: Vector, misfit: Vector, dual: Vector, norm: float) -> Certificate:
        bound = max(dot(self._b, dual) - self._sigma * length(dual), 0.0) / norm
        excess = max(length(misfit) - self._sigma, 0.0)
        size = self._penalty.change(self._zero, x)
        return Certificate(size, bound, excess, self._schedule.unit, length(dual) / norm)
