"""Checks the arguments of a linear model, and builds its Problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tmap._api.problem import Problem
from tmap._families.family import Family, shares_of
from tmap._input import checks
from tmap._input.containers import is_dask
from tmap._input.matrices import as_matrix, converted
from tmap._input.options import Options
from tmap._matrix.design import ClassDesign, Design
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import check_finite, weighted_moments
from tmap._path.course import Course, can_follow
from tmap._runtime.native import Clock
from tmap._terms.linear import LinearTerm


def linear_problem(
    family: Family, A: Any, b: Any, given: Mapping[str, Any], solves: int = 1
) -> Problem:
    """A may also be a Matrix, which is then used as it is."""
    options = Options(given)
    clock = Clock(options.max_time)
    fit_intercept = checks.flag("fit_intercept", given.get("fit_intercept", False))
    standardize = checks.flag("standardize", given.get("standardize", False))
    if is_dask(A):
        from tmap._dask import dask_term

        remote, variances = dask_term(
            family, A, b, given, fit_intercept, standardize, options.threads, clock
        )
        return Problem(remote, (remote.size,), variances, given, options, clock)

    matrix = A if isinstance(A, Matrix) else as_matrix(converted("A", A), options.threads, solves)
    options.threads = matrix.threads
    targets = family.targets(b, matrix.m)
    weights = targets.weights(given.get("sample_weight"))
    shares = shares_of(weights)
    totals = family.totals(targets, shares)
    if obstacle := family.obstacle(targets.classes, totals, fit_intercept):
        raise ValueError(obstacle)
    weights = shares if family.is_mean else weights
    loss = family.loss(targets, weights, options.threads)
    design, shape = Design(matrix), (matrix.n, *family.predictors(targets))
    if family.predictor_per_class:
        design = ClassDesign(design, loss.classes)

    offset = given.get("offset")
    if offset is not None:
        offset = checks.floats("offset", offset, (matrix.m, *shape[1:]), scalar=True).T.ravel()
    moments = weighted_moments(matrix, shares) if standardize else None
    if moments is not None and not np.isfinite(moments.variances).all():
        check_finite(matrix)
        raise ValueError("A is too large to standardize: a column's variance overflows")
    term = LinearTerm(
        design, loss, offset, family.null_intercept(totals) if fit_intercept else None
    )
    course = None
    if solves > 2 and can_follow(matrix, family, options):
        course = Course(matrix, loss, targets.values, weights, offset, fit_intercept, moments)
    variances = None if moments is None else moments.variances
    return Problem(term, shape, variances, given, options, clock, course)
