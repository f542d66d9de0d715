"""Where a path's default grid starts, if it has an l2 term that falls with it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from tmap._api.problem import Problem
from tmap._records.warn import held_back

ROOT_TOL = 1e-7  # of a gamma_max that depends on itself
MOST_HALVINGS = 60
RIDGE_EXPLAINS = 1e-3  # the share of the deviance, at the first point


def elastic_net_top(gamma_max: Callable[[float], float], l2_per_gamma: float) -> float:
    """The gamma that is `gamma_max` at its own l2, which moves the unpenalised coefficients."""

    # Warm starts make a second evaluation differ by rounding, which can change its sign.
    @functools.cache
    def surplus(gamma: float) -> float:
        return gamma_max(l2_per_gamma * gamma) - gamma

    with held_back():  # the path itself reports on the fits that are kept
        low = high = gamma_max(l2_per_gamma)
        if not (0 < low < math.inf and surplus(low)):
            return low
        while surplus(high) > 0:
            low, high = high, 2 * high
        for _ in range(MOST_HALVINGS):
            if surplus(low) >= 0:
                break
            low, high = low / 2, low
        if low == high or not surplus(low) >= 0 >= surplus(high):
            return high
        from scipy.optimize import brentq

        return (1 + 2 * ROOT_TOL) * brentq(surplus, low, high, xtol=1e-300, rtol=ROOT_TOL)


def ridge_top(problem: Problem) -> float:
    """A ridge path's first l2. A large l2 gives x = -g / l2, which lowers f by ||g||^2 / l2."""
    excess, descent = problem.null_loss() - problem.term.least, -problem.gradient_at_zero()
    penalty = problem.penalty
    moves = np.where(descent > 0, penalty.upper, penalty.lower) != 0
    gain = float((descent**2 / penalty.ridge)[moves].sum())
    return gain / (RIDGE_EXPLAINS * excess) if excess > 0 else 0.0
