"""Least squares for many targets on one matrix, from a single Gram matrix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tmap._core import Penalty
from tmap._families.family import Family
from tmap._input import checks
from tmap._input.matrices import as_matrix, stored_array
from tmap._input.options import Options
from tmap._input.penalty import penalty_table, starting_point, with_l2
from tmap._path.course import can_follow, summary_follower
from tmap._path.summary import Summary
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Vector


class Fit(NamedTuple):
    x: Vector
    intercept: float
    gap: float
    nit: int


def fit_targets(
    family: Family, A: Any, B: Any, gamma: float, l2: float, starts: Any, given: Mapping[str, Any]
) -> Iterator[Fit | None]:
    """A certified fit for each column of B, or None for one that needs a solve of its own.

    A is a plain matrix. Of the model keywords it takes the weights, the intercept and the bounds.
    """
    options, centred, count = Options(given), given["fit_intercept"], B.shape[1]
    matrix = as_matrix(A, options.threads, count)
    # A solve of its own would read the data about five times.
    pays = gamma > 0 and count > 1 and matrix.unshifted()[0].summary_pays(10 * count)
    if not (pays and can_follow(matrix, family, options)):
        yield from [None] * count
        return
    weights, clock = checks.row_weights(given["sample_weight"], matrix.m), Clock()
    summary, table = Summary(matrix, weights, centred, clock), penalty_table(given, (matrix.n,))
    follower, surface = summary_follower(summary, Penalty(1.0, table, 1.0), centred, options, clock)
    penalty = Penalty(gamma, with_l2(table, l2), gamma)
    gammas, l2s = np.array([gamma]), np.array([l2])
    at_zero = summary.at_zero(stored_array(B))
    for index, (slope, value, level) in enumerate(zip(*at_zero, strict=True)):
        surface.aim_at(slope, value, level)
        start = starting_point(None if starts is None else starts[index], (matrix.n,), table)
        follower.start(start, np.array([level]), gamma, gamma)
        sizes, indices, values, intercepts, _, nit = follower.follow(gammas, l2s, 1)
        if not len(sizes):
            yield None
            continue
        x = np.zeros(matrix.n)
        x[indices] = values
        gradient = slope + summary.whole.dot(x)
        scale, loss = penalty.dual_scale(gradient), value + 0.5 * dot(x, slope + gradient)
        gap = max(0.0, (1 - scale) ** 2 * loss + penalty.gap(x, gradient, scale))
        yield Fit(x, intercepts[0, 0], gap, int(nit[0]))
