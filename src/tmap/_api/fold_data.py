"""A data set in memory, to be fitted on some of its rows and scored on others."""

from __future__ import annotations

from typing import Any

import numpy as np

from tmap._api.fold import Fold, FoldSource, HeldOut, splits_of
from tmap._api.linear_model import linear_problem
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._families.family import Family, Targets, shares_of
from tmap._families.scoring import Prepare, Score
from tmap._input import checks
from tmap._input.keywords import Keywords
from tmap._input.matrices import as_matrix, stored_matrix
from tmap._input.penalty import for_some_classes
from tmap._input.splits import Split, SplitPlan
from tmap._matrix.matrix import Matrix
from tmap._results.points import Points
from tmap._runtime import cost as _cost
from tmap._runtime.types import Indices, Vector

# Each running fold may copy this many bytes of A. Past it, the rows are read where they are.
COPY_BUDGET = 2**28
SHARED_ROWS = 0.75  # the share in training from which skipping the rest does not pay for a copy
# With fewer entries a solve is mostly Python, and threads would only queue for the interpreter.
PARALLEL_ENTRIES = 20_000
SMALL_ENTRIES = 20_000  # times the targets


class FoldData(FoldSource):
    """The source of folds for data in memory. A comes from `plain_matrix`."""

    def __init__(self, family: Family, A: Any, b: Any, keywords: Keywords) -> None:
        self.family, m, threads = family, A.shape[0], keywords.options.threads
        self._for_splitter = A
        # Rows are copied from A as it is stored, since its quickest form may be packed by column.
        self._stored = stored = stored_matrix(A, threads)
        self.matrix = as_matrix(stored, threads, _cost.MANY_SOLVES)
        self.fit_intercept = keywords.data.fit_intercept
        targets = family.targets(b, m)
        self.weights = targets.weights(keywords.data.sample_weight)
        self.targets, predictors = targets._replace(trials=None), family.predictors(targets)
        self.n_classes = 0 if targets.classes is None else len(targets.classes)
        self.n_parts = family.parts(targets, keywords.penalty.joint)
        self.is_small = not stored.calls_user and stored.entries * self.n_parts < SMALL_ENTRIES
        self.offset = keywords.data.offset
        if self.offset is not None:
            self.offset = checks.floats("offset", self.offset, (m, *predictors), scalar=True)

    def full_problem(self, keywords: Keywords, solves: int = 1) -> Problem | PerTargetProblem:
        keywords = keywords.with_data(sample_weight=self.weights).with_options(verbose=False)
        matrix = self.matrix.view(keywords.options.threads)
        return linear_problem(self.family, matrix, self.targets, keywords, solves)

    def splits(self, plan: SplitPlan) -> list[Split]:
        return splits_of(self.family, self._for_splitter, self.targets, plan)

    def fold(self, split: Split) -> Fold:
        return Rows(self, split)

    def workers(self, threads: int, jobs: int) -> int:
        serial = self._stored.calls_user or self._stored.entries < PARALLEL_ENTRIES
        return 1 if serial else min(threads, jobs)

    def copy_of(self, rows: Indices, threads: int, solves: int) -> Matrix | None:
        """A copy of these rows for so many solves, or for none; None if it is over the budget."""
        if self._stored.row_copy_bytes(len(rows)) > COPY_BUDGET:
            return None
        # With no solves it only predicts, from the few columns of a sparse x.
        return as_matrix(self._stored.take_rows(rows, threads, not solves), threads, solves)


class Rows(Fold):
    def __init__(self, data: FoldData, split: Split) -> None:
        self._data, (train, test), b = data, split, data.targets.values
        # A row listed twice, as in a bootstrap sample, counts twice.
        self._weights = weights = data.weights * np.bincount(train, minlength=len(b))
        self._test, self.classes = test[data.weights[test] > 0], np.arange(0)
        if data.n_classes:
            self.classes = np.unique(b[weights > 0]).astype(np.int64)
            # A class never seen has infinite loss at every gamma, which says nothing about gamma.
            self._test = self._test[np.isin(b[self._test], self.classes)]
        self.share = weights.sum() / data.weights.sum()
        self.weight, self.can_fit = float(data.weights[self._test].sum()), False
        if len(rows := np.flatnonzero(weights)):
            targets = self._targets(rows)[0]
            totals = data.family.totals(targets, shares_of(weights[rows]))
            self.can_fit = not data.family.obstacle(targets.classes, totals, data.fit_intercept)

    def problem(self, keywords: Keywords, solves: int) -> Problem | PerTargetProblem:
        data, weights, rows = self._data, self._weights, np.flatnonzero(self._weights)
        threads, pays = keywords.options.threads, len(rows) < SHARED_ROWS * len(weights)
        A = data.copy_of(rows, threads, solves) if pays else None
        if A is None:  # the other rows stay, with no weight
            A, rows = data.matrix.view(threads), np.arange(len(weights))
        targets, offset = self._targets(rows)
        keywords = keywords.with_data(sample_weight=weights[rows], offset=offset)
        if len(self.classes) < data.n_classes:
            keywords = for_some_classes(keywords, self.classes)
        return linear_problem(data.family, A, targets, keywords, solves)

    def measured(self, points: Points, prepare: Prepare, threads: int) -> list[float]:
        data, test = self._data, self._test
        targets = data.targets._replace(values=data.targets.values[test])
        if (score := prepare(targets, shares_of(data.weights[test]))) is None:
            return []

        def with_all_classes(z: Vector) -> float:
            padded = np.full((data.n_classes, len(test)), -np.inf)
            padded[self.classes] = z.reshape(len(self.classes), -1)
            return score(padded.ravel())

        own = with_all_classes if len(self.classes) < data.n_classes else score
        return self._along(own, points, test, threads)

    def losses(self, points: Points, threads: int) -> HeldOut:
        data, family, test = self._data, self._data.family, self._test
        targets, weights = self._targets(test)[0], data.weights[test]
        density = family.density(targets, shares_of(weights))
        if not family.rows_are_coupled:
            loss = family.mean_loss(targets, weights, threads)
            return HeldOut(self._along(loss.value, points, test, threads), loss.least(), density)

        # Alone, a few rows would say little: they are scored by what they add to the others' loss.
        joint = self._weights + np.bincount(test, weights, len(self._weights))
        more, fewer = (family.mean_loss(data.targets, w, threads) for w in (joint, self._weights))
        ratio = self._weights.sum() / self.weight

        def added(z: Vector) -> float:
            return float((1 + ratio) * more.value(z) - ratio * fewer.value(z))

        least = (1 + ratio) * more.least() - ratio * fewer.least()
        return HeldOut(self._along(added, points, None, threads), least, density)

    def _along(
        self, score: Score, points: Points, rows: Indices | None, threads: int
    ) -> list[float]:
        """The score of each point's predictor on these rows, or on all."""
        data, scores = self._data, []
        matrix, offset = data.matrix.view(threads), data.offset
        if rows is not None:
            offset = self._targets(rows)[1]
            if (copy := data.copy_of(rows, threads, solves=0)) is not None:
                matrix, rows = copy, None
        for z in points.predictors(matrix):
            z = z if rows is None else z.take(rows, axis=2)
            if offset is not None:
                z += offset.T
            scores += [score(point.ravel()) for point in z]
        return scores

    def _targets(self, rows: Indices) -> tuple[Targets, Any]:
        """b and the offset on these rows, with classes numbered by their place in `classes`."""
        data, classes = self._data, self.classes
        b, offset = data.targets.values[rows], None if data.offset is None else data.offset[rows]
        if len(classes) < data.n_classes:
            # Rows of the other classes have no weight, so any label will do for them.
            b = np.searchsorted(classes, b) % len(classes)
            offset = offset if offset is None or offset.ndim == 1 else offset[:, classes]
        return Targets(b, classes if data.n_classes else None), offset
