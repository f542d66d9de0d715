"""Basis pursuit by a sequence of LASSO problems, each solved no better than the next one needs.

Every LASSO residual is a point of the dual problem, and so bounds the least norm from below.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmap._core import Penalty
from tmap._results.result import Status
from tmap._runtime.native import dot
from tmap._runtime.types import Vector
from tmap._solver.newton import Newton
from tmap._solver.stopping import STALLS
from tmap._terms.linear import LinearTerm

FALL = 0.2  # of gamma in one stage
LOOSE = 0.1  # the kkt of a stage whose support is sure to change
TIGHTER = 0.03  # the kkt of a stage, as a share of the error that it is to remove
FINAL = 0.5  # the least kkt of a stage, as a share of the tolerance
SMALLEST = 1e-14  # gamma, as a share of the largest
LEVEL = 0.99  # a misfit that keeps this share as gamma falls may be the least there is
MOST_STAGES = 200


def length(v: Vector) -> float:
    return math.sqrt(dot(v, v))


class Stage(NamedTuple):
    """The LASSO for b + shift."""

    gamma: float
    shift: Vector | None
    kkt: float


class Certificate(NamedTuple):
    norm: float  # of x
    bound: float  # on the least norm
    excess: float  # of the misfit over sigma
    unit: float  # of that

    @property
    def error(self) -> float:
        return max(abs(self.norm - self.bound) / (self.norm or 1.0), self.excess / self.unit)


class Schedule(ABC):
    unit: float  # against which an excess misfit is measured

    @abstractmethod
    def after(self, stage: Stage, residual: Vector, misfit: float) -> Stage:
        """`residual` is that of the stage, and `misfit` the length of that for b itself."""


class Multipliers(Schedule):
    """For no misfit: the method of multipliers. Adding the residual back to b undoes the
    shrinkage, so the answer is exact at any gamma that finds its support."""

    def __init__(self, size: float) -> None:
        self.unit, self._noise = size, 0.0

    def after(self, stage: Stage, residual: Vector, misfit: float) -> Stage:
        change = misfit / (length(residual) or 1.0)  # of the dual point
        explained, self._noise = change < 2 * self._noise, stage.kkt
        if explained:
            return Stage(stage.gamma, residual, TIGHTER * stage.kkt)
        return Stage(FALL * stage.gamma, FALL * residual, min(LOOSE, 0.3 * change))


class Secants(Schedule):
    """Finds the gamma whose misfit is sigma. On one support their squares are linearly related."""

    def __init__(self, size: float, top: float, sigma: float) -> None:
        self.unit, self._top, self._last = sigma, top, (1.0, (size / sigma) ** 2)
        self._slope = math.inf

    def after(self, stage: Stage, residual: Vector, misfit: float) -> Stage:
        level, squares = (stage.gamma / self._top) ** 2, (misfit / self.unit) ** 2
        run, rise = level - self._last[0], squares - self._last[1]
        if abs(run) > 3 * stage.kkt * level and rise / run > 0:
            self._slope = rise / run
        self._last = level, squares
        wanted = level + (1 - squares) / min(self._slope, squares / level or math.inf)
        factor = math.sqrt(min(max(wanted / level, FALL**2), 1 / FALL, 0.5 + 0.5 / level))
        return Stage(factor * stage.gamma, None, min(LOOSE, abs(1 - factor) * LOOSE))


class Pursuit:
    """`term` is least squares on b, and `penalty` the norm to minimise."""

    def __init__(
        self, newton: Newton, term: LinearTerm, penalty: Penalty, b: Vector, sigma: float
    ) -> None:
        self._newton, self._term, self._penalty = newton, term, penalty
        self._b, self._sigma = b, sigma

    def run(
        self, top: float, tol: float, is_hopeless: Callable[[float], bool]
    ) -> tuple[Certificate, Status]:
        """From `gamma_max`. `is_hopeless` says whether every misfit is longer than the one given."""
        size, sigma = length(self._b), self._sigma
        # So small a sigma changes the least norm by less than the tolerance.
        exact = sigma <= 0.1 * min(tol, 1e-6) * size
        schedule = Multipliers(size) if exact else Secants(size, top, sigma)
        stage, stalls, asked = Stage(FALL * top, None, LOOSE), 0, False
        bound, last_gamma, last_misfit, least_error = 0.0, top, size, math.inf
        for _ in range(MOST_STAGES):
            status = self._solve(stage)
            residual = -self._term.slopes
            misfit = length(residual if stage.shift is None else residual - stage.shift)
            norm, own_bound = self._norm_and_bound(stage.gamma, residual)
            bound = max(bound, own_bound)
            found = Certificate(norm, bound, max(misfit - sigma, 0.0), schedule.unit)
            if found.error <= tol:
                return found, Status.CONVERGED
            if status not in (Status.CONVERGED, *STALLS):
                return found, status

            allowed = sigma + tol * schedule.unit
            level = stage.gamma < 0.5 * last_gamma and misfit > max(LEVEL * last_misfit, allowed)
            if level and not asked and is_hopeless(allowed):
                return found, Status.INFEASIBLE
            asked |= level
            stalls += status in STALLS and not found.error < 0.5 * least_error
            if stalls > 3 or stage.gamma < SMALLEST * top:
                break
            last_gamma, last_misfit, least_error = stage.gamma, misfit, min(least_error, found.error)
            least_kkt = min(FINAL * tol, 0.5 * stage.kkt)
            stage = schedule.after(stage, residual, misfit)
            stage = stage._replace(kkt=max(stage.kkt, least_kkt))
        return found, Status.PRECISION_LIMIT

    def _solve(self, stage: Stage) -> Status:
        working_set = self._newton.working_set
        penalty = self._penalty.like(stage.gamma, self._penalty.table, stage.gamma)
        point = working_set.begin(penalty)
        if stage.shift is not None:
            self._term.move_offset(-stage.shift)
            point = working_set.check(point.x)
        return self._newton.run(point, stage.kkt)[1]

    def _norm_and_bound(self, gamma: float, residual: Vector) -> tuple[float, float]:
        x, gradient = self._newton.working_set.x, self._newton.working_set.gradient
        # An entry of the gradient that was not read again is under gamma.
        dual_norm = max(self._penalty.gamma_that_holds(np.zeros(len(x)), gradient), gamma)
        bound = (dot(self._b, residual) - self._sigma * length(residual)) / dual_norm
        return self._penalty.change(np.zeros(len(x)), x), bound
