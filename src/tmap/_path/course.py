"""What a follower needs of a linear model in memory, and the choice of follower."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tmap._core import Penalty
from tmap._families.loss import Loss
from tmap._input.options import Options
from tmap._matrix.design import Design
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import Moments, weighted_moments
from tmap._path.follower import Follower, GramSurface, data_surface, members_for
from tmap._path.summary import Summary
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Vector


def can_follow(matrix: Matrix, options: Options) -> bool:
    """A follower stops by kkt, has no parameters, and keeps no record of its iterations."""
    stored = matrix.unshifted()[0]
    in_strips = stored.in_strips or stored.worth_packing(1)
    settings = options.residual_tol, options.params, options.callback
    return in_strips and options.method == "tuned" and all(given is None for given in settings)


@dataclass
class Course:
    """All but the targets, so that several of them can share it."""

    matrix: Matrix
    weights: Vector
    centred: bool
    clock: Clock

    @remembered
    def moments(self) -> Moments:
        return weighted_moments(self.matrix, self.weights)

    @remembered
    def summary(self) -> Summary:
        return Summary(self.matrix, self.weights, self.centred, self.clock)

    def summary_pays(self, passes: int) -> bool:
        return self.matrix.unshifted()[0].summary_pays(passes)

    def on_data(
        self, loss: Loss, offset: Vector | None, penalty: Penalty, options: Options
    ) -> Follower:
        """`penalty` is for a gamma and an l2 of one."""
        stored, shifts = self.matrix.unshifted()
        means, variances = self.moments
        spreads = np.sqrt(variances)
        members = members_for(penalty, loss.classes, self.centred, means, spreads, shifts)
        surface = data_surface(members, Design(stored), loss, offset)
        limit = _cost.gram_limit(stored.packing_budget)
        return Follower(surface, stored, limit, options, self.clock)

    def on_summary(self, penalty: Penalty, options: Options) -> tuple[Follower, GramSurface]:
        """The surface is yet to be given a target."""
        summary = self.summary
        spreads, size = np.sqrt(summary.gram.diagonal() / summary.weight), len(summary.gram)
        members = members_for(penalty, 1, self.centred, summary.means, spreads, np.zeros(size))
        surface = GramSurface(members, summary)
        return Follower(surface, None, size + 1, options, self.clock), surface


@dataclass
class Route:
    """A course with its target."""

    course: Course
    loss: Loss
    targets: Vector
    offset: Vector | None
    sharers: int  # of the course

    def summary_pays(self, points: int) -> bool:
        single = self.loss.family.quadratic and self.loss.classes == 1
        return single and self.course.summary_pays(points * self.sharers)

    def follower(self, on_summary: bool, penalty: Penalty, options: Options) -> Follower:
        if not on_summary:
            return self.course.on_data(self.loss, self.offset, penalty, options)
        follower, surface = self.course.on_summary(penalty, options)
        targets = self.targets - (0.0 if self.offset is None else self.offset)
        surface.aim_at(*(part[0] for part in self.course.summary.at_zero(targets[:, None])))
        return follower
