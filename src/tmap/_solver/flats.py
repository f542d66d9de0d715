"""The directions that no penalty restrains, and along which f is flat or may level off.

Rounding error alone would steer a Newton step along them. So they are found once, at x = 0:

| Direction                                   | What is done                                   |
|---------------------------------------------|------------------------------------------------|
| One column that f cannot see, as a constant | It is held at zero.                            |
| Columns that span each other, as levels do  | Of the x that fit alike, the shortest is kept. |
| One that a warm start has followed far out  | Those coordinates start again from zero.       |
| One that falls for ever, unseen by any step | It is found by the curvature that f has lost.  |
| One that `Recession` finds to fall for ever | A shift stops it once it meets the tolerance.  |
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from tmap._linalg.null_space import is_doubtful, null_vectors, times
from tmap._linalg.spanned import Spanned
from tmap._penalties.penalty import Penalty
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector
from tmap._solver.baseline import Baseline
from tmap._solver.iterate import Iterate
from tmap._solver.units import Units, rounding_error
from tmap._terms.term import Scales, Term

CONSTANT = 1e-14  # a spread below this share of its column's norm is the rounding error of the mean
LEVEL = 1e-12  # the slope along a null vector, as a share of the terms that it sums
FAR = 1e3  # a move of the predictor after which only a ray that falls for ever has not risen
# Shares of the mean row's curvature: that of a row far down a tail, and of one that no step sees.
SPENT, LOST = 1e-4, 1e-8
DEAD_ZONE = 0.01  # the share of the tolerance below which a slope moves the predictor by under one
LEAST_SHIFT = 1e-14  # of the curvature at zero: a slope's rounding error then moves nothing


class Flats:
    """Its findings hold for every penalty that leaves the same coordinates unrestrained."""

    def __init__(self, term: Term, clock: Clock) -> None:
        self._term, self._clock = term, clock
        self._key: tuple[bytes, bytes, bool] | None = None
        self.blind: Indices = np.empty(0, np.int64)
        self.spanned: Spanned | None = None
        self._at_zero: tuple[Indices, Scales] | None = None
        self._baseline: Baseline | None = None

    def take_up(self, iterate: Iterate, penalty: Penalty, units: Units) -> Penalty:
        """The penalty to solve for. The iterate may move to a better start."""
        # A user's own f may be flat at zero and nowhere else.
        if not self._term.convex or (
            penalty.convex and self._key is None and not penalty.has_unpenalised()
        ):
            return penalty
        iterate.penalty, free = penalty, penalty.without_l1()
        x, bare = iterate.x, free & (penalty.ridge == 0)
        # A concave penalty does not restrain a large coefficient either. One solve from zero
        # cannot take it far, but one solve after another can.
        concave = not penalty.convex and bool(x.any())
        if (key := (free.tobytes(), bare.tobytes(), concave)) != self._key:
            self._key, self.blind, self.spanned = key, self.blind[:0], None
            self._baseline = None
            large = concave and (self._term.no_minimum is not None or x != 0)
            loose = np.flatnonzero(np.broadcast_to(free | large, len(x)))
            if len(loose) and not self._clock.expired():
                x = self._examine(iterate, units, loose, np.broadcast_to(bare, len(x))[loose])
        x = x.copy()
        x[self.blind] = 0
        x = self.shortest(x)
        if not np.array_equal(x, iterate.x):
            iterate.jump(x)
        return self.holding(penalty)

    @property
    def any_found(self) -> bool:
        return len(self.blind) > 0 or self.spanned is not None

    def holding(self, penalty: Penalty) -> Penalty:
        """With the columns that f cannot see held at zero."""
        return penalty.holding(self.blind, self._term.size) if len(self.blind) else penalty

    def shortest(self, x: Vector) -> Vector:
        """Of the points that fit as x does. It is x itself if that is as good."""
        return x if self.spanned is None else self.spanned.shortest(x)

    def least_shift(self, penalty: Penalty, tol: float, falling: bool) -> Vector | None:
        """For the Hessian's diagonal, where the curvature may be lost on the way to infinity.

        If f may be `falling` for ever, Newton's method would go a step further out at each
        iteration, until rounding error threw it off.
        """
        if self._at_zero is None or self._term.no_minimum is None or not (falling or self.spanned):
            return None
        columns, (_, _, curvatures, _, predictor) = self._at_zero
        shift = np.zeros(self._term.size)
        shift[columns] = LEAST_SHIFT * curvatures**2
        if falling:
            l1 = penalty.gamma * penalty.weights
            units = np.where(l1 > 0, l1, penalty.unit if penalty.units is None else penalty.units)
            entries = curvatures / predictor  # about their root mean square
            slopes = DEAD_ZONE * tol * np.broadcast_to(units, len(shift))[columns]
            shift[columns] = np.fmax(shift[columns], slopes * entries)
        return shift

    def hides_a_ray(self, iterate: Iterate) -> bool:
        """Whether unpenalised columns separate rows that the others have already fitted.

        No step shows such a ray, since what is left to gain along it is lost in rounding.
        """
        baseline, at_zero = self._baseline, self._at_zero
        if baseline is None or at_zero is None or self._clock.expired():
            return False
        if not iterate.term.has_spent_rows(LOST):
            return False
        # x may never have moved along it, but at zero those rows still pull that way.
        ray = baseline.far_part(iterate, baseline.newton_step())
        return ray is not None and self._is_level(iterate, ray, at_zero)

    def levels_off(self, iterate: Iterate) -> bool:
        """Whether the objective falls for ever along a part of x."""
        term, x = iterate.term, iterate.x
        if not (x.any() and term.has_spent_rows(SPENT)) or self._clock.expired():
            return False
        columns = np.flatnonzero(x)
        iterate.jump(np.zeros(len(x)))
        scales = term.scales(columns)
        seen = scales.curvatures > 0
        baseline = Baseline(iterate, columns[seen], scales.curvatures[seen], self._clock)
        iterate.jump(x)
        ray = baseline.far_part(iterate, x[baseline.columns])
        return ray is not None and self._is_level(iterate, ray, (columns, scales))

    def _is_level(self, iterate: Iterate, ray: Vector, at_zero: tuple[Indices, Scales]) -> bool:
        """A column's outlier takes its curvature too, but then the other rows push back."""
        (columns, scales), penalty = at_zero, iterate.penalty
        ray = ray * np.isinf(np.where(ray > 0, penalty.upper, penalty.lower))
        if not (size := np.abs(ray[columns] * scales.curvatures).max() / scales.predictor):
            return False
        change = next(iterate.changes([iterate.x + FAR / size * ray]))
        return bool(change <= LEVEL * scales.residual**2)

    def _examine(
        self, iterate: Iterate, units: Units, columns: Indices, bare: NDArray[np.bool_]
    ) -> Vector:
        """Returns the start to take. `bare` marks the columns that have no penalty at all."""
        term, start = self._term, iterate.x
        zero = np.zeros(len(start))
        if start.any():
            iterate.jump(zero)
        scales, null_value = units.scales(iterate, columns), iterate.value
        gradient = iterate.gradient[columns]
        if not (math.isfinite(null_value + gradient.sum()) and np.isfinite(scales.norms).all()):
            return start
        blind = ~(scales.curvatures > CONSTANT * scales.norms)
        blind &= np.abs(gradient) <= rounding_error(scales, zero[columns])
        self.blind, self._at_zero = columns[blind], (columns, scales)

        bounded = np.isfinite(iterate.penalty.lower) | np.isfinite(iterate.penalty.upper)
        bounded = np.broadcast_to(bounded, len(start))[columns]
        # Those with bounds come last, so that the others' dependencies leave them out.
        order = np.flatnonzero(bare & ~blind & (scales.curvatures > 0))
        order = order[np.argsort(bounded[order], kind="stable")]
        baseline = Baseline(iterate, columns[order], scales.curvatures[order], self._clock)
        self._baseline, size = baseline, scales.residual + scales.predictor
        self._find_null_space(baseline, scales.norms[order], size, gradient[order], bounded[order])

        if null_value <= term.least:
            return zero  # which fits perfectly, and which no step could reach exactly
        if term.no_minimum is None or not start[baseline.columns].any():
            return start
        iterate.jump(start)
        if baseline.far_part(iterate, start[baseline.columns]) is None:
            return start
        # No step from there would show that f falls for ever.
        start = start.copy()
        start[baseline.columns] = 0
        iterate.jump(start)
        return start if iterate.value < null_value else zero

    def _find_null_space(
        self,
        baseline: Baseline,
        norms: Vector,
        size: float,
        gradient: Vector,
        bounded: NDArray[np.bool_],
    ) -> None:
        """The arguments are of the baseline's columns, and `size` is as in `Spanned`."""
        if baseline.gram is None or not is_doubtful(baseline.gram):
            return
        vectors = null_vectors(baseline.gram) / baseline.roots
        # The Gram matrix squares the angle between columns, and the gradient does not.
        terms = times(np.abs(vectors), size * norms + np.abs(gradient))
        vectors = vectors[np.abs(times(vectors, gradient)) <= LEVEL * terms]

        lone = np.count_nonzero(vectors, axis=1) == 1
        self.blind = np.append(self.blind, baseline.columns[np.nonzero(vectors[lone])[1]])
        vectors = vectors[~lone & (np.count_nonzero(vectors * bounded, axis=1) == 0)]
        if len(used := np.unique(np.nonzero(vectors)[1])):
            self.spanned = Spanned(baseline.columns[used], vectors[:, used], norms[used], size)
