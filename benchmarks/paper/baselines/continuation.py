"""Approach a small gamma through larger ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from benchmarks.paper.baselines import Baseline
from benchmarks.paper.objective import Objective, Point


def with_continuation(baseline: Baseline) -> Baseline:
    """Wright, Nowak and Figueiredo's adaptive continuation, with zeta = 0.2.

    A stage ends when its residual has fallen tenfold.
    """

    def continued(objective: Objective, point: Point, gamma: float) -> Iterator[Point]:
        while (stage := 0.2 * norm(point.gradient, np.inf)) > gamma:
            start = point
            goal = start.residual(stage) / 10
            for point in baseline(objective, start, stage):
                yield point
                if point.residual(stage) <= goal:
                    break
            else:
                break
        yield from baseline(objective, point, gamma)

    return continued
