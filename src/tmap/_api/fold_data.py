"""A data set, to be fitted on some of its rows and scored on others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tmap._api.linear_model import linear_problem
from tmap._api.problem import Problem
from tmap._families.family import Family, Targets, shares_of
from tmap._input import checks
from tmap._input.matrices import as_matrix
from tmap._input.options import thread_count
from tmap._input.rows import may_copy, row_block, take_rows
from tmap._input.splits import Split
from tmap._matrix.matrix import Matrix
from tmap._results.points import Points
from tmap._runtime import cost as _cost
from tmap._runtime.types import Indices, Vector

SHARED_ROWS = 0.75  # the share in training from which skipping the rest does not pay for a copy
SCORED_ENTRIES = 1 << 20  # of the predictors that are held at once


class FoldData:
    """A is a plain matrix. Classes go by their numbers."""

    def __init__(self, family: Family, A: Any, b: Any, keywords: Mapping[str, Any]) -> None:
        self._family, self.A, m = family, A, A.shape[0]
        self._threads = thread_count(keywords.get("n_threads"))
        self._matrix = as_matrix(A, self._threads, _cost.MANY_SOLVES)
        self._fit_intercept = bool(keywords.get("fit_intercept"))
        self._b, classes, _ = targets = family.targets(b, m)
        self.weights = targets.weights(keywords.get("sample_weight"))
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

    def whole_problem(self, keywords: Mapping[str, Any]) -> Problem:
        matrix = self._matrix.view(self._threads)
        given = {**keywords, "sample_weight": self.weights, "verbose": False}
        return linear_problem(self._family, matrix, self._b, given)

    def problem(
        self, weights: Vector, classes: Indices, keywords: Mapping[str, Any], solves: int
    ) -> Problem:
        rows = np.flatnonzero(weights)
        if len(rows) < SHARED_ROWS * len(weights) and may_copy(self.A, len(rows)):
            A = take_rows(self.A, rows)
        else:  # the other rows stay, with no weight
            A, rows = self._matrix.view(keywords["n_threads"]), np.arange(len(weights))
        targets, offset = self._targets(rows, classes)
        given = {**keywords, "sample_weight": weights[rows], "offset": offset}
        if len(classes) < self.n_classes:
            for name in ("x0", "penalty_weight"):
                given[name] = _of_classes(given.get(name), classes)
            if (bounds := given.get("bounds")) is not None:
                given["bounds"] = tuple(_of_classes(side, classes) for side in bounds)
        return linear_problem(self._family, A, targets.values, given, solves)

    def losses(
        self, points: Points, rows: Indices, classes: Indices, threads: int
    ) -> tuple[list[float], float]:
        """Each point's mean loss on these rows, and a perfect fit's."""
        copied = may_copy(self.A, len(rows))
        matrix = row_block(self.A, rows, threads) if copied else self._matrix.view(threads)
        targets, offset = self._targets(rows, classes)
        loss = self._family.loss(targets, shares_of(self.weights[rows]), threads)
        losses = []
        for z in _predictors(matrix, points):
            z = z if copied else z.take(rows, axis=2)
            if offset is not None:
                z += offset.T
            losses += [loss.value(point.ravel()) for point in z]
        return losses, loss.least()

    def _targets(self, rows: Indices, classes: Indices) -> tuple[Targets, Any]:
        """b and the offset on these rows, with classes numbered by their place in `classes`."""
        b, offset = self._b[rows], None if self._offset is None else self._offset[rows]
        if len(classes) < self.n_classes:
            # Rows of the other classes have no weight, so any label will do for them.
            b, offset = np.searchsorted(classes, b) % len(classes), _of_classes(offset, classes)
        return Targets(b, classes if self.n_classes else None), offset


def _predictors(matrix: Matrix, points: Points) -> Iterator[Vector]:
    """By point, class and row, for a few points at a time."""
    classes = points.intercepts.shape[1]
    count = max(1, SCORED_ENTRIES // (classes * max(matrix.m, int(points.sizes.max()))))
    for first in range(0, len(points.sizes), count):
        some = points.between(first, first + count)
        features, owners = np.divmod(some.indices, classes)
        used = np.zeros(matrix.n, bool)
        used[features] = True
        columns = np.flatnonzero(used)
        x = np.zeros((len(some.sizes) * classes, len(columns)))
        x[some.rows() * classes + owners, (np.cumsum(used) - 1)[features]] = some.values
        z = matrix.take(columns).dot_many(x).reshape(-1, classes, matrix.m)
        z += some.intercepts[:, :, None]
        yield z


def _of_classes(values: Any, classes: Indices) -> Any:
    """Only these columns of something that has a column for each class."""
    by_class = np.ndim(values) >= 2 and np.shape(values)[1] > 1
    return np.asarray(values)[:, classes] if by_class else values
