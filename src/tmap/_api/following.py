"""Follows a path by prediction, and gives a solve of its own to any point that needs one."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import ROUNDING_KKT, Problem, Solve, is_at_rounding_level
from tmap._engine.path import Path
from tmap._engine.smooth import SmoothTerm
from tmap._engine.stopping import Stopping
from tmap._penalties.penalty import Penalty
from tmap._results.points import Points
from tmap._results.result import Result, Status
from tmap._runtime import cost as _cost
from tmap._runtime.types import Vector

MARGIN = 10.0  # over the rounding error at one point, for that at the later ones
# A coefficient times its column's spread. Past this a path may be running off, unchecked.
FARTHEST = 30.0
LIMITS = (Status.MAX_ITER, Status.MAX_TIME, Status.CALLBACK)

Report = Callable[[Points, Result | None, int], object]
"""Is shown each batch of points, its result if it had a solve, and its first point's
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


class Ahead(NamedTuple):
    """The points that are still to come, and what is wanted of them."""

    gammas: Vector
    l2s: Vector
    singly: bool
    least: float  # the loss of a perfect fit; NaN unless objectives are wanted
    null: float  # the loss at zero

    @property
    def is_valued(self) -> bool:
        return not math.isnan(self.least)

    def batch(self, path: Path, first: int, end: int) -> Points:
        gammas, l2s = (np.ascontiguousarray(own[first:end]) for own in (self.gammas, self.l2s))
        *found, (losses, penalties) = path.follow(gammas, l2s, 1 if self.singly else len(gammas))
        count, least = len(losses), self.least
        outcomes = np.ones(count, bool), np.full(count, Status.CONVERGED)
        values = losses + penalties, losses - least, np.full(count, self.null - least)
        return Points._make([*found, *outcomes, *values])


def solve_point(problem: Problem, gamma: float, l2: float) -> tuple[Result, bool]:
    result = problem.solve(gamma, l2, in_full=False)
    return result, result.success


def full_path(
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
    """The points for descending gammas, in batches; with its result, if it had a solve.

    A solve takes each point at which prediction stalls, and twice as many if that happens again.
    """
    term, done, pause, next_pause = problem.term, 0, 0, 1
    least = term.least if valued else math.nan
    null = problem.null_loss() if valued and term.has_deviance else math.nan
    predicts = problem.options.stops_by_kkt and len(gammas) > 2
    on_gram = problem.on_full_gram(len(gammas)) if predicts and problem.on_full_gram else None
    limit = Limit()
    while done < len(gammas):
        if predicts and pause <= 0:
            ahead = Ahead(gammas[done:], l2s[done:], singly, least, null)
            count, stalled = yield from _predicted(problem, on_gram, limit, ahead)
            if (done := done + count) == len(gammas):
                return problem.look_for_separation(gammas[-1], l2s[done - 1])
            if stalled:
                on_gram, pause, next_pause = None, next_pause, 2 * next_pause
        spent = problem.spent
        result, good = solve(problem, gammas[done], l2s[done])
        point = Points.one(result, good, problem.last_loss() - least, null - least)
        yield point._replace(nit=point.nit + spent), result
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


def _predicted(
    problem: Problem, smooth: SmoothTerm | None, limit: Limit, ahead: Ahead
) -> Generator[tuple[Points, None], None, tuple[int, bool]]:
    """As many points as prediction reaches. Returns their count, and whether it then stalled."""
    term, observer = problem.term, problem.options.observer
    if (start := problem.path_start()) is None or problem.clock.expired():
        return 0, False
    top, penalty = max(start[0], ahead.gammas[0]), start[1]
    end = _within_reach(top, ahead.gammas, 0.0 if smooth else _cost.least_fall(term.pass_cost))
    if not end or (path := _path(problem, smooth, penalty, limit, ahead.is_valued)) is None:
        return 0, False

    point, done = problem.solver().iterate.start_point(), 0
    x = point[0]
    has_started = path.start(penalty, top, ahead.gammas[0], *point)
    while has_started and done < end and path.outcome == Status.CONVERGED:
        if len((batch := ahead.batch(path, done, end)).sizes):
            done, x = done + len(batch.sizes), batch.at(len(batch.sizes) - 1, problem.shape)
            batch = batch._replace(intercepts=term.reported(batch.intercepts))
            # A callback that ends a point is heeded once that point too has been yielded.
            observer.interrupted &= path.outcome != Status.CALLBACK
            yield limit.judged(batch, problem.options.tol), None
    observer.interrupted |= path.outcome == Status.CALLBACK
    if path.outcome in LIMITS:
        problem.resume_from(path.newton.x(), path.newton.stopping.iterations)
        return done, False
    problem.resume_from(x)
    return done, done < end


def _path(
    problem: Problem, smooth: SmoothTerm | None, penalty: Penalty, limit: Limit, valued: bool
) -> Path | None:
    term, flats, may_run_off = problem.term, problem.flats, problem.may_run_off
    smooth = smooth or term.compiled()
    if smooth is None and (may_run_off or not term.prediction_pays):
        return None
    newton = problem.solver().iterate.engine(smooth, penalty)
    newton.stopping = Stopping(problem.options, problem.clock, history=False)
    path = Path(newton, term.classes, valued)
    path.allow(limit.noise, ROUNDING_KKT)
    if may_run_off:
        path.stay_within(FARTHEST, problem.perfect_loss if problem.may_level_off else -math.inf)
    path.hold_flats(flats.blind, flats.spanned)
    return path


def _within_reach(top: float, gammas: Vector, least_fall: float) -> int:
    """How many of the gammas follow on from `top` without a leap."""
    near = gammas > least_fall * np.concatenate([[top], gammas[:-1]])
    return len(near) if near.all() else int(near.argmin())
