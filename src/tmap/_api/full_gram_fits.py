"""Least squares for many targets on one matrix, from a single Gram matrix."""

from __future__ import annotations

from collections.abc import Iterator

from tmap._engine.newton import Newton
from tmap._engine.smooth import GramTerm
from tmap._engine.stopping import Stopping
from tmap._input.matrices import stored_array
from tmap._input.options import Options
from tmap._penalties.penalty import Penalty
from tmap._results.result import REASONS, Result, Status
from tmap._runtime.types import Vector
from tmap._solver.iterate import TUNED
from tmap._terms.data import Data

PASSES = 10  # of a path that cost as much as a solve of its own, Python included


def full_gram_fits(
    data: Data,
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
    penalty, clock, tally = form.at(gamma, l2), data.clock, data.matrix.tally
    if penalty.has_unpenalised() or not gamma or not data.full_gram_pays(PASSES * B.shape[1]):
        return
    term = GramTerm(data.full_gram)
    newton = Newton(term, penalty, TUNED.updated(options.params), options.threads, clock)
    for start, *at_zero in zip(starts.T, *data.full_gram.at_zero(stored_array(B)), strict=True):
        if clock.expired():  # which may have left the Gram matrix unfinished
            return
        term.aim_at(*at_zero)
        newton.stopping = Stopping(options, clock)
        newton.move_to(start.copy(), at_zero[-1:])
        newton.begin(penalty)
        # Half the tolerance is set aside for the Gram matrix's rounding.
        if (
            newton.run(options.tol / 2) != Status.CONVERGED
            or newton.rounding_kkt() > options.tol / 2
        ):
            yield None
            continue
        x, gradient, kkt = newton.x(), newton.gradient(), newton.kkt
        scale = penalty.dual_scale(gradient)
        yield Result(
            x=x, intercept=float(newton.intercepts()[0]), fun=newton.objective,
            status=Status.CONVERGED, kkt=kkt, residual=newton.residual,
            message=f"{REASONS[Status.CONVERGED]} (kkt {kkt:.2g} <= {options.tol:.2g})",
            gap=max(0.0, (1 - scale) ** 2 * newton.value() + penalty.gap(x, gradient, scale)),
            history=tuple(newton.stopping.records), passes=tally.entries / tally.whole, rounds=0,
        )  # fmt: skip
