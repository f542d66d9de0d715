"""The smooth term of a linear model whose rows are on Dask's workers.

The round that tries a step also evaluates its end afresh, on all columns. So an iteration whose
first trial is accepted takes one round, and checking the whole problem takes none.

The intercept gets no rounds of its own until a certificate is due. Its Newton step rides along
with the next trial, and meanwhile the gradient is corrected for that step to first order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from tmap._dask import tasks
from tmap._dask.block import Predictor
from tmap._dask.curvature import DaskCurvature, KnownGram, gram_request
from tmap._dask.drift import Drift
from tmap._dask.tasks import GramRequest, Probe
from tmap._dask.workers import Workers
from tmap._linalg.curvature import Curvature
from tmap._linalg.intercepts import inverse_curvature
from tmap._penalties.penalty import Penalty
from tmap._runtime.native import Clock, dot
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Indices, Vector
from tmap._terms.intercept_search import MOST_ATTEMPTS, SETTLED, InterceptSearch, as_reported
from tmap._terms.term import Scales, WholeVectorTerm, beyond_rounding

# Lengths of the intercepts' Newton step.
NEAR = 0.3  # below it, the first-order correction is good enough to choose a step
NEGLIGIBLE = 1e-13  # below it, even a rough correction is good enough for a certificate
FIRST_TRIALS, LATER_TRIALS = 4, 8  # step lengths in one round


class Trial(NamedTuple):
    x: Vector
    intercepts: Vector
    probe: Probe | None  # if it was evaluated
    request: GramRequest | None


class DaskTerm(WholeVectorTerm):
    prediction_pays = False  # it costs a round, as a whole step does

    def __init__(self, workers: Workers, null_intercepts: Vector, clock: Clock) -> None:
        """`null_intercepts` are the best for x = 0 and no offset."""
        self.workers, self._null, self._clock = workers, null_intercepts, clock
        self._model = model = workers.model
        self.size, self.quadratic, self.pass_cost = workers.size, model.family.quadratic, 0.0
        self.rank, self.no_minimum = workers.blocks.m * model.predictors, model.family.no_minimum
        self._x = np.full(self.size, np.nan)
        self._given_family = model.family
        self._trial: Trial | None = None
        self._known, self._drift = KnownGram(), Drift.none(self.size, model.predictors)
        self._precise = self._backtracked = self._has_started = False
        self.classes = model.predictors

    @property
    def passes(self) -> float:
        return self.workers.blocks.passes

    @property
    def rounds(self) -> int:  # type: ignore[override]
        return self.workers.blocks.rounds

    def _run(self, task: partial[Probe]) -> Probe:
        probe: Probe = self.workers.run(task)
        self.opening_size = self.workers.opening_size()  # the first round has counted A's entries
        return probe

    def sharpness(self, value: float) -> float:
        return self._given_family.sharpness(value)

    def smooth(self, factor: float) -> None:
        family = self._given_family.smoothed(factor)
        self._model = self.workers.model = self._model._replace(family=family)
        self._x, self._trial = np.full(self.size, np.nan), None

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        whole = self._whole(x)
        if self._trial is not None and np.array_equal(whole, self._trial.x):
            self.advance()
        elif not np.array_equal(whole, self._x):
            is_start, self._has_started = not self._has_started, True
            self._start_at(whole)
            # Only a warm start can wait: gamma_max rests on the gradient at zero.
            self._fit_intercepts(NEAR if is_start and x.any() else 0)
        elif self.provisional:
            self._fit_intercepts(0)
        return self._value, self._gradient

    def _start_at(self, x: Vector) -> None:
        self._move(Trial(x, self._null, None, None))
        displaced = x.any() or self.workers.blocks.has_offset
        if self._model.centred and displaced and not self.quadratic:
            # Newton's method would take many rounds to cross a flat tail of the loss.
            first = self._probe
            self._move(Trial(x, 2 * self._null - first.mean_predictors, None, None))
            if not math.isfinite(self._probe.value):  # a few rows have dragged the mean
                self._move(Trial(x, self._null, first, None))

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        workers, origin = self.workers, Predictor.of(self._x, self._intercepts)
        # Shorter steps are seldom needed, so they come along only if that adds little to a round.
        spare = int(workers.round_cost / (8 * workers.product_cost))
        count = FIRST_TRIALS if self._backtracked else min(1 + spare, FIRST_TRIALS)
        request, tried = self._likely_gram(), 0
        while batch := list(islice(trials, count)):
            steps = [self._step(y - x) for y in batch]
            end = Predictor.of(self._whole(batch[0]), origin.constants + steps[0].constants)
            probe = self._run(partial(tasks.probe, end, origin, steps, request))
            for y, step, change in zip(batch, steps, probe.changes, strict=True):
                evaluated = probe if step is steps[0] else None
                intercepts = origin.constants + step.constants
                self._trial = Trial(self._whole(y), intercepts, evaluated, request)
                self._backtracked, tried = tried > 0, tried + 1
                yield float(change)
            count, request = LATER_TRIALS, None

    def _step(self, d: Vector) -> Predictor:
        """With the intercepts' own step, and that by which they follow."""
        moved = np.flatnonzero(d)
        columns, values = self._columns[moved], d[moved]
        drift = np.einsum("j,jc->c", values, self._drift.on(columns))
        return Predictor(columns, values, self._pending - drift)

    def _likely_gram(self) -> GramRequest | None:
        """The next iteration's Gram matrix, if it costs less than the round that it may save."""
        if self.quadratic or self._known.products_wanted:
            return None
        workers, columns = self.workers, self._columns
        if workers.gram_cost(len(columns), 0, self._precise) > workers.round_cost / 2:
            return None
        return gram_request(workers, self._drift, columns, columns[:0], self._precise)

    def advance(self) -> tuple[float, Vector]:
        assert self._trial is not None
        self._move(self._trial)
        self._fit_intercepts(NEAR)
        return self._value, self._gradient[self._columns]

    def _move(self, trial: Trial, keep_gram: bool = False) -> None:
        x, intercepts, probe, request = trial
        if probe is None:
            probe = self._run(partial(tasks.probe, Predictor.of(x, intercepts), None, [], request))
        self._x, self._intercepts, self._probe, self._trial = x, intercepts, probe, None
        if not (self.quadratic or keep_gram):
            self._known = KnownGram()
        if request is not None and probe.gram is not None and np.isfinite(probe.gradient).all():
            self._known.store(request, probe.gram, self._drift)

    def _fit_intercepts(self, tolerance: float) -> None:
        """Take Newton steps, a round each, until they settle or the next is below `tolerance`."""
        self._value, self._gradient = float(self._probe.value), self._probe.gradient
        self._pending = np.zeros(len(self._null))
        if not self._model.centred:
            return
        search, last = InterceptSearch(self._model.family), math.inf
        for attempt in range(MOST_ATTEMPTS):
            assert self._probe.intercepts is not None
            inverse = inverse_curvature(self._probe.intercepts)
            newton = -np.einsum("cd,d->c", inverse, self._probe.slopes)
            size = search.length(newton)
            settled = self._is_settled(newton, size, last) or (self.quadratic and attempt == 3)
            near = settled or (size <= tolerance and not self.quadratic)
            if near or search.is_futile(size) or (attempt > 3 and self._clock.expired()):
                break
            moved, last = self._intercepts + search.step(self._intercepts, newton), size
            self._move(Trial(self._x, moved, None, None), keep_gram=size < NEAR)
        self._take_up(newton, near, settled)

    def _is_settled(self, newton: Vector, size: float, last: float) -> bool:
        """Whether correcting for this step, after one of length `last`, is as good as taking it."""
        probe, intercepts = self._probe, self._intercepts
        if self.quadratic:
            # The correction is exact, but a long one cancels the digits of the value.
            short = -dot(probe.slopes, newton) <= 0.02 * probe.value
            return short or bool((intercepts + newton == intercepts).all())
        if np.abs(newton).max() <= 4 * math.ulp(np.abs(intercepts).max()):
            return True
        return size <= (SETTLED if len(newton) == 1 or last <= SETTLED else NEGLIGIBLE)

    def _take_up(self, newton: Vector, near: bool, settled: bool) -> None:
        """The value and the gradient as they will be after this step, if it is `near` enough."""
        probe = self._probe
        assert probe.coupling is not None
        means = probe.coupling.reshape(-1, len(newton)) / probe.weights
        self._drift = self._drift.with_means(means.ravel())
        self._value, self._gradient = float(probe.value), probe.gradient
        self.intercept_slope = float(np.abs(probe.slopes).max())
        self.provisional = near and not settled
        if near:
            self._gradient = self._drift.corrected(probe.gradient, probe.slopes, self._columns)
            self.intercept_slope = 0.0
        if settled:
            self._value += 0.5 * dot(probe.slopes, newton)
            before, self._intercepts = self._intercepts, self._intercepts + newton
            slope = float(np.abs(probe.weights * (self._intercepts - before - newton)).max())
            self.intercept_slope = beyond_rounding(slope, probe.weights.sum(), self._value)
        else:
            self._pending = self._model.family.intercept_step(newton)
        self.intercept = as_reported(self._model.family, self._intercepts)

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        self._precise = precise
        if isinstance(earlier, DaskCurvature):
            return earlier.on(self._columns, precise)
        point = Predictor.of(self._x, self._intercepts)
        return DaskCurvature(self.workers, point, self._drift, self._known, self._columns, precise)

    def scales(self, columns: Indices) -> Scales:
        point, centred = Predictor.of(self._x, self._intercepts), self._drift.centred(columns)
        spread, predictor = self.workers.run(partial(tasks.scales, point, centred))
        means, squares = spread.about_means(centred.centre)
        level, excess = spread.totals * means**2, self._value - self.least
        return Scales.of(squares, level, self._model.centred, excess, predictor)

    @remembered
    def least(self) -> float:
        return 0.0 if self.quadratic else float(self.workers.run(tasks.least))

    def gap(self, penalty: Penalty, x: Vector, gradient: Vector) -> float | None:
        if not self._model.family.has_gap or (scale := penalty.dual_scale(gradient)) == 0:
            return None
        if self.quadratic or scale == 1:
            share = (1 - scale) ** 2 * self._value
        else:
            point = Predictor.of(self._x, self._intercepts)
            share = float(self.workers.run(partial(tasks.gap, point, scale)))
        return max(0.0, share + penalty.gap(x, gradient, scale))
