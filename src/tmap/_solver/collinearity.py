"""What unpenalised coordinates can gain together, though kkt says that none can alone.

Two columns at an angle of 1e-6 have the same gradient to six digits, however well their
difference would fit.
"""

from __future__ import annotations

import numpy as np

from tmap._linalg.curvature import positive
from tmap._linalg.gram_solver import GramSolver
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock, dot
from tmap._solver.iterate import Iterate

ALLOWANCE = 5 * _cost.ITERATION  # for their Gram matrix, on top of one pass over the data
SHIFT = 1e-14  # of the diagonal, so that exact twins gain nothing from rounding error
LEAST_KKT = 1e-10  # below which only a condition number over 1e7 could hide a gain


def hidden_gain(iterate: Iterate, clock: Clock) -> float:
    """The fall in the objective by a Newton step on them, or 0 if that is dear to find."""
    penalty = iterate.penalty
    is_free = np.broadcast_to(penalty.without_l1(), len(iterate.x))
    if np.count_nonzero(is_free) < 2 or iterate.kkt < LEAST_KKT or not iterate.term.convex:
        return 0.0
    if len(free := iterate.columns[is_free[iterate.columns]]) < 2:
        return 0.0
    curvature = iterate.curvature(free, True)
    if curvature.gram_cost(0) + _cost.factor(len(free)) > ALLOWANCE + iterate.term.pass_cost:
        return 0.0
    rows, rounded = curvature.gram(0, clock)
    if rounded or clock.expired():
        return 0.0
    solver, diagonal = GramSolver(1), rows.diagonal()
    solver.append(rows, len(free))
    bare, x, gradient = (
        penalty.at(0.0, unit=1.0).take(free),
        iterate.x[free],
        iterate.gradient[free],
    )
    y = solver.solve(bare, x, gradient, positive(diagonal) * (1 + SHIFT) - diagonal, 0.0, clock)
    return -0.5 * dot(gradient + bare.ridge * x, y - x)
