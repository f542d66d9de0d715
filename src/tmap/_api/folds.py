"""Fits a path on each fold, in parallel threads."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp, xlogy

from tmap._api.problem import Problem, linear_problem
from tmap._api.progress import progress_bar
from tmap._input import checks
from tmap._input.containers import is_operator
from tmap._input.labels import encode
from tmap._input.options import Options
from tmap._input.rows import may_copy, row_product, stored_entries, take_rows
from tmap._input.splits import Split
from tmap._results.result import Iteration, Result, Status
from tmap._runtime.native import Clock
from tmap._runtime.pools import new_pool
from tmap._runtime.types import Indices, Vector

# With fewer entries a solve is mostly Python, and threads would only queue for the interpreter.
PARALLEL_ENTRIES = 200_000

Penalties = Callable[[float], tuple[Vector, Vector]]
"""Given a fold's share of the total weight, its gammas and its values of l2."""


@dataclass
class FoldPath:
    """One fold's results. The lists run over the gammas, and are empty if it has no fit."""

    classes: Indices  # those with weight in the training rows
    weight: float = 0.0  # of the held-out rows that were scored
    least: float = 0.0  # the mean loss that a perfect prediction of those rows would have
    losses: list[float] = field(default_factory=list)
    nit: list[int] = field(default_factory=list)
    success: list[bool] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # only for the points that need a warning
    fits: list[tuple[Vector, Any]] = field(default_factory=list)

    def joined(self, other: FoldPath, points: Indices) -> FoldPath:
        """These points, counted through both paths. Only `other` may have had failures."""
        names = ("losses", "nit", "success") if self.losses else ()
        lists = {name: getattr(self, name) + getattr(other, name) for name in names}
        chosen: dict[str, Any] = {name: [both[i] for i in points] for name, both in lists.items()}
        return replace(other, **chosen)


def _solve(problem: Problem, gamma: float, l2: float) -> tuple[Result, bool]:
    result = problem.solve(gamma, l2)
    return result, result.success


class Folds:
    """A data set that can be fitted on some of its rows. A is a plain matrix, and is finite.

    `solve` returns a result, and whether it is good enough. With `keep_fits`, the coefficients
    and intercepts are kept in place of the held-out losses.
    """

    def __init__(
        self,
        loss: str,
        A: Any,
        b: Any,
        keywords: Mapping[str, Any],
        solve: Callable[[Problem, float, float], tuple[Result, bool]] = _solve,
        keep_fits: bool = False,
    ) -> None:
        self._loss, self._A, self._keywords = loss, A, keywords
        self._solve, self._keep_fits = solve, keep_fits
        self._options = Options(keywords)
        self._clock = Clock(self._options.max_time)
        self._lock, self._cancelled = threading.Lock(), threading.Event()

        m = A.shape[0]
        self._weights = checks.row_weights(keywords.get("sample_weight"), m)
        self.has_classes = loss in ("logistic", "multinomial")
        self._b: Any
        if self.has_classes:
            labels, codes = encode(b, m)
            self.targets, self._b = labels[codes], codes.astype(np.intp)
            self._n_classes = len(labels)
        else:
            self.targets = self._b = checks.floats("b", b, (m,))
            self._n_classes = 0
        self._offset = keywords.get("offset")
        if self._offset is not None:
            shape = (m, self._n_classes) if loss == "multinomial" else (m,)
            self._offset = checks.floats("offset", self._offset, shape, scalar=True)

    def time_left(self) -> float | None:
        limit = self._options.max_time
        return None if limit is None else max(0.0, limit - self._clock.elapsed())

    def run(self, jobs: Sequence[tuple[Split, Penalties]]) -> list[FoldPath]:
        threads = self._options.threads
        # An operator is the user's code, which need not be safe to call from two threads.
        serial = is_operator(self._A) or stored_entries(self._A) < PARALLEL_ENTRIES
        workers = 1 if serial else min(threads, len(jobs))
        points = sum(len(penalties(1.0)[0]) for _, penalties in jobs)
        with progress_bar(points, "cross-validation", self._options.verbose) as bar:
            tasks = [partial(self._path, *job, threads // workers, bar) for job in jobs]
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
            self._cancelled.set()
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
        return [future.result() for future in futures]

    def _on_iteration(self, record: Iteration) -> object:
        with self._lock:
            if self._cancelled.is_set():
                raise CancelledError
            return self._options.callback is not None and self._options.callback(record)

    def _path(self, split: Split, penalties: Penalties, threads: int, bar: Any) -> FoldPath:
        train, test = split
        # A row listed twice, as in a bootstrap sample, counts twice.
        weights = self._weights * np.bincount(train, minlength=len(self._weights))
        gammas, l2s = penalties(weights.sum() / self._weights.sum())
        path = FoldPath(np.unique(self._b[weights > 0]) if self.has_classes else np.arange(0))
        test = test[self._weights[test] > 0]
        if self.has_classes:
            # A class never seen has infinite loss at every gamma, which says nothing about gamma.
            test = test[np.isin(self._b[test], path.classes)]
        if not (self._can_fit(weights, path.classes) and (len(test) or self._keep_fits)):
            with self._lock:
                bar.update(len(gammas))
            return path

        path.weight = float(self._weights[test].sum())
        with np.errstate(all="ignore"):
            problem = self._problem(weights, path.classes, threads)
            if self._loss == "poisson" and len(test):
                b = self._b[test]
                path.least = float(np.average(b - xlogy(b, b), weights=self._weights[test]))
            held_out = None if self._keep_fits else self._scorer(test, path.classes, threads)
            for gamma, l2 in zip(gammas, l2s, strict=True):
                result, good = self._solve(problem, gamma, l2)
                path.nit.append(result.nit)
                path.success.append(good)
                if not good and result.status is not Status.CALLBACK:
                    path.failures.append(result.message)
                if held_out is None:
                    path.fits.append((result.x, result.intercept))
                else:
                    path.losses.append(held_out(result))
                with self._lock:
                    if self._cancelled.is_set():
                        raise CancelledError
                    bar.update()
        return path

    def _can_fit(self, weights: Vector, classes: Indices) -> bool:
        if self.has_classes:
            return len(classes) > 1
        if self._loss == "poisson" and self._keywords.get("fit_intercept"):
            return bool(self._b[weights > 0].any())
        return bool(weights.any())

    def _problem(self, weights: Vector, classes: Indices, threads: int) -> Problem:
        A, rows = self._A, np.flatnonzero(weights)
        if may_copy(A, len(rows)):
            A = take_rows(A, rows)
        else:
            rows = np.arange(len(weights))  # the others stay, with no weight
        b, offset = self._targets(rows, classes)
        keywords = {
            **self._keywords,
            "sample_weight": weights[rows],
            "offset": offset,
            "n_threads": threads,
            "max_time": self.time_left(),
            "verbose": False,
            "callback": self._on_iteration,
        }
        if len(classes) < self._n_classes:
            for name in ("x0", "penalty_weight"):
                keywords[name] = _of_classes(keywords.get(name), classes)
            if (bounds := keywords.get("bounds")) is not None:
                keywords["bounds"] = tuple(_of_classes(side, classes) for side in bounds)
        return linear_problem(self._loss, A, b, keywords)

    def _targets(self, rows: Indices, classes: Indices) -> tuple[Any, Any]:
        """b and the offset on these rows, with classes numbered by their place in `classes`."""
        b, offset = self._b[rows], None if self._offset is None else self._offset[rows]
        if len(classes) < self._n_classes:
            # Rows of the other classes have no weight, so any label will do for them.
            return np.searchsorted(classes, b) % len(classes), _of_classes(offset, classes)
        return b, offset

    def _scorer(self, rows: Indices, classes: Indices, threads: int) -> Callable[[Result], float]:
        product = row_product(self._A, rows, threads)
        b, offset = self._targets(rows, classes)
        shares = self._weights[rows] / self._weights[rows].sum()

        def mean_loss(result: Result) -> float:
            x = result.x
            z = product(x) if x.ndim == 1 else np.column_stack([*map(product, x.T.copy())])
            z += result.intercept if offset is None else result.intercept + offset
            return float((shares * _row_losses(self._loss, z, b)).sum())

        return mean_loss


def describe_failures(paths: Sequence[FoldPath]) -> str | None:
    """The text of one warning for all the folds, if they need one."""
    if not (failures := [failure for path in paths for failure in path.failures]):
        return None
    points = sum(len(path.success) for path in paths)
    return (
        f"tmap did not converge at {len(failures)} of {points} points of the folds' paths; "
        f"the first: {failures[0]}"
    )


def _of_classes(values: Any, classes: Indices) -> Any:
    """Only these columns of something that has a column for each class."""
    by_class = np.ndim(values) >= 2 and np.shape(values)[1] > 1
    return np.asarray(values)[:, classes] if by_class else values


def _row_losses(loss: str, z: Vector, b: Any) -> Vector:
    if loss == "lasso":
        return 0.5 * (z - b) ** 2
    if loss == "logistic":
        return np.logaddexp(0, np.where(b, -z, z))
    if loss == "poisson":
        return np.exp(z) - b * z
    return logsumexp(z - z[np.arange(len(b)), b][:, None], axis=1)
