"""When the Newton loop ends, and the record of its iterations."""

from __future__ import annotations

import dataclasses
import math

from tmap._input.options import Options
from tmap._records.iteration import Iteration
from tmap._results.result import REASONS, Status
from tmap._runtime.native import Clock
from tmap._solver.step import Move
from tmap._solver.working_set import Point
from tmap._terms.term import Term

# A change in the objective below this share of it may be rounding error.
ROUNDING = 1e-13
COARSE_ROUNDING = 1e-7  # the same, if f is computed in single precision
PATIENCE = 4
STALLS = (Status.PRECISION_LIMIT, Status.BAD_GRADIENT)
HEADER = f"{'iter':>5} {'objective':>20} {'kkt':>9} {'residual':>9} {'free':>8} {'nonzero':>8} "
HEADER += f"{'step':>8} {'cg':>5} {'seconds':>8}"


class Stopping:
    def __init__(self, options: Options, term: Term, clock: Clock) -> None:
        self._options, self._term, self._clock = options, term, clock
        self._history: list[Iteration] = []
        self._objective = math.nan
        self._least_iterations = 0

    def begin(self, start: Point, tol: float | None = None) -> None:
        """Aim at this kkt, or with None at the user's tolerance."""
        self._tol = self._options.tol if tol is None else tol
        self._residual_tol = self._options.residual_tol if tol is None else None
        self._best_kkt = start.kkt
        self._idle = 0  # iterations since the objective or kkt last fell clearly
        self.stalled = False

    @property
    def iterations(self) -> int:
        return len(self._history)

    @property
    def history(self) -> tuple[Iteration, ...]:
        return tuple(self._history)

    def insist_on_a_step(self, insist: bool) -> None:
        self._least_iterations = len(self._history) + 1 if insist else 0

    def converged(self, point: Point) -> bool:
        if len(self._history) < self._least_iterations:
            return False
        if self._residual_tol is None:
            return point.whole and point.kkt <= self._tol
        return point.whole and point.residual <= self._residual_tol

    def goal(self, point: Point) -> float:
        """The kkt at which the tolerance is likely to be met."""
        if len(self._history) < self._least_iterations:
            return 0.3 * point.kkt  # or the step would find nothing left to do
        if self._residual_tol is None:
            return self._tol
        return point.kkt * self._residual_tol / (point.residual or math.inf)

    def verdict(self, point: Point) -> Status | None:
        if self.converged(point):
            return Status.CONVERGED
        if self._options.observer.interrupted:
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

    def record(self, point: Point, shown: Point, n_free: int, cg_steps: int, move: Move) -> None:
        """`shown` is the point under the user's penalty."""
        # The running sum of changes is exact to more digits than a fresh value, until it drifts.
        noise = ROUNDING * abs(point.objective)
        self._objective += move.change
        if not -1e4 * noise <= self._objective - shown.objective <= noise:
            self._objective = shown.objective

        progress = abs(move.change) > noise or point.kkt < 0.7 * self._best_kkt
        if self._term.coarse_source() and point.kkt >= self._best_kkt:
            progress = abs(move.change) > COARSE_ROUNDING * abs(point.objective)
        if progress:
            self._idle, self._best_kkt = 0, point.kkt
        else:
            self._idle += 1
        self.stalled = self._idle > PATIENCE + len(self._history) // 5

        record = Iteration(
            iteration=len(self._history) + 1,
            objective=self._objective,
            residual=shown.residual,
            kkt=shown.kkt,
            n_free=n_free,
            n_nonzero=point.n_nonzero,
            step=move.length,
            cg_steps=cg_steps,
            time=self._clock.elapsed(),
        )
        self._history.append(record)
        if self._options.verbose:
            _print(record)
        if self._options.callback is not None:
            self._options.observer.interrupted = bool(self._options.callback(record))

    def explain(self, point: Point, status: Status) -> str:
        term, options = self._term, self._options
        if status is Status.UNBOUNDED and term.no_minimum is not None:
            return f"{term.no_minimum} by unpenalised columns, so no minimum exists; add a penalty"
        keyword, name, reached, wanted = "tol", "kkt", point.kkt, options.tol
        if options.residual_tol is not None:
            keyword, name = "residual_tol", "residual"
            reached, wanted = point.residual, options.residual_tol
        relation = "<=" if status is Status.CONVERGED else ">"
        message = f"{REASONS[status]} ({name} {reached:.2g} {relation} {wanted:.2g})"
        if status in STALLS and (source := term.coarse_source()) and 0 < reached < math.inf:
            # Rounding error varies from solve to solve, so the advice leaves a margin.
            reachable = 10.0 ** math.ceil(math.log10(3 * reached))
            message += f"; {source}, so use float64 or ask for {keyword}={reachable:.0e}"
        return message

    def finish(self, point: Point) -> tuple[Iteration, ...]:
        """The history, ending with the certificates of the whole problem."""
        if self._history and self._history[-1].kkt != point.kkt:
            self._history[-1] = dataclasses.replace(
                self._history[-1], kkt=point.kkt, residual=point.residual
            )
        return self.history


def _print(r: Iteration) -> None:
    if r.iteration == 1:
        print(HEADER)
    print(
        f"{r.iteration:5} {r.objective:20.13g} {r.kkt:9.2e} {r.residual:9.2e} {r.n_free:8} "
        f"{r.n_nonzero:8} {r.step:8.2g} {r.cg_steps:5} {r.time:8.4f}",
        flush=True,
    )
