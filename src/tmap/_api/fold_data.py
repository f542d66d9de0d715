"""A data set, to be fitted on some of its rows and scored on others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tmap._api.linear_model import linear_problem
from tmap._api.problem import Problem
from tmap._families.family import Family, Targets, shares_of
from tmap._input import checks
from tmap._input.rows import may_copy, row_product, take_rows
from tmap._input.splits import Split
from tmap._results.result import Result
from tmap._runtime.types import Indices, Vector


class FoldData:
    """A is a plain matrix, and is finite. Classes go by their numbers."""

    def __init__(self, family: Family, A: Any, b: Any, keywords: Mapping[str, Any]) -> None:
        self._family, self.A, m = family, A, A.shape[0]
        self._fit_intercept = bool(keywords.get("fit_intercept"))
        self.weights = checks.row_weights(keywords.get("sample_weight"), m)
        self._b, classes = targets = family.targets(b, m)
        self.labels = self._b if classes is None else classes[self._b]
        self.n_classes = 0 if classes is None else len(classes)
        self._offset = keywords.get("offset")
        if self._offset is not None:
            shape = (m, *family.predictors(targets))
            self._offset = checks.floats("offset", self._offset, shape, scalar=True)

    def divided(self, split: Split) -> tuple[Vector, Indices, Indices]:
        """The rows' weights in training, the classes that have any, and the rows to score."""
        train, test = split
        # A row listed twice, as in a bootstrap sample, counts twice.
        weights = self.weights * np.bincount(train, minlength=len(self.weights))
        test = test[self.weights[test] > 0]
        if not self.n_classes:
            return weights, np.arange(0), test
        classes = np.unique(self._b[weights > 0]).astype(np.int64)
        # A class never seen has infinite loss at every gamma, which says nothing about gamma.
        return weights, classes, test[np.isin(self._b[test], classes)]

    def can_fit(self, weights: Vector, classes: Indices) -> bool:
        if not len(rows := np.flatnonzero(weights)):
            return False
        targets = self._targets(rows, classes)[0]
        totals = self._family.totals(targets, shares_of(weights[rows]))
        return not self._family.obstacle(targets.classes, totals, self._fit_intercept)

    def problem(self, weights: Vector, classes: Indices, keywords: Mapping[str, Any]) -> Problem:
        A, rows = self.A, np.flatnonzero(weights)
        if may_copy(A, len(rows)):
            A = take_rows(A, rows)
        else:
            rows = np.arange(len(weights))  # the others stay, with no weight
        targets, offset = self._targets(rows, classes)
        given = {**keywords, "sample_weight": weights[rows], "offset": offset}
        if len(classes) < self.n_classes:
            for name in ("x0", "penalty_weight"):
                given[name] = _of_classes(given.get(name), classes)
            if (bounds := given.get("bounds")) is not None:
                given["bounds"] = tuple(_of_classes(side, classes) for side in bounds)
        return linear_problem(self._family, A, targets.values, given)

    def scorer(
        self, rows: Indices, classes: Indices, threads: int
    ) -> tuple[Callable[[Result], float], float]:
        """The function from a fit to its mean loss on these rows, and a perfect fit's."""
        product = row_product(self.A, rows, threads)
        targets, offset = self._targets(rows, classes)
        loss = self._family.loss(targets, shares_of(self.weights[rows]), threads)

        def mean_loss(result: Result) -> float:
            x = result.x
            z = product(x) if x.ndim == 1 else np.column_stack([*map(product, x.T.copy())])
            z += result.intercept if offset is None else result.intercept + offset
            return loss.value(z.T.ravel())

        return mean_loss, loss.least()

    def _targets(self, rows: Indices, classes: Indices) -> tuple[Targets, Any]:
        """b and the offset on these rows, with classes numbered by their place in `classes`."""
        b, offset = self._b[rows], None if self._offset is None else self._offset[rows]
        if len(classes) < self.n_classes:
            # Rows of the other classes have no weight, so any label will do for them.
            b, offset = np.searchsorted(classes, b) % len(classes), _of_classes(offset, classes)
        return Targets(b, classes if self.n_classes else None), offset


def _of_classes(values: Any, classes: Indices) -> Any:
    """Only these columns of something that has a column for each class."""
    by_class = np.ndim(values) >= 2 and np.shape(values)[1] > 1
    return np.asarray(values)[:, classes] if by_class else values
