"""From a penalty to a result, by one run of the engine or several."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from tmap._engine.stopping import Stopping
from tmap._input.options import Options
from tmap._penalties.penalty import Penalty
from tmap._records.iteration import Iteration
from tmap._results.result import REASONS, Result, Status
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector
from tmap._solver.collinearity import hidden_gain
from tmap._solver.continuation import approach, sharpen
from tmap._solver.flats import Flats
from tmap._solver.iterate import STALLS, Crawling, Iterate
from tmap._solver.messages import explain
from tmap._solver.recession import Finding, Recession
from tmap._solver.units import USUAL_TOL, Units
from tmap._terms.term import Term

# By which kkt falls between two looks for a missing minimum, or for a hidden gain.
CLOSER = 0.01
STILL_FALLING = 0.9  # the share of the excess loss that a useful step leaves at most
PERFECT = 1e-14  # the share of its first excess loss at which a fit is as good as perfect
SMALL_GAMMA = "gamma may be too small for a column in large units: rescale it, or standardize"
# The iterations after which a run turns to a smoother f: at first, and once that has happened.
FIRST_PATIENCE, LATER_PATIENCE = 30, 10


class Solver:
    """Solves for one penalty after another, each from the last answer and with its caches."""

    def __init__(
        self, term: Term, x0: Vector, options: Options, clock: Clock, flats: Flats,
        recession: Recession,
    ) -> None:  # fmt: skip
        self._term, self._options, self._clock = term, options, clock
        self.iterate = Iterate(term, x0, options, clock)
        self._units, self._flats, self._recession = Units(options.tol), flats, recession
        self._is_tuned = not self.iterate.is_published
        self._patience = FIRST_PATIENCE if self._is_tuned else math.inf
        self._is_warm = self._is_tuned and term.convex and not term.quadratic and x0.any()

    def solve(self, penalty: Penalty, with_gap: bool, iterations: int = 0) -> Result:
        """So many `iterations` have been spent on it already."""
        term, iterate = self._term, self.iterate
        iterate.stopping = stopping = Stopping(self._options, self._clock)
        stopping.iterations = iterations
        penalty = self._flats.take_up(iterate, penalty, self._units)
        if self._is_warm:
            self._drop_a_poor_start(penalty)
        try:
            iterate.patience = self._patience
            status = self._attempt(penalty)
        except Crawling:
            iterate.patience, self._patience = math.inf, LATER_PATIENCE
            sharpen(iterate, term, penalty)
            status = self._attempt(penalty)

        kkt, residual, history = iterate.kkt, iterate.residual, stopping.records
        if not (finite := math.isfinite(kkt)):
            kkt = residual = math.inf
        if history and history[-1].kkt != kkt:  # it is to end with the whole problem's
            history[-1] = dataclasses.replace(history[-1], kkt=kkt, residual=residual)
        message = explain(status, kkt, residual, term, self._options)
        far_short = status is Status.PRECISION_LIMIT and USUAL_TOL < kkt < math.inf
        if far_short and penalty.gamma and term.convex and not term.coarse_source():
            message += f"; {SMALL_GAMMA}"
        if self._recession.known(penalty) and (caveat := self._recession.caveat()):
            message += f"; {caveat}"
        x = iterate.latest()
        gap = term.gap(penalty, x, iterate.gradient) if with_gap and finite else None
        return Result(
            x=x, intercept=term.intercept, fun=iterate.objective, status=status,
            message=message, kkt=kkt, residual=residual, gap=gap, history=tuple(history),
            passes=term.passes, rounds=term.rounds,
        )  # fmt: skip

    def so_far(self, history: tuple[Iteration, ...]) -> Result:
        """For a callback that was shown these iterations. The gap is yet to be measured."""
        term, last, status = self._term, history[-1], Status.CALLBACK
        return Result(
            x=self.iterate.latest(), intercept=term.intercept, fun=last.objective,
            status=status, message=REASONS[status], kkt=last.kkt, residual=last.residual,
            gap=math.nan, history=history, passes=term.passes, rounds=term.rounds,
        )  # fmt: skip

    def is_nearly_exact(self) -> bool:
        """Whether the last answer meets the tolerance once small l1 terms count as none."""
        iterate, penalty = self.iterate, self.iterate.penalty
        # The solve's own units widen to put a tight tolerance within reach; these must not.
        units = Units(USUAL_TOL).measured(iterate, penalty.at(0.0, unit=math.inf)).units
        assert units is not None
        slopes = np.abs(penalty.min_norm_subgradient(iterate.x, iterate.gradient))
        l1 = penalty.gamma * penalty.weights
        units = np.where(np.isfinite(units), np.maximum(units, l1), l1)
        return bool((slopes <= self._options.tol * units).all())

    def _drop_a_poor_start(self, penalty: Penalty) -> None:
        """If it is worse than zero: so far out, curvature is no guide."""
        iterate, zero, self._is_warm = self.iterate, np.zeros(self._term.size), False
        iterate.penalty = penalty
        if iterate.stopping.reached_limit() is None:
            is_far = not penalty.measure(iterate.x, iterate.gradient)[1] <= 1
            if is_far and -math.inf < next(iterate.changes([zero])) <= 0:
                iterate.jump(zero)

    def _attempt(self, penalty: Penalty) -> Status:
        self._damp(penalty, falling=not penalty.convex)
        is_free = penalty.has_unpenalised()
        if self._flats.any_found or (is_free and self._recession.is_possible(penalty)):
            self.iterate.take_care()  # the compiled form's steps could stray along a flat direction
        approach(self.iterate, self._term, penalty)
        if is_free:
            return self._shortened(penalty, self._settle(penalty))
        self.iterate.begin(penalty)
        return self.iterate.run()

    def _damp(self, penalty: Penalty, falling: bool) -> None:
        self.iterate.least_shift = self._flats.least_shift(penalty, self._options.tol, falling)

    def _settle(self, penalty: Penalty) -> Status:
        """Solve where some coordinates have no l1 term.

        Their units depend on the point, so the solve goes on until it meets the tolerance in the
        units of its own answer. They may also run off to infinity.
        """
        iterate, recession, least = self.iterate, self._recession, self._term.least
        if recession.known(penalty):
            return self._without_minimum(penalty)

        self._term.take_penalty(penalty)  # it measures within the penalty's bounds
        self._in_own_units(penalty)
        # Past the usual tolerance a receding step may be lost in rounding, so look on the way.
        watching = recession.watch(penalty, iterate.objective)
        tol = USUAL_TOL if watching and iterate.newton.goal() < USUAL_TOL else None
        perfect = PERFECT * (iterate.objective - least)
        while True:
            before, excess = iterate.stopping.iterations, iterate.objective - least
            status = iterate.run(tol)
            iterate.stopping.insist_on_a_step(False)
            moved, stalled, tol = iterate.stopping.iterations > before, status in STALLS, None
            if watching and (stalled or status is Status.CONVERGED):
                finding = recession.examine(iterate, stalled)
                if recession.known(penalty):
                    return self._without_minimum(penalty)
                if finding is Finding.SUSPECTED and iterate.kkt:
                    tol = CLOSER * iterate.kkt
                    iterate.begin(iterate.penalty)
                    continue
            if moved or stalled:
                self._units.forget()  # a stall may have taught the term its limits
                self._in_own_units(penalty)
            if status is not Status.CONVERGED:
                return Status.CONVERGED if iterate.newton.is_met() else status
            left = iterate.objective - least
            if not iterate.newton.is_met():
                pass
            elif 0 < perfect < left < STILL_FALLING * excess and self._units.by_rounding:
                # Near a perfect fit by collinear columns, the gradient is lost before the loss is.
                iterate.stopping.insist_on_a_step(True)
            elif self._hides_a_gain(left):
                tol = CLOSER * iterate.kkt
            elif watching and self._flats.hides_a_ray(iterate):
                recession.accept(iterate.penalty)
                return self._without_minimum(penalty)
            else:
                return Status.CONVERGED

    def _shortened(self, penalty: Penalty, status: Status) -> Status:
        """Move to the shortest x that fits alike, and certify that."""
        iterate = self.iterate
        if (shortest := self._flats.shortest(iterate.x)) is not iterate.x:
            iterate.move(shortest)
            if status is Status.CONVERGED and not iterate.newton.is_met():
                return self._settle(penalty)
        return status

    def _hides_a_gain(self, excess: float) -> bool:
        if not self._is_tuned or self._units.by_rounding:
            return False
        enough = max(self._options.tol, USUAL_TOL) * excess
        return enough > 0 and hidden_gain(self.iterate, self._clock) > enough

    def _in_own_units(self, penalty: Penalty) -> None:
        penalty = self._units.measured(self.iterate, penalty)
        if self._units.by_rounding:
            self.iterate.take_care()
        self.iterate.begin(penalty)

    def _without_minimum(self, penalty: Penalty) -> Status:
        penalty = self._recession.in_its_units(penalty)
        self._damp(penalty, falling=True)
        self.iterate.begin(penalty)
        status = self.iterate.run()
        hopeless = self._recession.finding is Finding.ALL_ROWS
        return Status.UNBOUNDED if hopeless and status in (Status.CONVERGED, *STALLS) else status
