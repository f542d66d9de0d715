"""Problems and folds whose rows are on Dask. It is imported only for such input."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from tmap._api.fold import Fold, FoldSource, HeldOut, splits_of
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._dask import tasks
from tmap._dask.graph import RowBlocks
from tmap._dask.row_order import check_order
from tmap._dask.sample import Sample
from tmap._dask.selection import Division, dealt_out, listed
from tmap._families.family import Family
from tmap._families.scoring import Prepare
from tmap._input.containers import in_memory
from tmap._input.dask_rows import dask_array
from tmap._input.keywords import Keywords
from tmap._input.labels import check_classes
from tmap._input.penalty import for_some_classes
from tmap._input.splits import SplitPlan
from tmap._results.points import Points
from tmap._runtime.native import Clock

MOST_FOLDS = 16  # in one round, which holds a reply for each


def all_rows_sample(family: Family, A: Any, b: Any, keywords: Keywords) -> Sample:
    if family.rows_are_coupled:
        raise TypeError(f"{family.name} does not accept Dask input; compute A first")
    data = keywords.data
    blocks = RowBlocks(A, b, data.sample_weight, data.offset, keywords.options.threads)
    sample = Sample(blocks, family, data.fit_intercept)
    if sample.n_parts > 1 and keywords.penalty.joint:
        raise TypeError("joint=True with several targets does not accept Dask input")
    if sample.obstacle:
        raise ValueError(sample.obstacle)
    if family.predictor_per_class and sample.model.classes is not None:
        check_classes(b, sample.model.classes, blocks.m)
    return sample


def dask_problem(
    sample: Sample, keywords: Keywords, clock: Clock | None = None
) -> Problem | PerTargetProblem:
    model, timer = sample.model, clock or Clock(keywords.options.max_time)
    variances = sample.variances if keywords.data.standardize else None
    shape = (sample.blocks.n, model.predictors) if model.columns else (sample.blocks.n,)
    if sample.n_parts == 1:
        return Problem(sample.term(timer), shape, variances, keywords, timer, classes=model.classes)

    def part(target: int, own: Keywords) -> Problem:
        return Problem(sample.term(timer, target), shape[:1], variances, own, timer)

    return PerTargetProblem(part, shape, variances, keywords, timer)


class DaskFolds(FoldSource):
    """The source of folds on Dask. Each has a thread on the client, and they share their rounds."""

    def __init__(self, family: Family, A: Any, b: Any, keywords: Keywords) -> None:
        self._all_rows, self._A, self._b = all_rows_sample(family, A, b, keywords), A, b
        self.family, classes = family, self._all_rows.model.classes
        self.n_classes = 0 if classes is None else len(classes)
        self.n_parts = self._all_rows.n_parts

    def full_problem(self, keywords: Keywords, solves: int = 1) -> Problem | PerTargetProblem:
        return dask_problem(self._all_rows, keywords.with_options(verbose=False))

    def splits(self, plan: SplitPlan) -> list[Division]:
        blocks, family = self._all_rows.blocks, self._all_rows.family
        if plan.is_in_order:
            divisions = dealt_out(blocks, plan.cv, self._all_rows.model.classes)
            check_order(blocks, family, len(divisions))
            return divisions
        A = blocks.sized("A", dask_array("A", self._A))
        targets = family.targets(in_memory(self._b), blocks.m)
        return listed(blocks, splits_of(family, A, targets, plan))

    def fold(self, split: Division) -> Fold:
        return DaskFold(self._all_rows, split)

    def workers(self, threads: int, jobs: int) -> int:
        return min(jobs, MOST_FOLDS)

    def at_work(self) -> AbstractContextManager[object]:
        return self._all_rows.blocks.lockstep.member()


class DaskFold(Fold):
    def __init__(self, all_rows: Sample, split: Division) -> None:
        self._training, self._held_out = (
            Sample(all_rows.blocks, all_rows.family, all_rows.model.centred, rows) for rows in split
        )
        model, everything = self._training.model, all_rows.model
        scoring = self._held_out.scoring(model.kept)
        self.classes = model.kept[: 0 if model.classes is None else None]
        self.share = model.largest_weight / everything.largest_weight
        self.share *= model.total_weight / everything.total_weight
        self.weight = scoring.largest_weight * scoring.total_weight
        self.can_fit = not self._training.obstacle

    def problem(self, keywords: Keywords, solves: int) -> Problem | PerTargetProblem:
        model = self._training.model
        if model.classes is not None and len(self.classes) < len(model.classes):
            keywords = for_some_classes(keywords, self.classes)
        return dask_problem(self._training, keywords)

    def losses(self, points: Points, threads: int) -> HeldOut:
        losses, least = self._held_out.summed(
            partial(tasks.losses, points), self._training.model.kept
        )
        return HeldOut(losses.tolist(), float(least))

    def measured(self, points: Points, prepare: Prepare, threads: int) -> list[float]:
        task = partial(tasks.scores, points, prepare)
        return list(self._held_out.summed(task, self._training.model.kept))
