"""Shares the points of a path between a compiled follower and the Newton loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import ROUNDING_KKT, Problem, Solve, is_at_rounding_level
from tmap._core import Penalty
from tmap._path.course import Route
from tmap._path.follower import Follower
from tmap._results.points import Points
from tmap._results.result import Result, Status
from tmap._runtime import cost as _cost
from tmap._runtime.types import Vector

MARGIN = 10.0  # over the rounding error at one point, for that at the later ones
# A coefficient times its column's spread. Past this a follower may be running off, unchecked.
FARTHEST = 30.0

Report = Callable[[Points, Result | None, int], object]
"""Is shown each batch of points, its result if the Newton loop made one, and its first point's
place. True ends a path."""


class Limit(NamedTuple):
    """Once floating point has put the tolerance out of reach, the later points do not chase it."""

    noise: float = 0.0  # the violation to accept, which is gamma times kkt
    good: bool = False  # whether a point at this limit is good enough

    def judged(self, points: Points, tol: float) -> Points:
        if not self.noise:
            return points
        met = points.kkt <= tol
        statuses = np.where(met, Status.CONVERGED, Status.PRECISION_LIMIT)
        return points._replace(success=met | self.good, statuses=statuses)


def solve_point(problem: Problem, gamma: float, l2: float) -> tuple[Result, bool]:
    result = problem.solve(gamma, l2, in_full=False)
    return result, result.success


def whole_path(
    problem: Problem | PerTargetProblem,
    gammas: Vector,
    l2s: Vector,
    report: Report,
    solve: Solve = solve_point,
    singly: bool = False,
    valued: bool = False,
    most: int | None = None,
) -> Points:
    """For one part after another. If the path is ended, the later parts go as far, unwatched.

    Only `valued` points have objectives and deviances. None has more features than `most`.
    """
    paths, end, singly = [], len(gammas), singly or most is not None
    shape = problem.shape if problem.n_parts == 1 else problem.shape[:1]
    for target in range(problem.n_parts):
        batches, done, part = [], 0, problem.part_in_time(target)
        found: Iterable[tuple[Points, Result | None]]
        if isinstance(part, Result):
            found = [(Points.one(part, False, part.fun, part.fun).repeated(end or 1), part)]
        else:
            found = follow(part, gammas[: end or 1], l2s, solve, singly, valued)
        for batch, result in found:
            batches.append(batch.within(most, shape))
            if not len(batches[-1].sizes):
                break
            first, done = done, done + len(batch.sizes)
            if report(batch, result, first):
                observer = problem.options.observer
                observer.callback, observer.interrupted = None, False
                break
        paths.append(Points.joined(batches))
        end = min(end, done)
    return Points.side_by_side([path.between(0, end) for path in paths]).within(most, problem.shape)


def follow(
    problem: Problem, gammas: Vector, l2s: Vector, solve: Solve, singly: bool, valued: bool
) -> Iterator[tuple[Points, Result | None]]:
    """The points for descending gammas, in batches; with its result, if the Newton loop made one.

    That takes each point at which a follower falls short, and twice as many if it happens again.
    """
    route, done, pause, next_pause = problem.route, 0, 0, 1
    least, null = (problem.term.least, problem.null_loss()) if valued else (math.nan, math.nan)
    on_summary = route is not None and route.summary_pays(len(gammas))
    least_fall = 0.0 if route is None or on_summary else _cost.least_fall(problem.term.pass_cost)
    limit = Limit()
    while done < len(gammas):
        start = problem.foothold() if route is not None and pause <= 0 else None
        if route is not None and start is not None and not problem.clock.expired():
            top = max(start.gamma, gammas[done])
            count = _within_reach(top, gammas[done:], least_fall)
            if count:
                follower = _follower(problem, route, on_summary, start.penalty, limit)
                end, last = done + count, None
                if valued:
                    follower.keep_values()
                if follower.start(start.x, start.intercepts, top, gammas[done]):
                    for batch in _batches(
                        follower, gammas[done:end], l2s[done:end], singly, least, null
                    ):
                        done += len(batch.sizes)
                        intercepts = route.loss.family.reported(batch.intercepts)
                        last = batch._replace(intercepts=intercepts)
                        last = limit.judged(last, problem.options.tol)
                        yield last, None
                del follower  # and its Gram matrix
                if last is not None:
                    problem.resume_from(last.at(len(last.sizes) - 1, problem.shape))
                if done == len(gammas):
                    return problem.look_for_separation(gammas[-1], l2s[done - 1])
                if done < end:
                    on_summary, pause, next_pause = False, next_pause, 2 * next_pause
        result, good = solve(problem, gammas[done], l2s[done])
        point = Points.one(result, good, problem.last_loss() - least, null - least)
        yield point, result
        if is_at_rounding_level(result):
            limit = Limit(MARGIN * max(result.kkt * gammas[done], limit.noise), good)
            pause, next_pause = 1, 1
        done, pause = done + 1, pause - 1
        if done < len(gammas) and result.status is Status.MAX_TIME:
            # The rest keep this x. Even its kkt at each of them would cost more than a pass.
            unmeasured = replace(result, kkt=math.inf, history=())
            rest = Points.one(unmeasured, False, point.excess[0], null - least)
            rest = rest.repeated(len(gammas) - done)
            if valued:
                penalties = problem.penalty_values(result.x, gammas[done:], l2s[done:])
                rest = rest._replace(objectives=problem.last_loss() + penalties)
            yield rest, unmeasured
            return


def _follower(
    problem: Problem, route: Route, on_summary: bool, penalty: Penalty, limit: Limit
) -> Follower:
    follower = route.follower(on_summary, penalty, problem.options)
    follower.allow(limit.noise, ROUNDING_KKT)
    if problem.may_level_off:
        follower.stay_within(FARTHEST, problem.perfect_loss)
    if len(features := problem.flats.blind // route.loss.classes):
        follower.answer_for(float(np.abs(route.course.moments.means[features]).max()))
    if problem.flats.spanned is not None:
        follower.keep_shortest(problem.flats.spanned)
    return follower


def _within_reach(top: float, gammas: Vector, least_fall: float) -> int:
    """How many of the gammas follow on from `top` without a leap."""
    near = gammas > least_fall * np.concatenate([[top], gammas[:-1]])
    return len(near) if near.all() else int(near.argmin())


def _batches(
    follower: Follower, gammas: Vector, l2s: Vector, singly: bool, least: float, null: float
) -> Iterator[Points]:
    """The last two are losses: of a perfect fit, and at zero."""
    size = 1 if singly else len(gammas)
    gammas, l2s = np.ascontiguousarray(gammas), np.ascontiguousarray(l2s)
    for first in range(0, len(gammas), size):
        *found, (losses, penalties) = follower.follow(gammas[first:], l2s[first:], size)
        if count := len(losses):
            outcomes = np.ones(count, bool), np.full(count, Status.CONVERGED)
            values = losses + penalties, losses - least, np.full(count, null - least)
            yield Points._make([*found, *outcomes, *values])
        if count < size:
            return
