"""Easier problems to pass through on the way to a hard one: larger gammas, or a smoother f.

Far below the current gamma, a working set with as many columns as there are rows fits the data
with whichever columns are at hand. Undoing that takes many singular systems. A path never leaves
sparse points, so a solve turns into a short one when its working set gets crowded.

Under a concave penalty it always does, since the stationary points near the path are the good ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tmap._penalties.penalty import Penalty
from tmap._results.result import Status
from tmap._solver.iterate import STALLS, Crowded, Iterate
from tmap._terms.term import Term

CROWDED = 0.6  # the working set's size, as a share of the rows
DEEPEST = 1e-3  # the share of the first gamma by which a path has all but filled the rows
NARROWER, SMOOTH_KKT = 10.0, 1e-3  # the fall of f's corners in a stage, and its tolerance
PUBLISHED_KKT, MOST_STAGES = 0.1, 30  # the paper does not say how well to solve each stage


class Stages(NamedTuple):
    far: float  # the ratio of gammas from which stages save more than they cost
    fall: float  # of gamma from one stage to the next
    kkt: float  # to which a stage is solved
    close: float  # the ratio to the final gamma at which a stage is of no use


USUAL, GENTLE = Stages(200.0, 0.15, 0.2, 3.0), Stages(5.0, 0.4, 0.1, 1.5)
CONCAVE = Stages(1.0, 0.85, 0.03, 1.05)


def approach(iterate: Iterate, term: Term, final: Penalty) -> None:
    """If the answer is far away, get near it: directly while there is room, and then in stages."""
    room, stages = CROWDED * term.rank, GENTLE if term.brittle else USUAL
    if iterate.is_published:
        _as_published(iterate, final)
    elif not final.convex:
        _in_stages(iterate, final, CONCAVE)
    elif term.size > room and 0 < stages.far * final.gamma < (top := _gamma_max(iterate, final)):
        start = iterate.x
        try:
            iterate.begin(final)
            iterate.run(room=room)
        except Crowded:
            if term.quadratic and final.separable:  # each point of its path then takes one step
                iterate.follow_path(start, top, max(final.gamma, DEEPEST * top), final)
            _in_stages(iterate, final, stages)


def sharpen(iterate: Iterate, term: Term, final: Penalty) -> None:
    """Get near the answer by widening f's corners, and then narrowing them in stages.

    Where few rows lie within Huber's delta, a Newton step finds only one more of them.
    """
    factor, status = term.sharpness(iterate.value), Status.CONVERGED
    iterate.take_care()
    try:
        while 2 < factor < math.inf and status in (Status.CONVERGED, *STALLS):
            term.smooth(factor)
            iterate.jump(iterate.x)
            approach(iterate, term, final)
            iterate.begin(final)
            status = iterate.run(SMOOTH_KKT)
            factor /= NARROWER
    finally:
        term.smooth(1.0)
    iterate.jump(iterate.x)


def _in_stages(iterate: Iterate, final: Penalty, stages: Stages) -> None:
    gamma, status = math.inf, Status.CONVERGED
    while status is Status.CONVERGED:
        gamma = stages.fall * min(gamma, _gamma_max(iterate, final))
        if not stages.close * final.gamma < gamma < math.inf:
            break
        iterate.begin(final.at(gamma), final.gamma)
        status = iterate.run(stages.kkt)


def _as_published(iterate: Iterate, final: Penalty) -> None:
    """The paper's adaptive continuation: each gamma is zeta times the largest gradient entry."""
    gamma, zeta = math.inf, iterate.constants.zeta
    for _ in range(MOST_STAGES if zeta else 0):
        iterate.begin(final)
        gamma = zeta * min(final.gamma * (1 + iterate.kkt), gamma)
        if not gamma > final.gamma:
            return
        iterate.begin(final.at(gamma), final.gamma)
        if iterate.run(PUBLISHED_KKT) is not Status.CONVERGED:
            return


def _gamma_max(iterate: Iterate, penalty: Penalty) -> float:
    return penalty.gamma_max(iterate.x, iterate.gradient)
