"""Meinshausen's relaxed lasso: the features that a gamma selects, fitted with less penalty."""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

import numpy as np

from tmap._api.following import Report, full_path
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._results.points import Points
from tmap._results.result import Status
from tmap._runtime.types import Indices, Vector

RELAXATIONS = np.array([1.0, 0.75, 0.5, 0.25, 0.0])  # shares of the penalty, as in glmnet
NO_FIT = -1


class Relaxed(NamedTuple):
    points: Points
    places: Indices  # among them, by gamma and relaxation
    reached: int  # the count of gammas before max_time ran out

    def statuses(self) -> list[Status]:
        """A status for each gamma: that of a relaxed fit which fell short, if one did."""
        own = np.where(self.places == NO_FIT, Status.CONVERGED, self.points.statuses[self.places])
        own[self.reached :] = Status.MAX_TIME
        return [Status(status) for status in own.max(axis=1)]


def relaxed(
    problem: Problem | PerTargetProblem, points: Points, gammas: Vector, l2s: Vector, report: Report
) -> Relaxed:
    """Refit each support with less penalty. Points that share a support make one short path.

    With no penalty a fit may not exist. The larger supports that follow are then not tried.
    """
    batches, count, shares = [points], len(gammas), RELAXATIONS[1:]
    places = np.full((count, len(RELAXATIONS)), NO_FIT)
    places[:, 0] = np.arange(count)
    supports = [np.sort(own).tobytes() for own in np.split(points.indices, points.sizes.cumsum())]
    for support, members in groupby(range(count), supports.__getitem__):
        run = np.array(list(members))
        if not support:
            places[run] = run[:, None]
            continue
        if problem.clock.expired():
            return Relaxed(Points.joined(batches), places, run[0])
        wanted = np.stack([np.outer(gammas[run], shares), np.outer(l2s[run], shares)], axis=-1)
        distinct, order = np.unique(-wanted.reshape(-1, 2), axis=0, return_inverse=True)
        confined = problem.confined(points.at(run[0], problem.shape))
        lower_gammas, lower_l2s = np.abs(distinct.T)
        batches.append(found := full_path(confined, lower_gammas, lower_l2s, report))
        places[run, 1 : 1 + len(shares)] = count + order.reshape(len(run), -1)
        count += len(found.sizes)
        if not (shares[-1] or found.success[-1] or found.statuses[-1] == Status.MAX_TIME):
            places[run, -1], shares = NO_FIT, shares[:-1]
    return Relaxed(Points.joined(batches), places, len(gammas))
