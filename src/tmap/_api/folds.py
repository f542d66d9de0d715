"""Fits a path on each fold, in parallel threads."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tmap._api.fold import FoldSource
from tmap._api.following import full_path, solve_point
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem, Solve
from tmap._api.progress import progress_bar
from tmap._api.relaxed import NO_FIT, Relaxed, relaxed
from tmap._families.scoring import Scoring
from tmap._input.keywords import Keywords
from tmap._input.options import Observer
from tmap._records.iteration import Iteration
from tmap._records.warn import Held, held_back, warn
from tmap._results.points import Points
from tmap._results.result import REASONS, Result, Status
from tmap._runtime.native import Clock
from tmap._runtime.pools import new_pool
from tmap._runtime.types import Indices, Vector

Penalties = Callable[[float], tuple[Vector, Vector]]
"""Given a fold's share of the total weight, its gammas and its values of l2."""


ALL_ROWS = object()
"""In place of a split, for a path that is kept and not scored."""

LATE_FOLDS = 10  # that may start after max_time, on data so small that they take no time


@dataclass
class FoldPath:
    """One fold's results. The lists run over the gammas, and are empty if it has no fit."""

    classes: Indices  # those with weight in the training rows
    weight: float = 0.0  # of the held-out rows that were scored
    least: float = 0.0  # these two are as in `HeldOut`
    density: float = 1.0
    scores: list[float] = field(default_factory=list)
    relaxed: list[Vector] = field(default_factory=list)  # a score for each relaxation, or NaN
    success: list[bool] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # only for the points that need a warning
    points: Points | None = None  # if they were to be kept
    shape: tuple[int, ...] = ()  # of their x
    caveats: Held = field(default_factory=list)
    is_started: bool = True  # unless max_time had run out

    def joined(self, other: FoldPath, points: Indices) -> FoldPath:
        """The given `points` of this path followed by `other`. Only `other` may have failures."""
        names = [name for name in ("scores", "relaxed", "success") if getattr(self, name)]
        lists = {name: getattr(self, name) + getattr(other, name) for name in names}
        chosen: dict[str, Any] = {"scores": [], "relaxed": []}  # if this fold was left out
        chosen |= {name: [both[i] for i in points] for name, both in lists.items()}
        kept = None
        if self.points is not None and other.points is not None:
            both = Points.joined([self.points, other.points])
            kept = Points.joined([both.between(i, i + 1) for i in points])
        return replace(other, points=kept, caveats=other.caveats or self.caveats, **chosen)


class Folds:
    """Fits the folds' paths, and scores or else keeps them. `max_time` counts from `clock`."""

    def __init__(
        self,
        data: FoldSource,
        keywords: Keywords,
        solve: Solve = solve_point,
        scored: bool = True,
        scoring: Scoring | None = None,
        relax: bool = False,
        clock: Clock | None = None,
    ) -> None:
        self._data, self._keywords = data, keywords
        self._solve, self._scored = solve, scored
        self.scoring, self._relax = scoring or Scoring(), relax
        self._options = keywords.options
        self._clock = clock or Clock()
        self._lock, self._cancelled = threading.Lock(), False
        self._clocks: list[Clock] = []  # of the folds
        self._late_folds = LATE_FOLDS if data.is_small else 0
        self._any_scored = False

    def time_left(self) -> float | None:
        limit = self._options.max_time
        return None if limit is None else max(0.0, limit - self._clock.elapsed())

    def run(self, jobs: Sequence[tuple[Any, Penalties]], most: int | None = None) -> list[FoldPath]:
        """A path for each pair of a split and its penalties. `most` limits features on all rows."""
        threads = self._options.threads
        workers = self._data.workers(threads, len(jobs))
        points = sum(len(penalties(1.0)[0]) for _, penalties in jobs) * self._data.n_parts
        with progress_bar(points, "cross-validation", self._options.verbose) as bar:
            tasks = [partial(self._path, *job, bar, most) for job in jobs]
            # The jobs that would be left over at the end go first, and share all the threads.
            over = len(jobs) % workers
            first = self._sharing(tasks[:over], over, threads)
            return first + self._sharing(tasks[over:], workers, threads)

    def _sharing(
        self, tasks: Sequence[Callable[[int], FoldPath]], workers: int, threads: int
    ) -> list[FoldPath]:
        if workers <= 1:
            return [task(threads) for task in tasks]
        each, spare = divmod(max(threads, workers), workers)
        given = [partial(task, each + (place < spare)) for place, task in enumerate(tasks)]
        return self._parallel(given, workers)

    def _parallel(self, tasks: Sequence[Callable[[], FoldPath]], workers: int) -> list[FoldPath]:
        pool = new_pool(workers, "tmap-fold")
        try:
            futures = [pool.submit(task) for task in tasks]
            pending = set(futures)
            while pending:
                # A signal that lands on a worker is noticed only when this thread wakes.
                done, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        except BaseException:
            # Running folds end at their next iteration; Ctrl-C does not wait for that.
            self._cancelled = True
            for clock in self._clocks:
                clock.stop()
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
        return [future.result() for future in futures]

    def _on_iteration(self, record: Iteration) -> object:
        assert self._options.callback is not None
        with self._lock:
            self._refuse_if_cancelled()
            return self._options.callback(record)

    def _refuse_if_cancelled(self) -> None:
        if self._cancelled:
            raise CancelledError

    def _path(
        self, split: Any, penalties: Penalties, bar: Any, most: int | None, threads: int
    ) -> FoldPath:
        with self._data.at_work(), np.errstate(all="ignore"):
            if split is ALL_ROWS:
                path, (gammas, l2s) = FoldPath(np.arange(self._data.n_classes)), penalties(1.0)
                problem = self._data.full_problem(self._fold_keywords(1.0, threads), len(gammas))
                path.points = self._follow(problem, gammas, l2s, path, bar, valued=True, most=most)
                return path

            if not self._may_start():
                with self._lock:
                    bar.update(len(penalties(1.0)[0]) * self._data.n_parts)
                return FoldPath(np.arange(0), is_started=False)
            fold = self._data.fold(split)
            gammas, l2s = penalties(fold.share)
            path = FoldPath(fold.classes, fold.weight)
            if not (fold.can_fit and (fold.weight or not self._scored)):
                with self._lock:
                    bar.update(len(gammas) * self._data.n_parts)
                return path
            problem = fold.problem(self._fold_keywords(fold.share, threads), len(gammas))
            points, places = self._follow(problem, gammas, l2s, path, bar), None
            if self._relax:
                points, places, _ = self._relaxed(problem, points, gammas, l2s, path)
            del problem
            if not self._scored:
                path.points = points
                return path
            scores, path.least, path.density = fold.held_out(points, self.scoring, threads)
        path.scores = scores[: len(gammas)]
        self._any_scored |= bool(scores)
        if scores and places is not None:
            path.relaxed = list(np.where(places == NO_FIT, np.nan, np.take(scores, places)))
        return path

    def _may_start(self) -> bool:
        """Whether to start a fold: after max_time, only on small data or if none has a score."""
        if self.time_left() != 0:
            return True
        with self._lock:
            self._late_folds -= 1
            return self._late_folds >= 0 or not self._any_scored

    def _fold_keywords(self, share: float, threads: int) -> Keywords:
        observer = Observer(None if self._options.callback is None else self._on_iteration)
        return self._keywords.with_options(
            observer=observer, threads=threads, max_time=self.time_left(), verbose=False
        ).with_penalty(fold_share=1.0 if self._data.family.is_mean else share)

    def _follow(
        self,
        problem: Problem | PerTargetProblem,
        gammas: Vector,
        l2s: Vector,
        path: FoldPath,
        bar: Any,
        **options: Any,
    ) -> Points:
        def report(batch: Points, result: Result | None, place: int) -> None:
            short = ~batch.success & (batch.statuses != Status.CALLBACK)
            reason = result.message if result else REASONS[Status.PRECISION_LIMIT]
            path.failures += [reason] * int(short.sum())
            self._carry_on(problem)
            with self._lock:
                bar.update(len(batch.sizes))

        self._clocks.append(problem.clock)
        self._refuse_if_cancelled()
        points = full_path(
            problem, gammas, l2s, report, self._solve, self._options.verbose, **options
        )
        path.success, path.shape = points.success.tolist(), problem.shape
        with held_back() as caveats:
            problem.warn_of_caveat()
        path.caveats = caveats
        return points

    def _relaxed(
        self,
        problem: Problem | PerTargetProblem,
        points: Points,
        gammas: Vector,
        l2s: Vector,
        path: FoldPath,
    ) -> Relaxed:
        found = relaxed(problem, points, gammas, l2s, lambda *_: self._carry_on(problem))
        for place, status in enumerate(found.statuses()):
            if path.success[place] and status not in (Status.CONVERGED, Status.CALLBACK):
                path.failures.append(f"{REASONS[status]}, in a relaxed fit")
            path.success[place] &= status is Status.CONVERGED
        return found

    def _carry_on(self, problem: Problem | PerTargetProblem) -> None:
        problem.options.observer.interrupted = False  # a callback ends one solve, and not the path
        self._refuse_if_cancelled()


def describe_failures(paths: Sequence[FoldPath], name: str = "the folds' paths") -> str | None:
    """The text of one warning for all the folds, if they need one."""
    parts = []
    if failures := [failure for path in paths for failure in path.failures]:
        success = [point for path in paths for point in path.success]
        short = min(len(failures), success.count(False))  # several targets may fail at one point
        parts.append(
            f"tmap did not converge at {short} of {len(success)} points of {name}; "
            f"the first: {failures[0]}"
        )
    if late := sum(not path.is_started for path in paths):
        parts.append(f"max_time ran out before {late} of {len(paths)} folds, which are left out")
    return "; ".join(parts) or None


def warn_of_caveats(on_all_rows: Held, paths: Sequence[FoldPath], where: str) -> None:
    """Give each kind of warning once: from the fits to all rows, or else from the folds.

    `where` opens the folds' warning, once it is formatted with their count and with the total.
    """
    by_kind = {_kind(caveat[0]): caveat for caveat in on_all_rows}
    for caveat in by_kind.values():
        warn(*caveat)
    if rest := [held for path in paths for held in path.caveats if _kind(held[0]) not in by_kind]:
        message, category = rest[0]
        count = sum(_kind(other) == _kind(message) for other, _ in rest)
        warn(f"{where.format(count, len(paths))}, {message}", category)


def _kind(message: str) -> str:
    """A caveat's cause, without its figures or its remedy."""
    return re.sub(r"\d[\d.,e+-]*", "", message.partition(":")[0])
