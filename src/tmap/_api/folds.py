"""Fits a path on each fold, in parallel threads."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tmap._api.fold_data import FoldData
from tmap._api.following import Solve, follow, solve_point
from tmap._api.problem import Problem
from tmap._api.progress import progress_bar
from tmap._input.containers import is_operator
from tmap._input.options import Options
from tmap._input.rows import stored_entries
from tmap._input.splits import Split
from tmap._results.points import Points
from tmap._results.result import Iteration, Status
from tmap._runtime.native import Clock
from tmap._runtime.pools import new_pool
from tmap._runtime.types import Indices, Vector

# With fewer entries a solve is mostly Python, and threads would only queue for the interpreter.
PARALLEL_ENTRIES = 20_000

Penalties = Callable[[float], tuple[Vector, Vector]]
"""Given a fold's share of the total weight, its gammas and its values of l2."""


@dataclass
class FoldPath:
    """One fold's results. The lists run over the gammas, and are empty if it has no fit."""

    classes: Indices  # those with weight in the training rows
    weight: float = 0.0  # of the held-out rows that were scored
    least: float = 0.0  # the mean loss that a perfect prediction of those rows would have
    losses: list[float] = field(default_factory=list)
    success: list[bool] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # only for the points that need a warning
    points: Points | None = None  # if they were to be kept
    shape: tuple[int, ...] = ()  # of their x

    def joined(self, other: FoldPath, points: Indices) -> FoldPath:
        """These points, counted through both paths. Only `other` may have had failures."""
        names = ("losses", "success") if self.losses else ()
        lists = {name: getattr(self, name) + getattr(other, name) for name in names}
        chosen: dict[str, Any] = {name: [both[i] for i in points] for name, both in lists.items()}
        kept = None
        if self.points is not None and other.points is not None:
            both = Points.joined([self.points, other.points])
            kept = Points.joined([both.between(i, i + 1) for i in points])
        return replace(other, points=kept, **chosen)


class Folds:
    """Unless `scored`, every fold keeps its points. Otherwise only the first does."""

    def __init__(
        self,
        data: FoldData,
        keywords: Mapping[str, Any],
        solve: Solve = solve_point,
        scored: bool = True,
    ) -> None:
        self._data, self._keywords = data, keywords
        self._solve, self._scored = solve, scored
        self._options = Options(keywords)
        self._clock = Clock(self._options.max_time)
        self._lock, self._cancelled = threading.Lock(), False
        self._clocks: list[Clock] = []  # of the folds

    def time_left(self) -> float | None:
        limit = self._options.max_time
        return None if limit is None else max(0.0, limit - self._clock.elapsed())

    def run(self, jobs: Sequence[tuple[Split, Penalties]]) -> list[FoldPath]:
        threads = self._options.threads
        # An operator is the user's code, which need not be safe to call from two threads.
        serial = is_operator(self._data.A) or stored_entries(self._data.A) < PARALLEL_ENTRIES
        workers = 1 if serial else min(threads, len(jobs))
        points = sum(len(penalties(1.0)[0]) for _, penalties in jobs)
        with progress_bar(points, "cross-validation", self._options.verbose) as bar:
            tasks = [
                partial(self._path, *job, threads // workers, bar, not (index and self._scored))
                for index, job in enumerate(jobs)
            ]
            return [task() for task in tasks] if workers == 1 else self._parallel(tasks, workers)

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
        self, split: Split, penalties: Penalties, threads: int, bar: Any, keep: bool
    ) -> FoldPath:
        data = self._data
        weights, classes, test = data.divided(split)
        gammas, l2s = penalties(weights.sum() / data.weights.sum())
        path = FoldPath(classes)
        if not (data.can_fit(weights, classes) and (len(test) or not self._scored)):
            with self._lock:
                bar.update(len(gammas))
            return path

        path.weight = float(data.weights[test].sum())
        keywords = {
            **self._keywords,
            "n_threads": threads,
            "max_time": self.time_left(),
            "verbose": False,
            "callback": None if self._options.callback is None else self._on_iteration,
        }
        with np.errstate(all="ignore"):
            problem = data.problem(weights, classes, keywords, len(gammas))
            points = self._follow(problem, gammas, l2s, path.failures, bar)
            path.shape = problem.shape
            del problem
            if self._scored:
                path.losses, path.least = data.losses(points, test, classes, threads)
        path.success, path.points = points.success.tolist(), points if keep else None
        return path

    def _follow(
        self, problem: Problem, gammas: Vector, l2s: Vector, failures: list[str], bar: Any
    ) -> Points:
        self._clocks.append(problem.clock)
        self._refuse_if_cancelled()
        batches = []
        for batch, result in follow(problem, gammas, l2s, self._solve, self._options.verbose):
            batches.append(batch)
            if result and not batch.success[0] and result.status is not Status.CALLBACK:
                failures.append(result.message)
            with self._lock:
                self._refuse_if_cancelled()
                bar.update(len(batch.sizes))
        return Points.joined(batches)


def describe_failures(paths: Sequence[FoldPath]) -> str | None:
    """The text of one warning for all the folds, if they need one."""
    if not (failures := [failure for path in paths for failure in path.failures]):
        return None
    points = sum(len(path.success) for path in paths)
    return (
        f"tmap did not converge at {len(failures)} of {points} points of the folds' paths; "
        f"the first: {failures[0]}"
    )
