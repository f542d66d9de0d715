"""When the Newton loop ends, and the record of its iterations."""

from __future__ import annotations

import dataclasses
import math

from tmap._options import Options
from tmap._result import Iteration, Status
from tmap._runtime import Clock
from tmap._step import Step
from tmap._term import Term
from tmap._working_set import Point

# A change in the objective below this share of it may be rounding error.
ROUNDING = 1e-13
PATIENCE = 4
HEADER = f"{'iter':>5} {'objective':>20} {'kkt':>9} {'residual':>9} {'free':>8} {'nonzero':>8} "
HEADER += f"{'step':>8} {'cg':>5} {'seconds':>8}"


class Stopping:
    def __init__(self, options: Options, term: Term, clock: Clock, start: Point) -> None:
        self._options, self._term, self._clock = options, term, clock
        self._history: list[Iteration] = []
        self._objective, self._best_kkt = start.objective, start.kkt
        self._idle = 0  # iterations since the objective or kkt last fell clearly
        self._interrupted = False
        self.stalled = False

    def converged(self, point: Point) -> bool:
        if self._options.residual_tol is None:
            return point.whole and point.kkt <= self._options.tol
        return point.whole and point.residual <= self._options.residual_tol

    def goal(self, point: Point) -> float:
        """The kkt at which the tolerance is likely to be met."""
        if self._options.residual_tol is None:
            return self._options.tol
        return point.kkt * self._options.residual_tol / (point.residual or math.inf)

    def verdict(self, point: Point) -> Status | None:
        if self.converged(point):
            return Status.CONVERGED
        if self._interrupted:
            return Status.CALLBACK
        if self._term.is_unbounded():
            return Status.UNBOUNDED
        if not math.isfinite(point.kkt):
            return Status.PRECISION_LIMIT
        if len(self._history) >= self._options.max_iter:
            return Status.MAX_ITER
        return Status.MAX_TIME if self._clock.expired() else None

    def give_up(self) -> None:
        self.stalled = True

    def resume(self) -> None:
        self.stalled, self._idle = False, 0

    def recheck(self, stalled: Point, whole: Point) -> Point:
        """A stall on the working set does not count if the worst violator is outside it."""
        if whole.kkt > 4 * stalled.kkt:
            self.resume()
        return whole

    def record(self, point: Point, change: float, step: Step, length: float) -> None:
        # The running sum of changes is exact to more digits than a fresh value, until it drifts.
        noise = ROUNDING * abs(point.objective)
        self._objective += change
        if not -1e4 * noise <= self._objective - point.objective <= noise:
            self._objective = point.objective

        if abs(change) > noise or point.kkt < 0.7 * self._best_kkt:
            self._idle, self._best_kkt = 0, point.kkt
        else:
            self._idle += 1
        self.stalled = self._idle > PATIENCE + len(self._history) // 5

        record = Iteration(
            iteration=len(self._history) + 1,
            objective=self._objective,
            residual=point.residual,
            kkt=point.kkt,
            n_free=step.n_free,
            n_nonzero=point.n_nonzero,
            step=length,
            cg_steps=step.cg_steps,
            time=self._clock.elapsed(),
        )
        self._history.append(record)
        if self._options.verbose:
            _print(record)
        if self._options.callback is not None:
            self._interrupted = bool(self._options.callback(record))

    def finish(self, point: Point) -> tuple[Iteration, ...]:
        """The history, ending with the certificates of the whole problem."""
        if self._history and self._history[-1].kkt != point.kkt:
            self._history[-1] = dataclasses.replace(
                self._history[-1], kkt=point.kkt, residual=point.residual
            )
        return tuple(self._history)


def _print(r: Iteration) -> None:
    if r.iteration == 1:
        print(HEADER)
    print(
        f"{r.iteration:5} {r.objective:20.13g} {r.kkt:9.2e} {r.residual:9.2e} {r.n_free:8} "
        f"{r.n_nonzero:8} {r.step:8.2g} {r.cg_steps:5} {r.time:8.4f}",
        flush=True,
    )
