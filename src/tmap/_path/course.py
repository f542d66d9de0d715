"""What a follower needs of a linear model in memory, and the choice of follower."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmap._core import Penalty
from tmap._families.family import Family
from tmap._families.loss import Loss
from tmap._input.options import Options
from tmap._matrix.design import Design
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import Moments, weighted_moments
from tmap._path.follower import DataSurface, Follower, GramSurface, Members
from tmap._path.summary import Summary
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector


def can_follow(matrix: Matrix, family: Family, options: Options) -> bool:
    """A follower stops by kkt, has no parameters, and keeps no record of its iterations."""
    stored = matrix.unshifted()[0]
    in_strips = (stored.in_strips or stored.worth_packing(1)) and not family.rows_are_coupled
    settings = options.residual_tol, options.params, options.callback
    return in_strips and options.method == "tuned" and all(given is None for given in settings)


@dataclass
class Course:
    matrix: Matrix
    loss: Loss
    targets: Vector
    weights: Vector
    offset: Vector | None
    centred: bool
    known_moments: Moments | None

    def summary_pays(self, points: int) -> bool:
        return self.loss.family.quadratic and self.matrix.unshifted()[0].summary_pays(points)

    @cached_property
    def _moments(self) -> Moments:
        return self.known_moments or weighted_moments(self.matrix, self.weights)

    def on_data(self, penalty: Penalty, options: Options, clock: Clock) -> Follower:
        """`penalty` is for a gamma and an l2 of one."""
        stored, shifts = self.matrix.unshifted()
        means, variances = self._moments
        members = Members(
            penalty, self.loss.classes, self.centred, means, np.sqrt(variances), shifts
        )
        surface = DataSurface(members, Design(stored), self.loss, self.offset)
        return Follower(surface, stored, _cost.gram_limit(stored.packing_budget), options, clock)

    def on_summary(self, penalty: Penalty, options: Options, clock: Clock) -> Follower:
        summary = Summary(self.matrix, self.weights, self.centred, clock)
        follower, surface = summary_follower(summary, penalty, self.centred, options, clock)
        targets = self.targets - (0.0 if self.offset is None else self.offset)
        surface.aim_at(*(part[0] for part in summary.at_zero(targets[:, None])))
        return follower


def summary_follower(
    summary: Summary, penalty: Penalty, centred: bool, options: Options, clock: Clock
) -> tuple[Follower, GramSurface]:
    """The surface is yet to be given a target."""
    spreads, size = np.sqrt(summary.gram.diagonal() / summary.weight), len(summary.gram)
    members = Members(penalty, 1, centred, summary.means, spreads, np.zeros(size))
    surface = GramSurface(members, summary)
    return Follower(surface, None, size + 1, options, clock), surface
