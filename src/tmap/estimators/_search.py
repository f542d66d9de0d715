"""The course of a CV class's fit: the folds, the choice of penalty, and the fit to all rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tmap._api.folds import FoldPath, describe_failures, warn_of_caveats
from tmap._input.splits import Split
from tmap._records.warn import Held, held_back, warn
from tmap.estimators._base import ConvergenceWarning
from tmap.estimators._tasks import Task

STAGES = 2  # the subtasks of the fit: the search and the refit

Findings = tuple[list[FoldPath], Sequence[Any]]
"""The paths of some folds, and arrays whose first axis runs over those folds."""

FitFolds = Callable[[list[Split]], Findings]

Conclude = Callable[..., None]
"""Given an estimator, a task and the arrays, it chooses the penalty and sets the attributes."""


def search(
    estimator: Any, task: Task | None, splits: list[Split], fit: FitFolds, conclude: Conclude
) -> None:
    paths, arrays = fit(splits) if task is None else _one_by_one(task, splits, fit, conclude)
    refit = None if task is None else task.subtask("refit", None)
    with held_back() as of_refit:
        conclude(estimator, refit, *arrays)
    _warn_once(of_refit, paths)
    if refit is not None:
        refit.end_fitted()


def _warn_once(of_refit: Held, paths: list[FoldPath]) -> None:
    """One warning for the failures of the folds and the refit, and one for each kind of caveat."""
    failures = [message for message, kind in of_refit if kind is ConvergenceWarning]
    if in_folds := describe_failures(paths):
        failures.append(in_folds)
    if failures:
        warn("\n".join(failures), ConvergenceWarning)
    caveats = [held for held in of_refit if held[1] is not ConvergenceWarning]
    warn_of_caveats(caveats, paths, "on {} of the folds' {} paths")


def _one_by_one(task: Task, splits: list[Split], fit: FitFolds, conclude: Conclude) -> Findings:
    """Fit the folds in turn, so that hooks run on this thread and a stop is reproducible."""
    paths: list[FoldPath] = []
    by_fold: list[Sequence[Any]] = []
    folds = task.subtask("search", len(splits))
    for split in splits:
        fold = folds.subtask("fold", 0)
        new_paths, arrays = fit([split])
        paths += new_paths
        by_fold.append(arrays)
        if fold.end(lambda model: conclude(model, None, *_joined(by_fold))):
            break
    folds.end(None)
    return paths, _joined(by_fold)


def _joined(by_fold: list[Sequence[Any]]) -> list[Any]:
    return [np.concatenate(parts) for parts in zip(*by_fold, strict=True)]
