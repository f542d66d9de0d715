"""Larger gammas to pass through on the way to a small one.

Far below the current gamma, a working set with as many columns as there are rows fits the data
with whichever columns are at hand. Undoing that takes many singular systems. A path never leaves
sparse points, so a solve turns into a short one when its working set gets crowded.
"""

from __future__ import annotations

import math

from tmap._core import Penalty
from tmap._results.result import Status
from tmap._solver.newton import Newton
from tmap._solver.working_set import Crowded, WorkingSet

FAR = 200.0  # the ratio of gammas from which stages save more than they cost
CROWDED = 0.6  # the working set's size, as a share of the rows
FALL = 0.15  # of gamma from one stage to the next
STAGE_KKT = 0.2  # to which a stage is solved
CLOSE = 3.0  # the ratio to the final gamma at which a stage is of no use


def approach(newton: Newton, final: Penalty) -> None:
    """If the answer is far away, get near it: directly while there is room, and then in stages."""
    working_set = newton.working_set
    room = CROWDED * working_set.term.rank
    if working_set.term.size <= room or not 0 < FAR * final.gamma < _level(working_set, final):
        return
    try:
        newton.run(working_set.begin(final, room=room))
    except Crowded:
        gamma, status = math.inf, Status.CONVERGED
        while status is Status.CONVERGED:
            gamma = FALL * min(gamma, _level(working_set, final))
            if not CLOSE * final.gamma < gamma < math.inf:
                break
            stage = Penalty(gamma, final.table, gamma)
            status = newton.run(working_set.begin(stage, reported=final), STAGE_KKT)[1]


def _level(working_set: WorkingSet, penalty: Penalty) -> float:
    return penalty.gamma_that_holds(working_set.x, working_set.gradient)
