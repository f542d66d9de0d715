"""The Newton loop, for every smooth term and both methods."""

from __future__ import annotations

import math

import numpy as np

from tmap._core import Penalty
from tmap._options import Options
from tmap._published import Published
from tmap._result import REASONS, Iteration, Result, Status
from tmap._runtime import Clock
from tmap._step import Method, linesearch
from tmap._stopping import Stopping
from tmap._term import Term
from tmap._tuned import Tuned
from tmap._types import Vector
from tmap._working_set import Point, WorkingSet


class Solver:
    """Solves for one penalty after another, each from the last answer and with its caches."""

    def __init__(self, term: Term, x0: Vector, options: Options, clock: Clock) -> None:
        self._term, self._options, self._clock = term, options, clock
        tuned = options.method == "tuned"
        self.working_set = WorkingSet(term, x0, selective=tuned)
        self._tuned = Tuned(self.working_set, options.params, options.threads) if tuned else None

    def solve(self, penalty: Penalty, with_gap: bool) -> Result:
        term, working_set, clock = self._term, self.working_set, self._clock
        method: Method = self._tuned or Published(working_set, self._options.params)
        method.begin()
        point = working_set.begin(penalty)
        stopping = Stopping(self._options, term, clock, point)

        while (status := stopping.verdict(point)) is None or term.provisional:
            if status is not None or (term.provisional and stopping.stalled):
                point = working_set.check(point.x)  # no solve ends on an estimate
                continue
            if stopping.stalled:
                if not point.whole:
                    point = stopping.recheck(point, working_set.check(point.x))
                    continue
                if not method.try_harder():
                    status = term.explain_stall(_descent(point, working_set.penalty))
                    point = working_set.retreat(point)
                    break
                stopping.resume()
            goal = stopping.goal(point)
            if point.whole:
                point = working_set.choose(point, goal, method.keeps_zeros)
            goal = max(goal, working_set.enough)

            for step in method.steps(point, goal, clock):
                if move := linesearch(term, point.x, step, method.constants.beta, clock):
                    break
            else:
                stopping.give_up()
                continue
            change = move.loss_change + working_set.penalty.change(point.x, move.x)
            point = working_set.advance(move.x, goal, step.cost)
            working_set.note(point)
            method.observe(move, point)
            stopping.record(point, change, step, move.length)

        if not point.whole:
            point = working_set.check(point.x)
        if stopping.converged(point):
            status = Status.CONVERGED
        gap = None
        if with_gap and math.isfinite(point.kkt):
            gap = term.gap(penalty, working_set.x, working_set.gradient)
        return self._result(point, status, gap, stopping.finish(point))

    def _result(
        self, point: Point, status: Status, gap: float | None, history: tuple[Iteration, ...]
    ) -> Result:
        term, x = self._term, self.working_set.x
        finite = math.isfinite(point.kkt)
        name, reached, wanted = "kkt", point.kkt, self._options.tol
        if self._options.residual_tol is not None:
            name, reached, wanted = "residual", point.residual, self._options.residual_tol
        relation = "<=" if status is Status.CONVERGED else ">"
        return Result(
            x=x + 0.0,  # a copy, with no negative zeros
            intercept=term.intercept,
            fun=point.objective,
            status=status,
            message=f"{REASONS[status]} ({name} {reached:.2g} {relation} {wanted:.2g})",
            kkt=point.kkt if finite else math.inf,
            residual=point.residual if finite else math.inf,
            gap=gap,
            history=history,
            passes=term.passes,
            rounds=term.rounds,
        )


def _descent(point: Point, penalty: Penalty) -> Vector:
    """A feasible direction along which the gradient says that the objective falls."""
    return -np.asarray(penalty.least_slopes(point.x, point.gradient))
