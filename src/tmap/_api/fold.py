"""All that cross-validation asks of a data set, wherever its rows are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._families.family import Family, Targets
from tmap._families.scoring import Prepare, Scoring
from tmap._input.keywords import Keywords
from tmap._input.row_order import warn_if_sorted
from tmap._input.splits import Split, SplitPlan
from tmap._results.points import Points
from tmap._runtime.types import Indices


class HeldOut(NamedTuple):
    """A fold's scores along a path."""

    scores: list[float]
    least: float = 0.0  # the mean loss that a perfect prediction would have
    density: float = 1.0  # as the family gives it


class Fold(ABC):
    """Some rows to fit, and others to score."""

    share: float  # of the total weight, in training
    classes: Indices  # the numbers of those with weight in training
    weight: float  # of the held-out rows that can be scored
    can_fit: bool

    @abstractmethod
    def problem(self, keywords: Keywords, solves: int) -> Problem | PerTargetProblem: ...

    @abstractmethod
    def losses(self, points: Points, threads: int) -> HeldOut: ...

    @abstractmethod
    def measured(self, points: Points, prepare: Prepare, threads: int) -> list[float]: ...

    def held_out(self, points: Points, scoring: Scoring, threads: int) -> HeldOut:
        """The score of each point. Copies that end a path which ran out of time are scored once."""
        copies = points.copies_at_end()
        found = self._scores(points.between(0, len(points.sizes) - copies), scoring, threads)
        return found._replace(scores=found.scores + found.scores[-1:] * copies)

    def _scores(self, points: Points, scoring: Scoring, threads: int) -> HeldOut:
        if scoring.prepare is not None:
            return HeldOut(self.measured(points, scoring.prepare, threads))
        found = self.losses(points, threads)
        if scoring.name is None:
            return found
        return HeldOut([2 * (loss - found.least) for loss in found.scores], 0.0, found.density)


class FoldSource(ABC):
    """A data set that can be fitted on all its rows, and divided into folds."""

    family: Family
    n_classes: int  # zero if b holds none
    n_parts: int  # of a problem
    is_small = False  # so that a pass over it, for every part, takes no time to speak of

    @abstractmethod
    def full_problem(self, keywords: Keywords, solves: int = 1) -> Problem | PerTargetProblem: ...

    @abstractmethod
    def splits(self, plan: SplitPlan) -> Sequence[Any]: ...

    @abstractmethod
    def fold(self, split: Any) -> Fold: ...

    @abstractmethod
    def workers(self, threads: int, jobs: int) -> int:
        """How many folds to fit at once."""

    def at_work(self) -> AbstractContextManager[object]:
        """A context manager to enter for the work on one fold."""
        return nullcontext()


def splits_of(family: Family, A: Any, targets: Targets, plan: SplitPlan) -> list[Split]:
    outcomes = family.outcomes(targets)
    labels = targets.values if outcomes is None else outcomes
    splits = plan.splits(A, labels, stratify=outcomes is not None)
    if plan.is_in_order and not family.has_classes:  # which are stratified
        warn_if_sorted(family.observed(targets), len(splits), outcomes)
    return splits
