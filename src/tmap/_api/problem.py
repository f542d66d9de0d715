"""A checked problem: the smooth term, the penalty and the solver that joins them."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._api.concavity import warn_if_like_l1
from tmap._api.warn import warn_if_short
from tmap._core import Penalty
from tmap._input.keywords import Keywords
from tmap._input.options import Observer, Options
from tmap._input.penalty import LOWER, WEIGHT, starting_point, unit_penalty, with_l2, without_l1
from tmap._path.course import Route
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


class Foothold(NamedTuple):
    """The solution at some gamma."""

    x: Vector
    intercepts: Vector
    gamma: float
    penalty: Penalty  # for a gamma and an l2 of one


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
        route: Route | None = None,
        classes: NDArray[Any] | None = None,
    ) -> None:
        self.term, self.shape, self.options, self.classes = term, shape, keywords.options, classes
        self.clock, self.route, self.variances = clock, route, variances
        self._gradient_size: float | None = None
        penalty = unit_penalty(keywords.penalty, shape, variances)
        self._pose(penalty, starting_point(keywords.x0, shape, penalty.table))

    def _pose(self, penalty: Penalty, x0: Vector) -> None:
        self.penalty, self.table, self.x0 = penalty, penalty.table, x0
        self._scaled = 1.0, self.table  # the last l2, and the table for it
        self._reached: bool | None = None  # whether the last solve did, or all but
        self._solver: Solver | None = None
        self._last_gamma: float | None = None  # at which the penalty may have let x run off
        self.flats = Flats(self.term, self.clock)
        self._recession, self._separated = Recession(self.term), False

    def confined(self, x: Vector) -> Problem:
        """From x, with its zeros held there. The two share a term, so use one at a time."""
        self._largest_gradient()  # once for them all
        self._restart()
        x, twin = x.ravel(), copy.copy(self)
        table = np.broadcast_to(self.table, (len(x), 4)).copy()
        table[(x == 0) & (table[:, WEIGHT] > 0), LOWER:] = 0
        twin._pose(self.penalty.like(1.0, table, 1.0), x)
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
        self.solver()

    def solver(self) -> Solver:
        if self._solver is None:
            self._solver = self._started(self.term, self.x0.copy(), self.options)
        return self._solver

    def _restart(self) -> None:
        """Let go of the term, whose point is about to move; the next solve resumes from here."""
        if self._solver is not None:
            self.x0, self._solver = self._solver.working_set.x, None

    def gradient_at_zero(self) -> Vector:
        if self._solver is None and not self.x0.any():
            return self.solver().working_set.gradient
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
        return self.solver().working_set.value

    def penalty_values(self, x: Vector, gammas: Vector, l2s: Vector) -> Vector:
        support = np.flatnonzero(x)
        own, x = self.penalty.take(support), x.ravel()[support]
        each = (
            own.like(gamma, with_l2(own.table, l2), 1.0)
            for gamma, l2 in zip(gammas, l2s, strict=False)
        )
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
        working_set = self.solver().working_set
        working_set.begin(penalty)
        return self.flats.levels_off(working_set)

    def refuse_overflow(self) -> None:
        """Called when a solve fell short, to tell if the size of A's entries is why."""
        if not np.isfinite(self.term.scales(np.arange(self.term.size)).norms).all():
            raise ValueError("A is too large: the squares of its entries overflow, so rescale it")

    def gamma_max(self, l2: float) -> float:
        """Called before any solve."""
        table = np.broadcast_to(self.table, (self.term.size, 4))
        penalised = table[:, WEIGHT] > 0
        if penalised.all() and not self.x0.any():
            gradient = self.solver().working_set.gradient
        else:
            gradient = self._fit_unpenalised(penalised, l2)
        return self.penalty.gamma_that_holds(np.zeros(len(gradient)), gradient)

    def _fit_unpenalised(self, penalised: NDArray[np.bool_], l2: float) -> Vector:
        """The gradient at the best fit with the penalised coefficients held at zero."""
        table = np.broadcast_to(with_l2(self.table, l2), (self.term.size, 4)).copy()
        table[penalised, LOWER:] = 0
        options = Options(Observer(), self.options.threads, tol=1e-13)
        start = np.zeros(self.term.size) if self.null_start is None else self.null_start.copy()
        solver = self._started(self.term, start, options)
        unit = float(np.abs(solver.working_set.gradient).max()) or 1.0
        result = solver.solve(Penalty(0.0, table, unit), with_gap=False)
        if result.kkt > 1e-6 or result.status is Status.UNBOUNDED:
            warn_if_short(result, " on the unpenalised coefficients, which gamma_max rests on")
        if not self.x0.any():
            self.x0 = result.x
        if result.status is Status.UNBOUNDED:
            return np.zeros(self.term.size)  # its limit, on the way to a perfect fit
        return solver.working_set.gradient

    def resume_from(self, x: Vector) -> None:
        self.x0, self._solver = x.ravel(), None

    def foothold(self) -> Foothold | None:
        """The last answer, or before any a start of zero, if a follower may go on from there."""
        working_set, penalty = self.solver().working_set, self.flats.holding(self.penalty)
        intercepts = np.zeros(self.shape[1:] or 1) + self.term.intercept
        if self._reached is None:
            if self.x0.any() or without_l1(penalty).any():
                return None
            gamma = penalty.gamma_that_holds(working_set.x, working_set.gradient)
            return Foothold(working_set.x, intercepts, gamma, penalty)
        if not self._reached or self._recession.known(working_set.whole_penalty):
            return None
        gamma, units = working_set.whole_penalty.gamma, working_set.whole_penalty.units
        if units is not None:  # they follow the residual, which falls no faster than gamma
            penalty = penalty.like(1.0, penalty.table, 1.0, np.minimum(units / gamma, 1))
        return Foothold(working_set.x, intercepts, gamma, penalty)

    def solve(self, gamma: float, l2: float, in_full: bool = True) -> Result:
        """Unless `in_full`, the result lacks what a path would not keep."""
        penalty = self._penalty(gamma, l2)  # which may replace the solver
        result = self.solver().solve(penalty, in_full)
        result = self.term.described(result) if in_full else result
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
        if self._scaled[0] != l2:
            self._scaled = l2, with_l2(self.table, l2)
        return self.penalty.like(gamma, self._scaled[1], gamma or self._largest_gradient())

    def _started(self, term: Term, x0: Vector, options: Options) -> Solver:
        solver = Solver(term, x0, options, self.clock, self.flats, self._recession)
        if not math.isfinite(solver.working_set.value + solver.working_set.gradient.sum()):
            term.refuse_start()
        return solver


Solve = Callable[[Problem, float, float], tuple[Result, bool]]
"""The Newton loop's result at a gamma and an l2, and whether it is good enough."""
