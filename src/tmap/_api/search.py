"""The paths of all rows and of the folds, on a grid that may widen or be cut short."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tmap._api.fold import FoldSource
from tmap._api.folds import ALL_ROWS, FoldPath, Folds, describe_failures, warn_of_caveats
from tmap._api.grid import Grid
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._api.scores import Scores
from tmap._input.splits import SplitPlan
from tmap._records.warn import ConvergenceWarning, InputWarning, held_back, warn
from tmap._results.points import Points
from tmap._runtime.types import Vector

WIDEST = 4  # the power of the grid's ratio past which floating point could certify nothing
MOST_SCORES = 20_000_000


class Search:
    def __init__(
        self, data: FoldSource, folds: Folds, grid: Grid, values: Vector, plan: SplitPlan
    ) -> None:
        self.data, self.folds, self.grid, self._splits = data, folds, grid, data.splits(plan)
        if len(self._splits) * len(values) > MOST_SCORES:
            raise ValueError(
                f"cv's {len(self._splits):,} folds at {len(values):,} gammas are over the limit "
                f"of {MOST_SCORES:,} scores: lower cv or n_gammas"
            )
        self._paths = self._run(values)
        grid.refuse_empty(count := len(self._paths[0].success))
        all_rows, *others = self._paths
        _drop_undefined(others)
        _report_gaps([path for path in others if path.is_started], data.n_classes)
        if message := describe_failures(others) or describe_failures(
            [all_rows], "the path on all rows"
        ):
            warn(message, ConvergenceWarning)
        self._repeats = plan.repeats([bool(path.scores) for path in others])
        self.scores = self._scores(values[:count])
        self.is_cut = count < len(values)  # by max_nonzero

    @property
    def points(self) -> Points:
        """The points of the path on all rows."""
        assert self._paths[0].points is not None
        return self._paths[0].points

    def warn_of_caveats(self, refit: Problem | PerTargetProblem) -> None:
        all_rows, *folds = self._paths
        with held_back() as of_refit:
            refit.warn_of_caveat()
        warn_of_caveats(
            of_refit + all_rows.caveats, folds, "in the training rows of {} of {} folds"
        )

    def _scores(self, values: Vector) -> Scores:
        return Scores(values, self._paths[1:], self.folds.scoring.more_is_better, self._repeats)

    def _run(self, values: Vector) -> list[FoldPath]:
        """The path on all rows, then the folds'. Under max_nonzero they end where it did."""

        def penalties(share: float) -> tuple[Vector, Vector]:
            share = 1.0 if self.data.family.is_mean else share
            gammas, l2s = self.grid.penalties(values)
            return share * gammas, share * l2s

        jobs = [(split, penalties) for split in (ALL_ROWS, *self._splits)]
        if self.grid.most is None:
            return self.folds.run(jobs)
        (all_rows,) = self.folds.run(jobs[:1], self.grid.most)
        values = values[: len(all_rows.success)]
        return [all_rows, *self.folds.run(jobs[1:])] if len(values) else [all_rows]

    def widen(self) -> None:
        """Spread the grid until it passes the best score, as far as every solve converges.

        A grid that is s times as wide takes every s-th point of the first one's continuation, so
        that up to half of its points are already scored.
        """
        count = self.grid.size
        for stride in range(2, WIDEST + 1):
            if self.is_cut or not (self.scores.still_improving and _converged(self._paths)):
                return
            if self.folds.time_left() == 0:
                return
            values = self.grid.spread(self.scores.values[0], stride)
            earlier, remainder = np.divmod(stride * np.arange(count), stride - 1)
            fresh = (remainder > 0) | (earlier >= count)
            points = np.where(fresh, count + np.cumsum(fresh) - 1, earlier)
            more = self._run(values[fresh])
            if not _converged(more):
                return
            reached = np.logical_and.accumulate(points < count + len(more[0].success))
            self.is_cut = not reached.all()
            if values[reached][-1] >= self.scores.values[-1] or not more[0].success:
                return
            pairs = zip(self._paths, more, strict=True)
            self._paths = [old.joined(new, points[reached]) for old, new in pairs]
            self.scores = self._scores(values[reached])


def _converged(paths: Sequence[FoldPath]) -> bool:
    return all(path.is_started and all(path.success) for path in paths)


def _drop_undefined(paths: Sequence[FoldPath]) -> None:
    """Leave out the folds whose score is NaN throughout, unless no others are left."""
    undefined = [path for path in paths if np.isnan(path.scores).all()]
    if len(undefined) < len(paths):
        for path in undefined:
            path.scores, path.relaxed = [], []


def _report_gaps(paths: Sequence[FoldPath], n_classes: int) -> None:
    cause = (
        "the training rows hold a single class, only zeros, no events or no weight, "
        "or the held-out rows have no weight in the classes trained on, "
        "no pairs to rank or a score of NaN"
    )
    left_out = sum(not path.scores for path in paths)
    if left_out == len(paths):
        raise ValueError(f"no fold of cv can be scored: in each, {cause}")
    if left_out:
        warn(f"{left_out} of {len(paths)} folds are left out: {cause}", InputWarning)
    if partial := sum(bool(path.scores) and len(path.classes) < n_classes for path in paths):
        warn(
            f"a class is missing from the training rows of {partial} of {len(paths)} folds, "
            "so its held-out rows are not scored there",
            InputWarning,
        )
