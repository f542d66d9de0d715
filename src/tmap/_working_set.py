"""The current point, and the coordinates that the Newton loop works on."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tmap._core import Penalty
from tmap._cost import K
from tmap._term import MARGIN, Term
from tmap._types import Indices, Vector

# While violators wait outside the working set, it is solved only to this share of kkt.
CROWDED_ACCURACY = K("LOOSE", 0.03)


@dataclass(slots=True)
class Point:
    """`x` and `gradient` cover the working set. The rest covers all coordinates if `whole`."""

    x: Vector
    gradient: Vector
    objective: float
    kkt: float
    residual: float
    n_nonzero: int
    whole: bool


class WorkingSet:
    """Holds every nonzero and the worst violators; or, unless `selective`, all coordinates."""

    def __init__(self, term: Term, x0: Vector, selective: bool) -> None:
        self.term, self._selective = term, selective
        self.columns: Indices = np.flatnonzero(x0) if selective else np.arange(term.size)
        self.x = x0
        term.restrict(self.columns if selective else None)
        self.value, self.gradient = term.evaluate(x0[self.columns])
        self.admitted = 0  # violators that the last choice let in
        self.enough = 0.0  # the kkt to solve to, if it left others out
        self._spent = 0.0

    def begin(self, penalty: Penalty) -> Point:
        """Take up a penalty at the point last checked, which needs no new pass over the data."""
        self._whole_penalty, self.penalty = penalty, penalty.take(self.columns)
        self._best: Point | None = None
        self.gradient = self.term.regrade(self.gradient, penalty)
        return self._whole_point()

    def note(self, point: Point) -> None:
        """Remember the point if its kkt is the least yet on these columns."""
        if self._best is None or point.kkt < self._best.kkt:
            self._best = point

    def retreat(self, point: Point) -> Point:
        """Among points that only rounding error tells apart, go back to the best."""
        best, noise = self._best, 1e-11 * abs(point.objective)
        if best is None or best.kkt >= point.kkt or best.objective > point.objective + noise:
            return point
        earlier = self.check(best.x)
        return earlier if earlier.kkt <= point.kkt else self.check(point.x)

    def check(self, x: Vector) -> Point:
        """Measure x afresh, on all coordinates."""
        self.x[self.columns] = x
        self.value, self.gradient = self.term.evaluate(x, self._whole_penalty)
        self._spent = 0.0
        return self._whole_point()

    def _whole_point(self) -> Point:
        penalty = self._whole_penalty
        value, kkt, residual, nonzeros = penalty.measure(self.x, self.gradient)
        slope = self.term.intercept_slope
        kkt, residual = max(kkt, slope / penalty.unit), math.hypot(residual, slope)
        x, gradient = self.x[self.columns], self.gradient[self.columns]
        return Point(x, gradient, self.value + value, kkt, residual, nonzeros, True)

    def advance(self, x: Vector, goal: float, step_cost: float) -> Point:
        """Move to the accepted trial x. All coordinates are checked if that is due."""
        self._spent += step_cost
        # Checks take at most a third of the time while they find violators, then a tenth.
        if self._spent >= self.term.pass_cost * (K("DUE", 2) if self.admitted else 10):
            return self.check(x)
        value, gradient = self.term.advance()
        penalty, kkt, residual, nonzeros = self.penalty.measure(x, gradient)
        if kkt <= goal:
            return self.check(x)
        return Point(x, gradient, value + penalty, kkt, residual, nonzeros, False)

    def choose(self, point: Point, tolerance: float, keep_zeros: bool) -> Point:
        """Choose the columns anew at a point just checked. Those kept stay in order, in front."""
        if not self._selective:
            return point
        near, excess = self._whole_penalty.candidates(self.x, self.gradient, MARGIN)
        inside = np.zeros(self.term.size, bool)
        inside[self.columns] = True
        outside = ~inside[near]
        wanted, excess = near[outside], excess[outside]
        violators = int(np.count_nonzero(excess > tolerance))
        room = max(self.term.opening_size, int(self.term.growth * point.n_nonzero))
        self.enough = CROWDED_ACCURACY * point.kkt if violators > room else 0.0
        self.admitted = min(violators, room)
        room = min(room, 2 * violators + K("EXTRA", 20) if violators else 0)
        room = int(room)
        if len(wanted) > room:
            wanted = np.sort(wanted[np.argpartition(-excess, room)[:room]])

        inside[:] = False
        inside[near] = True
        needed = (point.x != 0) | inside[self.columns]
        dropping = np.count_nonzero(needed) < (K("KEEP", 0.75) if keep_zeros else 0.95) * len(
            needed
        )
        if not (len(wanted) or (dropping and not keep_zeros)):
            return point
        self.columns = np.concatenate([self.columns[needed] if dropping else self.columns, wanted])
        self._best = None
        self.term.restrict(self.columns)
        self.penalty = self._whole_penalty.take(self.columns)
        point.x, point.gradient = self.x[self.columns], self.gradient[self.columns]
        return point
