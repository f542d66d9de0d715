"""The rows on Dask, or those of one fold, once they have been surveyed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tmap._dask import tasks
from tmap._dask.block import Block, ProblemSpec
from tmap._dask.graph import RowBlocks
from tmap._dask.selection import Selection
from tmap._dask.survey import survey
from tmap._dask.term import DaskTerm
from tmap._dask.workers import Workers
from tmap._families.family import Family
from tmap._runtime.native import Clock
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Indices, Vector


class Sample:
    """All rows, or a fold's less its classes of no weight. `obstacle` says why no fit exists."""

    def __init__(
        self, blocks: RowBlocks, family: Family, centred: bool, selection: Selection | None = None
    ) -> None:
        self.blocks, self.family, found = blocks, family, survey(blocks, family, selection)
        classes, totals = found.classes, found.weighted_b
        if classes is not None:
            totals = found.class_weights
            if (order := blocks.class_order) is not None:
                classes, totals = order, totals[np.searchsorted(classes, order)]
        self._totals = totals / (found.weight or 1.0)
        kept = np.arange(len(totals))
        if classes is not None and selection is not None:
            kept = np.flatnonzero(totals)
        self.n_parts = len(totals) if family.takes_several else 1
        columns = (len(totals),) if family.predictor_per_class or self.n_parts > 1 else ()
        blocks.expect("offset", columns)
        self.model = ProblemSpec(
            family, centred, classes, columns, kept, selection, family.is_mean, found.largest,
            found.weight,
        )  # fmt: skip
        self.obstacle: str | None = "no row has any weight"
        if found.largest:
            labels = None if classes is None else classes[kept]
            self.obstacle = family.obstacle(labels, self._totals[kept], centred)

    def term(self, clock: Clock, target: int | None = None) -> DaskTerm:
        model = self.model if target is None else self.model._replace(kept=np.array([target]))
        null = np.zeros(model.predictors)
        if model.centred:
            null = self.family.null_intercept(self._totals[model.kept])
        return DaskTerm(Workers(self.blocks, model), null, clock)

    @remembered
    def variances(self) -> Vector:
        """The columns' variances. They take two rounds, so that huge means cost them no digits."""
        workers = Workers(self.blocks, self.model)
        means = workers.run(tasks.column_means)
        spread = workers.run(partial(tasks.column_spread, means))
        variances: Vector = spread.about_means(means)[1] / spread.totals
        if not np.isfinite(variances).all():
            raise ValueError("A is too large to standardize: a column's variance overflows")
        return variances

    def scoring(self, fitted: Indices) -> ProblemSpec:
        """The settings under which blocks give the mean loss of rows in the `fitted` classes."""
        share = 1.0 if self.model.classes is None else self._totals[fitted].sum()
        weight = share * self.model.total_weight
        return self.model._replace(kept=fitted, is_mean=True, total_weight=weight)

    def summed(self, task: Callable[[Block], Any], fitted: Indices) -> Any:
        """The task's sum over the rows in the `fitted` classes, whose weights then sum to one."""
        return Workers(self.blocks, self.scoring(fitted)).run(task)
