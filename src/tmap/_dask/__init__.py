"""Linear models on the row blocks of a Dask array. It is imported only for such input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tmap._dask import tasks
from tmap._dask.graph import RowBlocks
from tmap._dask.survey import survey_model
from tmap._dask.term import DaskTerm
from tmap._families.family import Family
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector


def dask_term(
    family: Family,
    A: Any,
    b: Any,
    given: Mapping[str, Any],
    fit_intercept: bool,
    standardize: bool,
    threads: int,
    clock: Clock,
) -> tuple[DaskTerm, Vector | None]:
    """The smooth term, and the columns' variances if they are to be standardised."""
    if family.predictor_per_class or family.rows_are_coupled:
        raise TypeError(f"{family.name} does not accept Dask input; compute A first")
    blocks = RowBlocks(A, b, given.get("sample_weight"), given.get("offset"), threads)
    model = survey_model(blocks, family, fit_intercept)
    term = DaskTerm(blocks, model, clock)
    if not standardize:
        return term, None
    moments = term.workers.run(tasks.column_moments)
    variances = moments.products / moments.total
    if not np.isfinite(variances).all():
        raise ValueError("A is too large to standardize: a column's variance overflows")
    return term, variances
