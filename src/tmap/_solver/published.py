"""Algorithm 1 of Wu and Xie with the paper's parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tmap._core import Penalty
from tmap._input.options import Constants, Params
from tmap._runtime.native import Clock
from tmap._solver.step import Method, ProjectedStep, Step
from tmap._solver.working_set import Point, WorkingSet

LASSO = Constants(c=0.1, delta=0.7, zeta=0.2)
# The paper does not say how well to solve each stage of continuation.
STAGE_KKT = 0.1
MAX_STAGES = 30


class Published(Method):
    selective = False

    def __init__(self, working_set: WorkingSet, params: Params | None) -> None:
        self._working_set = working_set
        self.constants = (LASSO if working_set.term.quadratic else Constants()).updated(params)
        self._metric = np.ones(working_set.term.size)
        self._stage: Penalty | None = None
        self._stages_left = MAX_STAGES

    def steps(self, point: Point, goal: float, clock: Clock) -> Iterator[Step]:
        curvature = self._working_set.term.curvature(precise=True)
        penalty = self._stage_penalty(point)
        yield ProjectedStep(point, penalty, curvature, self._metric, self.constants, clock)

    def _stage_penalty(self, point: Point) -> Penalty:
        """Adaptive continuation: each stage's gamma is zeta times the largest gradient entry."""
        final, stage = self._working_set.penalty, self._stage
        if stage is not None and stage.measure(point.x, point.gradient)[1] > STAGE_KKT:
            return stage
        largest = min(final.gamma * (1 + point.kkt), stage.gamma if stage else math.inf)
        gamma = self.constants.zeta * largest
        if gamma <= final.gamma or not self._stages_left:
            self._stage, self._stages_left = None, 0
            return final
        self._stage, self._stages_left = Penalty(gamma, final.table, gamma), self._stages_left - 1
        return self._stage

    def try_harder(self) -> bool:
        staged, self._stage, self._stages_left = self._stage is not None, None, 0
        return staged
