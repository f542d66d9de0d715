"""What unpenalised coordinates can gain together, though kkt says that none can alone.

Two columns at an angle of 1e-6 have the same gradient to six digits, however well their
difference would fit.
"""

from __future__ import annotations

import numpy as np

from tmap._core import Penalty
from tmap._input.penalty import without_l1
from tmap._linalg.gram_solver import GramSolver
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._solver.repair import shift_by_share
from tmap._solver.working_set import Point, WorkingSet

ALLOWANCE = 5 * _cost.ITERATION  # for their Gram matrix, on top of one pass over the data
SHIFT = 1e-14  # of the diagonal, so that exact twins gain nothing from rounding error
LEAST_KKT = 1e-10  # below which only a condition number over 1e7 could hide a gain


def hidden_gain(working_set: WorkingSet, point: Point, clock: Clock) -> float:
    """The fall in the objective by a Newton step on them, or 0 if that is dear to find."""
    term, penalty = working_set.term, working_set.penalty
    free = np.flatnonzero(np.broadcast_to(without_l1(penalty), len(point.x)))
    if len(free) < 2 or not term.convex or point.kkt < LEAST_KKT:
        return 0.0
    curvature = term.curvature(True)
    if len(free) < curvature.size:
        curvature = curvature.take(free)
    if curvature.gram_cost(0) + _cost.factor(len(free)) > ALLOWANCE + term.pass_cost:
        return 0.0
    rows, rounded = curvature.gram(0, clock)
    if rounded or clock.expired():
        return 0.0
    solver = GramSolver(1)
    solver.append(rows, len(free))
    bare = Penalty(0.0, penalty.table, 1.0).take(free)
    x, gradient = point.x[free], point.gradient[free]
    y = solver.solve(bare, x, gradient, shift_by_share(rows.diagonal(), SHIFT), 0.0, clock)
    return -0.5 * bare.first_order_change(x, gradient, y)
