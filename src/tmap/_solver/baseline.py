"""f's curvature on some columns at x = 0, where no row is yet far down a tail of the loss."""

from __future__ import annotations

import numpy as np

from tmap._linalg.null_space import amplified, curvature_along, factored, is_doubtful
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector
from tmap._solver.iterate import Iterate

MOST_COLUMNS = 1000  # whose Gram matrix is formed
MOST_PASSES, ALLOWANCE = 40, 25 * _cost.ITERATION  # that it may cost
COLLAPSED = 1e-6  # the share of its curvature at zero that is left far out along a direction


class Baseline:
    """`gram` is scaled by `roots`, those of the Hessian's diagonal. It is None if it is dear."""

    def __init__(self, iterate: Iterate, columns: Indices, roots: Vector, clock: Clock) -> None:
        """The iterate is at zero."""
        self.columns, self.roots, self._clock = columns, roots, clock
        self._descent = -iterate.gradient[columns] / roots
        self.gram = self._scaled_gram(iterate)

    def newton_step(self) -> Vector:
        """From zero, on these columns alone."""
        if self.gram is None:
            return self._descent / self.roots
        return factored(self.gram).solve(self._descent) / self.roots

    def far_part(self, iterate: Iterate, x: Vector) -> Vector | None:
        """The part of x along which f has all but lost this curvature at the current point.

        x is given on these columns, and its part on all coordinates.
        """
        columns, roots, part = self.columns, self.roots, np.zeros(len(iterate.x))
        if not x.any():
            return None
        if self.gram is None or (gram := self._scaled_gram(iterate)) is None:
            collapsed = iterate.term.scales(columns).curvatures ** 2 < COLLAPSED * roots**2
            part[columns] = x * collapsed
        elif is_doubtful(gram):
            v = amplified(x * roots, gram, self.gram, COLLAPSED)
            if curvature_along(gram, v) < COLLAPSED * curvature_along(self.gram, v):
                part[columns] = v / roots
        return part if part.any() else None

    def _scaled_gram(self, iterate: Iterate) -> Vector | None:
        """At the current point. It is precise wherever it may be singular."""
        term, size = iterate.term, len(self.columns)
        # Only coupled rows can hide a lone column that is not constant, as strata do.
        if not 1 - term.brittle < size <= min(MOST_COLUMNS, term.rank):
            return None
        for precise in (False, True):
            curvature = iterate.curvature(self.columns, precise)
            budget = ALLOWANCE + MOST_PASSES * max(term.pass_cost, curvature.product_cost / 2)
            if not precise and curvature.gram_cost(0) > budget:
                return None
            rows, rounded = curvature.gram(0, self._clock)
            gram = np.tril(rows) / self.roots / self.roots[:, None]
            gram += np.tril(gram, -1).T
            if self._clock.expired() or not np.isfinite(gram).all():
                return None
            if not (rounded and is_doubtful(gram)):
                return gram
        return None
