"""The smooth term of a linear model whose rows are on Dask's workers.

The round that tries a step also evaluates its end afresh, on all columns. So an iteration whose
first trial is accepted takes one round, and checking the whole problem takes none.

The intercept gets no rounds of its own until a certificate is due. Its Newton step rides along
with the next trial, and meanwhile the gradient is corrected for that step to first order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from tmap._core import Penalty
from tmap._dask import tasks
from tmap._dask.block import Model, Predictor
from tmap._dask.curvature import DaskCurvature, KnownGram, gram_request
from tmap._dask.graph import RowBlocks
from tmap._dask.tasks import GramRequest, Probe
from tmap._dask.workers import Workers
from tmap._linalg.curvature import Curvature
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Indices, Vector
from tmap._terms.bracket import Bracket
from tmap._terms.term import Scales, WholeVectorTerm, beyond_rounding

# Lengths of the intercept's Newton step, below which the first-order correction is:
NEAR = 0.3  # good enough to choose a step
SETTLED = 1e-8  # exact to within rounding error
MAX_INTERCEPT_ROUNDS = 1200
FIRST_TRIALS, LATER_TRIALS = 4, 8  # step lengths in one round


class Trial(NamedTuple):
    x: Vector
    intercept: float
    probe: Probe | None  # if it was evaluated
    request: GramRequest | None


class DaskTerm(WholeVectorTerm):
    def __init__(self, blocks: RowBlocks, model: Model, clock: Clock) -> None:
        self.workers, self._model, self._clock = Workers(blocks, model), model, clock
        self.size, self.quadratic, self.pass_cost = blocks.n, model.family.quadratic, 0.0
        self.rank = blocks.m
        self.no_minimum = model.family.no_minimum
        self._x = np.full(self.size, np.nan)
        self._trial: Trial | None = None
        self._known = KnownGram()
        self._precise = self._backtracked = False

    @property
    def passes(self) -> float:
        return self.workers.passes

    @property
    def rounds(self) -> int:  # type: ignore[override]
        return self.workers.blocks.rounds

    def _run(self, task: partial[Probe]) -> Probe:
        probe: Probe = self.workers.run(task)
        self.opening_size = self.workers.opening_size()  # the first round has counted A's entries
        return probe

    def evaluate(self, x: Vector, penalty: Penalty | None = None) -> tuple[float, Vector]:
        whole = self._whole(x)
        if self._trial is not None and np.array_equal(whole, self._trial.x):
            self.advance()
        elif not np.array_equal(whole, self._x):
            self._start_at(whole)
            # Only a warm start can wait: gamma_max rests on the gradient at zero.
            self._fit_intercept(NEAR if penalty is None and x.any() else SETTLED)
        elif self.provisional:
            self._fit_intercept(SETTLED)
        return self._value, self._gradient

    def _start_at(self, x: Vector) -> None:
        model = self._model
        self._move(Trial(x, model.null_intercept, None, None))
        if model.centred and not self.quadratic and (x.any() or self.workers.blocks.has_offset):
            # Newton's method would take many rounds to cross a flat tail of the loss.
            self._move(Trial(x, 2 * model.null_intercept - self._probe.mean_predictor, None, None))

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        workers, origin = self.workers, Predictor.of(self._x, self._intercept)
        # Shorter steps are seldom needed, so they come along only if that adds little to a round.
        spare = int(workers.round_cost / (8 * workers.product_cost))
        count = FIRST_TRIALS if self._backtracked else min(1 + spare, FIRST_TRIALS)
        request, tried = self._likely_gram(), 0
        while batch := list(islice(trials, count)):
            steps = [self._step(y - x) for y in batch]
            end = Predictor.of(self._whole(batch[0]), origin.constant + steps[0].constant)
            probe = self._run(partial(tasks.probe, end, origin, steps, request))
            for y, step, change in zip(batch, steps, probe.changes, strict=True):
                evaluated = probe if step is steps[0] else None
                intercept = origin.constant + step.constant
                self._trial = Trial(self._whole(y), intercept, evaluated, request)
                self._backtracked, tried = tried > 0, tried + 1
                yield float(change)
            count, request = LATER_TRIALS, None

    def _step(self, d: Vector) -> Predictor:
        """With the intercept's own step, and that which keeps the predictor's weighted mean."""
        moved = np.flatnonzero(d)
        columns, values = self._columns[moved], d[moved]
        drift = 0.0 if self._means is None else dot(self._means[columns], values)
        return Predictor(columns, values, self._pending - drift)

    def _likely_gram(self) -> GramRequest | None:
        """The next iteration's Gram matrix, if it costs less than the round that it may save."""
        if self.quadratic or self._known.products_wanted:
            return None
        workers, columns = self.workers, self._columns
        if workers.gram_cost(len(columns), 0, self._precise) > workers.round_cost / 2:
            return None
        return gram_request(workers, columns, columns[:0], self._precise)

    def advance(self) -> tuple[float, Vector]:
        assert self._trial is not None
        self._move(self._trial)
        self._fit_intercept(NEAR)
        return self._value, self._gradient[self._columns]

    def _move(self, trial: Trial, keep_gram: bool = False) -> None:
        x, intercept, probe, request = trial
        if probe is None:
            probe = self._run(partial(tasks.probe, Predictor.of(x, intercept), None, [], request))
        self._x, self._intercept, self._probe, self._trial = x, intercept, probe, None
        if not (self.quadratic or keep_gram):
            self._known = KnownGram()
        if request is not None and probe.gram is not None:
            self._known.store(request, probe.gram)

    def _fit_intercept(self, tolerance: float) -> None:
        """Take Newton steps, a round each, until the next is shorter than `tolerance`."""
        self._value, self._gradient = self._probe.value, self._probe.gradient
        self._means: Vector | None = None
        self._pending = 0.0
        if not self._model.centred:
            return
        bracket, unit = Bracket(), self._model.family.unit
        for attempt in range(MAX_INTERCEPT_ROUNDS):
            probe = self._probe
            newton = float(-probe.slope / probe.weight)
            if self.quadratic:
                # The correction is exact, but a long one cancels the digits of the value.
                settled = probe.slope * -newton <= 0.02 * probe.value or attempt == 3
                settled = near = settled or self._intercept + newton == self._intercept
            else:
                settled = abs(newton) <= max(SETTLED * unit, 4 * math.ulp(self._intercept))
                near = settled or abs(newton) <= tolerance * unit
            out_of_time = attempt > 3 and self._clock.expired()
            if near or out_of_time or not math.isfinite(newton):
                break
            step = bracket.confined(self._intercept, self._safe(newton))
            moved = Trial(self._x, self._intercept + step, None, None)
            self._move(moved, keep_gram=abs(newton) < NEAR * unit)

        probe = self._probe
        assert probe.coupling is not None
        self._means = probe.coupling / probe.weight
        self._value, self._gradient = probe.value, probe.gradient
        self.intercept_slope, self.provisional = abs(probe.slope), near and not settled
        if near:
            self._gradient, self.intercept_slope = probe.gradient - probe.slope * self._means, 0.0
        if settled:
            self._value += 0.5 * probe.slope * newton
            before, self._intercept = self._intercept, self._intercept + newton
            slope = probe.weight * abs(self._intercept - before - newton)
            self.intercept_slope = beyond_rounding(slope, probe.weight, self._value)
        else:
            self._pending = self._safe(newton)
        self.intercept = self._intercept

    def _safe(self, newton: float) -> float:
        return self._model.family.intercept_step(np.array([newton])).item()

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        self._precise = precise
        if isinstance(earlier, DaskCurvature):
            return earlier.on(self._columns, precise)
        point = Predictor.of(self._x, self._intercept)
        return DaskCurvature(self.workers, point, self._means, self._known, self._columns, precise)

    def scales(self, columns: Indices) -> Scales:
        point = Predictor.of(self._x, self._intercept)
        moments, predictor = self.workers.run(partial(tasks.scales, point, columns))
        level, excess = moments.total * moments.means**2, self._value - self.least
        return Scales.of(moments.products, level, self._model.centred, excess, predictor)

    @cached_property
    def least(self) -> float:  # type: ignore[override]
        return 0.0 if self.quadratic else self.workers.run(tasks.least)

    def gap(self, penalty: Penalty, x: Vector, gradient: Vector) -> float | None:
        if not self._model.family.has_gap or (scale := penalty.dual_scale(gradient)) == 0:
            return None
        if self.quadratic or scale == 1:
            share = (1 - scale) ** 2 * self._value
        else:
            point = Predictor.of(self._x, self._intercept)
            share = self.workers.run(partial(tasks.gap, point, scale))
        return max(0.0, share + penalty.gap(x, gradient, scale))
