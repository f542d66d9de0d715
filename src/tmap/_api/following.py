"""Shares the points of a path between a compiled follower and the Newton loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tmap._api.problem import Problem, Solve
from tmap._api.separable import Separable
from tmap._path.follower import Follower
from tmap._results.points import Points
from tmap._results.result import Result
from tmap._runtime import cost as _cost
from tmap._runtime.types import Vector

Report = Callable[[Points, Result | None], object]
"""Is shown each batch of points, with its result if the Newton loop made one; True ends a path."""


def solve_point(problem: Problem, gamma: float, l2: float) -> tuple[Result, bool]:
    result = problem.solve(gamma, l2, in_full=False)
    return result, result.success


def whole_path(
    problem: Problem | Separable,
    gammas: Vector,
    l2s: Vector,
    report: Report,
    solve: Solve = solve_point,
    singly: bool = False,
) -> Points:
    """For one part after another. If the path is ended, the later parts go as far, unwatched."""
    paths, end = [], len(gammas)
    for part in problem.parts():
        batches = []
        for batch, result in follow(part, gammas[:end], l2s[:end], solve, singly):
            batches.append(batch)
            if report(batch, result):
                problem.options.callback, problem.options.interrupted = None, False
                break
        paths.append(Points.joined(batches))
        end = len(paths[-1].sizes)
    return Points.side_by_side([path.between(0, end) for path in paths])


def follow(
    problem: Problem, gammas: Vector, l2s: Vector, solve: Solve = solve_point, singly: bool = False
) -> Iterator[tuple[Points, Result | None]]:
    """The points for descending gammas, in batches; with its result, if the Newton loop made one.

    That takes each point at which a follower falls short, and twice as many if it happens again.
    """
    route, done, pause, next_pause = problem.route, 0, 0, 1
    on_summary = route is not None and route.summary_pays(len(gammas))
    least_fall = 0.0 if route is None or on_summary else _cost.least_fall(problem.term.pass_cost)
    while done < len(gammas):
        start = problem.foothold() if route is not None and pause <= 0 else None
        if route is not None and start is not None and not problem.clock.expired():
            top = max(start.gamma, gammas[done])
            count = _within_reach(top, gammas[done:], least_fall)
            if count:
                follower = route.follower(on_summary, start.penalty, problem.options)
                end, last = done + count, None
                if follower.start(start.x, start.intercepts, top, gammas[done]):
                    for last in _batches(follower, gammas[done:end], l2s[done:end], singly):
                        done += len(last.sizes)
                        intercepts = route.loss.family.reported(last.intercepts)
                        yield last._replace(intercepts=intercepts), None
                del follower  # and its Gram matrix
                if last is not None:
                    problem.resume_from(last.at(len(last.sizes) - 1, problem.shape))
                if done == len(gammas):
                    return problem.look_for_separation(l2s[-1])
                if done < end:
                    on_summary, pause, next_pause = False, next_pause, 2 * next_pause
        result, good = solve(problem, gammas[done], l2s[done])
        yield Points.one(result.x, result.intercept, result.kkt, result.nit, good), result
        done, pause = done + 1, pause - 1


def _within_reach(top: float, gammas: Vector, least_fall: float) -> int:
    """How many of the gammas follow on from `top` without a leap."""
    near = gammas > least_fall * np.concatenate([[top], gammas[:-1]])
    return len(near) if near.all() else int(near.argmin())


def _batches(follower: Follower, gammas: Vector, l2s: Vector, singly: bool) -> Iterator[Points]:
    size = 1 if singly else len(gammas)
    gammas, l2s = np.ascontiguousarray(gammas), np.ascontiguousarray(l2s)
    for first in range(0, len(gammas), size):
        sizes, indices, values, intercepts, kkt, nit = follower.follow(
            gammas[first:], l2s[first:], size
        )
        if len(sizes):
            yield Points(sizes, indices, values, intercepts, kkt, nit, np.ones(len(sizes), bool))
        if len(sizes) < size:
            return
