"""Least squares for many targets on one matrix, from a single Gram matrix."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tmap._core import Penalty
from tmap._input.matrices import stored_array
from tmap._input.options import Options
from tmap._input.penalty import with_l2, without_l1
from tmap._path.course import Course
from tmap._records.iteration import Iteration
from tmap._results.result import REASONS, Result, Status
from tmap._runtime.native import dot
from tmap._runtime.types import Vector

PASSES = 10  # of a path that cost as much as a solve of its own, Python included


def summarised_fits(
    course: Course,
    B: Vector,
    form: Penalty,
    options: Options,
    gamma: float,
    l2: float,
    starts: Vector,
) -> Iterator[Result | None]:
    """A certified result for each column of B, or None for one that needs a solve of its own.

    `form` is the penalty for a gamma and an l2 of one. It must be convex.
    """
    penalty = form.like(gamma, with_l2(form.table, l2), gamma or 1.0)
    if without_l1(penalty).any() or not gamma or not course.summary_pays(PASSES * B.shape[1]):
        return
    summary, clock, tally = course.summary, course.clock, course.matrix.tally
    follower, surface = course.on_summary(form, options)
    gammas, l2s = np.array([gamma]), np.array([l2])
    for start, slope, value, level in zip(starts.T, *summary.at_zero(stored_array(B)), strict=True):
        if clock.expired():  # which may have left the summary unfinished
            return
        surface.aim_at(slope, value, level)
        follower.start(start.copy(), np.array([level]), gamma, gamma)
        sizes, indices, values, intercepts, kkt, steps, _ = follower.follow(gammas, l2s, 1)
        if not len(sizes):
            yield None
            continue
        x = np.zeros(len(start))
        x[indices] = values
        gradient = slope + summary.whole.dot(x)
        loss = max(value + 0.5 * dot(x, slope + gradient), 0.0)
        scale, (rest, _, residual, count) = (
            penalty.dual_scale(gradient),
            penalty.measure(x, gradient),
        )
        record = Iteration(
            iteration=1, objective=loss + rest, residual=residual, kkt=float(kkt[0]), n_free=count,
            n_nonzero=count, step=1.0, cg_steps=0, time=clock.elapsed(),
        )  # fmt: skip
        yield Result(
            x=x,
            intercept=float(intercepts[0, 0]),
            fun=record.objective,
            status=Status.CONVERGED,
            message=f"{REASONS[Status.CONVERGED]} (kkt {record.kkt:.2g} <= {options.tol:.2g})",
            kkt=record.kkt,
            residual=residual,
            gap=max(0.0, (1 - scale) ** 2 * loss + penalty.gap(x, gradient, scale)),
            history=(record,) if steps[0] else (),
            passes=tally.entries / tally.whole,
            rounds=0,
        )
