"""A checked problem: the smooth term, the penalty and the solver that joins them."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._api.concavity import warn_if_like_l1
from tmap._api.warn import warn_if_short
from tmap._engine.smooth import SmoothTerm
from tmap._input.keywords import Keywords
from tmap._input.options import Observer, Options
from tmap._input.penalty import starting_point, unit_penalty
from tmap._penalties.penalty import Penalty
from tmap._records.iteration import Iteration
from tmap._records.warn import InputWarning, warn
from tmap._results.result import Result, Status
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector
from tmap._solver.flats import Flats
from tmap._solver.recession import Recession
from tmap._solver.solver import Solver
from tmap._terms.term import Term

# A concave penalty stops at the tolerance, with this many times the loss of a separated fit.
LEVELLED = 1e6
ROUNDING_KKT = 1e-8  # the kkt below which a stall shows only that tol is too tight


def is_at_rounding_level(result: Result) -> bool:
    return result.status is Status.PRECISION_LIMIT and result.kkt < ROUNDING_KKT


class Problem:
    """One smooth term, to be solved for one gamma or several."""

    n_parts = 1
    null_start: Vector | None = None  # for the fit of the unpenalised coefficients, if not zero

    def __init__(
        self,
        term: Term,
        shape: tuple[int, ...],
        variances: Vector | None,
        keywords: Keywords,
        clock: Clock,
        on_full_gram: Callable[[int], SmoothTerm | None] | None = None,
        classes: NDArray[Any] | None = None,
    ) -> None:
        self.term, self.shape, self.options, self.classes = term, shape, keywords.options, classes
        self.clock, self.variances = clock, variances
        self.on_full_gram = on_full_gram  # the term in that form, if it pays for so many points
        self._gradient_size: float | None = None
        penalty = unit_penalty(keywords.penalty, shape, variances)
        self._pose(penalty, starting_point(keywords.x0, shape, penalty.table))

    def _pose(self, penalty: Penalty, x0: Vector) -> None:
        self.penalty, self.x0 = penalty, x0  # for a gamma and an l2 of one
        self._reached: bool | None = None  # whether the last solve did, or all but
        self._solver: Solver | None = None
        self.spent = 0  # iterations of the next solve
        self._last_gamma: float | None = None  # at which the penalty may have let x run off
        self.flats = Flats(self.term, self.clock)
        self._recession, self._separated = Recession(self.term), False

    def confined(self, x: Vector) -> Problem:
        """From x, with its zeros held there. The two share a term, so use one at a time."""
        self._largest_gradient()  # once for them all
        self._restart()
        x, twin = x.ravel(), copy.copy(self)
        twin._pose(self.penalty.holding((x == 0) & (self.penalty.weights > 0), len(x)), x)
        return twin

    def parts(self) -> Iterator[Problem]:
        yield self

    def part_in_time(self, target: int) -> Problem | Result:
        return self

    def solutions(self, gamma: float, l2: float, solve: Solve) -> Iterator[tuple[Result, bool]]:
        """One for each part."""
        yield solve(self, gamma, l2)

    def check_start(self) -> None:
        """The first gradient shows whether A is finite."""
        self.solver().iterate.start_point()

    def solver(self) -> Solver:
        if self._solver is None:
            self._solver = self._new_solver(self.x0.copy(), self.options)
        return self._solver

    def _restart(self) -> None:
        """Let go of the term, whose point is about to move; the next solve resumes from here."""
        if self._solver is not None:
            self.x0, self._solver = self._solver.iterate.x, None

    def gradient_at_zero(self) -> Vector:
        if self._solver is None and not self.x0.any():
            return self.solver().iterate.gradient
        self._restart()
        return self.term.gradient_at_zero()

    def null_loss(self) -> float:
        """f at zero. Called before any solve."""
        if not self.x0.any():
            return self.last_loss()
        self._restart()
        self.term.restrict(np.empty(0, np.int64))
        return self.term.evaluate(np.empty(0))[0]

    def last_loss(self) -> float:
        return self.solver().iterate.value

    def penalty_values(self, x: Vector, gammas: Vector, l2s: Vector) -> Vector:
        support = np.flatnonzero(x)
        own, x = self.penalty.take(support), x.ravel()[support]
        each = (own.at(gamma, l2) for gamma, l2 in zip(gammas, l2s, strict=False))
        return np.array([penalty.change(np.zeros(len(x)), x) for penalty in each])

    def _largest_gradient(self) -> float:
        """At zero. It bounds kkt's units when gamma is zero."""
        if self._gradient_size is None:
            size = float(np.abs(self.gradient_at_zero()).max())
            self._gradient_size = size if 0 < size < math.inf else 1.0
        return self._gradient_size

    def warn_of_caveat(self) -> None:
        warn_if_like_l1(self.term, self.penalty)
        if (caveat := self._recession.caveat()) and not self._separated:
            warn(caveat, InputWarning)
        elif self._separated or self._levels_off():
            cause = f"{self.term.no_minimum} by coefficients at which the penalty is level"
            warn(f"{cause}, so no minimum exists: their size is arbitrary; add l2", InputWarning)

    @property
    def may_level_off(self) -> bool:
        """A concave penalty puts no price on large coefficients."""
        return not self.penalty.convex and self.term.no_minimum is not None

    @property
    def may_run_off(self) -> bool:
        """Whether some coefficients could grow without limit."""
        return self.may_level_off or self._recession.is_possible(self.penalty.at(1.0, 0.0))

    @property
    def perfect_loss(self) -> float:
        """Below it, a concave penalty has let all rows separate."""
        return self.term.least + LEVELLED * self.term.separated_below

    def look_for_separation(self, gamma: float, l2: float) -> None:
        """At the last answer, for a perfect fit. That of only some rows is dearer to see."""
        if not self.may_level_off or l2:
            return
        self._last_gamma = gamma
        self._separated |= self.last_loss() <= self.perfect_loss

    def _levels_off(self) -> bool:
        if self._last_gamma is None:
            return False
        penalty = self._penalty(self._last_gamma, 0.0)
        iterate = self.solver().iterate
        iterate.penalty = penalty
        return self.flats.levels_off(iterate)

    def refuse_overflow(self) -> None:
        """Called when a solve fell short, to tell if the size of A's entries is why."""
        if not np.isfinite(
            self.solver().iterate.term.scales(np.arange(self.term.size)).norms
        ).all():
            raise ValueError("A is too large: the squares of its entries overflow, so rescale it")

    def gamma_max(self, l2: float) -> float:
        """Called before any solve."""
        penalised = np.broadcast_to(self.penalty.weights > 0, self.term.size)
        if penalised.all() and not self.x0.any():
            gradient = self.solver().iterate.gradient
        else:
            gradient = self._fit_unpenalised(penalised, l2)
        return self.penalty.gamma_max(np.zeros(len(gradient)), gradient)

    def _fit_unpenalised(self, penalised: NDArray[np.bool_], l2: float) -> Vector:
        """The gradient at the best fit with the penalised coefficients held at zero."""
        options = Options(Observer(), self.options.threads, tol=1e-13)
        start = np.zeros(self.term.size) if self.null_start is None else self.null_start.copy()
        solver = self._new_solver(start, options)
        unit = float(np.abs(solver.iterate.gradient).max()) or 1.0
        held = self.penalty.holding(penalised, len(penalised))
        result = solver.solve(held.at(0.0, l2, unit), with_gap=False)
        if result.kkt > 1e-6 or result.status is Status.UNBOUNDED:
            warn_if_short(result, " on the unpenalised coefficients, which gamma_max rests on")
        if not self.x0.any():
            self.x0 = result.x
        if result.status is Status.UNBOUNDED:
            return np.zeros(self.term.size)  # its limit, on the way to a perfect fit
        return solver.iterate.gradient

    def resume_from(self, x: Vector, spent: int = 0) -> None:
        """So many iterations of the next solve have been `spent` on the way to x."""
        self.x0, self._solver, self.spent = x.ravel(), None, spent

    def path_start(self) -> tuple[float, Penalty] | None:
        """If a path may go on from the current point: its gamma, and the penalty for gamma = 1.

        That point is the last answer or, before any, a start of zero.
        """
        iterate, penalty = self.solver().iterate, self.flats.holding(self.penalty)
        if self._reached is None:
            if self.x0.any() or penalty.has_unpenalised():
                return None
            return penalty.gamma_max(iterate.x, iterate.gradient), penalty
        if not self._reached or self._recession.known(last := self._last_penalty):
            return None
        if last.units is not None:  # they follow the residual, which falls no faster than gamma
            penalty = penalty.with_units(np.minimum(last.units / last.gamma, 1))
        return last.gamma, penalty

    def solve(self, gamma: float, l2: float, in_full: bool = True) -> Result:
        """Unless `in_full`, the result lacks what a path would not keep."""
        penalty = self._penalty(gamma, l2)  # which may replace the solver
        result = self.solver().solve(penalty, in_full, self.spent)
        self.spent = 0
        result = self.term.described(result) if in_full else result
        self._last_penalty = self.solver().iterate.penalty
        self._reached = result.success or is_at_rounding_level(result)
        self.look_for_separation(gamma, l2)
        return self._shaped(result)

    def so_far(self, history: tuple[Iteration, ...]) -> Result:
        """Called from a callback: the result of stopping at the iteration that it is shown."""
        return self._shaped(self.term.described(self.solver().so_far(history)))

    def _shaped(self, result: Result) -> Result:
        if len(self.shape) == 1:
            return result
        intercept = np.zeros(self.shape[1]) + result.intercept
        return dataclasses.replace(result, x=result.x.reshape(self.shape), intercept=intercept)

    def _penalty(self, gamma: float, l2: float) -> Penalty:
        return self.penalty.at(gamma, l2, gamma or self._largest_gradient())

    def _new_solver(self, x0: Vector, options: Options) -> Solver:
        return Solver(self.term, x0, options, self.clock, self.flats, self._recession)


Solve = Callable[[Problem, float, float], tuple[Result, bool]]
"""The result at a gamma and an l2, and whether it is good enough."""
