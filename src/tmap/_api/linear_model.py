"""Checks the arguments of a linear model, and builds its Problem."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from tmap._api.full_gram_fits import full_gram_fits
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._engine.smooth import SmoothTerm
from tmap._families.family import Family, Targets, shares_of
from tmap._input import checks
from tmap._input.containers import is_dask
from tmap._input.keywords import Keywords
from tmap._input.matrices import as_matrix, converted
from tmap._input.penalty import for_some_classes, penalty_table, unit_penalty
from tmap._matrix.design import Design
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import check_finite
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock, dot
from tmap._runtime.types import Vector
from tmap._terms.data import Data
from tmap._terms.linear import LinearTerm


def linear_problem(
    family: Family, A: Any, b: Any, keywords: Keywords, solves: int = 1
) -> Problem | PerTargetProblem:
    """A may also be a Matrix, and b may be Targets. They are then used as they are."""
    options = keywords.options
    clock = Clock(options.max_time)
    if keywords.data.fit_intercept and not family.has_intercept:
        raise ValueError(f"{family.name} has no intercept, so fit_intercept must be False")
    if is_dask(A):
        from tmap._api.on_dask import all_rows_sample, dask_problem

        return dask_problem(all_rows_sample(family, A, b, keywords), keywords, clock)

    matrix = A if isinstance(A, Matrix) else as_matrix(converted("A", A), options.threads, solves)
    targets = b if isinstance(b, Targets) else family.targets(b, matrix.m)
    if matrix.threads != options.threads:
        keywords = keywords.with_options(threads=matrix.threads)
    model = InMemory(family, matrix, targets, keywords, clock, solves)
    if model.sharers == 1:
        return model.problem(targets, model.offset, keywords)
    return model.separable(targets.values, keywords)


class InMemory:
    """What the targets of one call share."""

    def __init__(
        self,
        family: Family,
        matrix: Matrix,
        targets: Targets,
        keywords: Keywords,
        clock: Clock,
        solves: int,
    ) -> None:
        self._family, self._clock, self._solves = family, clock, solves
        data, predictors = keywords.data, family.predictors(targets)
        self.sharers = family.parts(targets, keywords.penalty.joint)
        if solves < _cost.MANY_SOLVES <= solves * self.sharers:
            matrix = matrix.for_many_solves()
        self._weights = targets.weights(data.sample_weight)
        self._centred, is_even = data.fit_intercept, data.sample_weight is targets.trials is None
        self._shares = self._weights / matrix.m if is_even else shares_of(self._weights)
        self.offset = data.offset
        if self.offset is not None:
            self.offset = checks.floats("offset", self.offset, (matrix.m, *predictors), scalar=True)
        self._design, self._variances = Design(matrix), None
        weights = self._shares if family.is_mean else self._weights
        self._data = Data(matrix, weights, self._centred, clock, solves > 2 or data.standardize)
        if data.standardize:
            known = data.variances
            self._variances = self._data.moments.variances if known is None else known
            if not np.isfinite(self._variances).all():
                check_finite(matrix)
                raise ValueError("A is too large to standardize: a column's variance overflows")

    def problem(self, targets: Targets, offset: Vector | None, keywords: Keywords) -> Problem:
        family, options, design = self._family, keywords.options, self._design
        totals = family.totals(targets, self._shares)
        if obstacle := family.obstacle(targets.classes, totals, self._centred):
            raise ValueError(obstacle)
        build = family.mean_loss if family.is_mean else family.loss
        loss, matrix = build(targets, self._weights, options.threads), design.matrix
        offset = None if offset is None else offset.T.ravel()
        null = family.null_intercept(totals) if self._centred else None
        term, full_gram = LinearTerm(self._data, design, loss, offset, null), None
        if family.quadratic and loss.classes == 1:
            full_gram = partial(self._on_full_gram, term, targets.values)
        shape = matrix.n, *family.predictors(targets)
        return Problem(
            term, shape, self._variances, keywords, self._clock, full_gram, targets.classes
        )

    def _on_full_gram(self, term: LinearTerm, b: Vector, points: int) -> SmoothTerm | None:
        return term.on_full_gram(b) if self._data.full_gram_pays(points * self.sharers) else None

    def separable(self, B: Vector, keywords: Keywords) -> PerTargetProblem:
        def part(target: int, own: Keywords) -> Problem:
            offset = None if self.offset is None else self.offset[:, target]
            return self.problem(Targets(checks.as_float64(B[:, target])), offset, own)

        def null_fit(target: int) -> tuple[float, float]:
            b = B[:, target] - (0.0 if self.offset is None else self.offset[:, target])
            level = dot(self._shares, b) * self._centred
            return level, 0.5 * dot(self._weights, (b - level) ** 2)

        matrix, shortcut = self._design.matrix, None
        shape = matrix.n, self.sharers
        tables = penalty_table(keywords.penalty, shape, self._variances)
        tables = tables.reshape(-1, min(len(tables), self.sharers), 4)
        form = unit_penalty(for_some_classes(keywords, 0).penalty, shape[:1], self._variances)
        if (tables == tables[:, :1]).all() and form.convex and keywords.options.stops_by_kkt:
            rest = B if self.offset is None else B - self.offset
            shortcut = partial(full_gram_fits, self._data, rest, form, keywords.options)
        return PerTargetProblem(
            part, shape, self._variances, keywords, self._clock, shortcut, null_fit
        )
