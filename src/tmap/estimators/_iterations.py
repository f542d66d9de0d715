"""Shows a solve to scikit-learn's callbacks, with a task for each target and each iteration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem, Solve
from tmap._records.iteration import Iteration
from tmap._results.result import Result, Status
from tmap.estimators._tasks import SoFar, Task

Keep = Callable[[Any, Sequence[Result]], object]
"""Sets an estimator's attributes from a result for each target."""


def watched_solutions(
    task: Task,
    problem: Problem | PerTargetProblem,
    gamma: float,
    l2: float,
    solve: Solve,
    keep: Keep,
) -> list[tuple[Result, bool]]:
    """As `problem.solutions`. One that a callback stopped counts as good."""
    observer = problem.options.observer
    observer.interrupted = True  # each target gets its start, to stand in until it is solved
    results = [part.solve(gamma, l2) for part in problem.parts()]
    good, several = [True] * len(results), len(results) > 1

    def as_solved(model: Any) -> None:
        keep(model, results)

    for target, part in enumerate(problem.parts()):
        parent = task.subtask("target", None, as_solved) if several else task
        iterations = Iterations(parent, part, results, target, keep)
        observer.callback, observer.interrupted = iterations.after, False
        results[target], reached = solve(part, gamma, l2)
        good[target] = reached or results[target].status is Status.CALLBACK
        observer.callback = None  # or the cycle would keep the solver's memory
        iterations.close()
        if several and parent.end(as_solved):
            break
    return list(zip(results, good, strict=True))


class Iterations:
    """Makes a task of each iteration. The solver reports only ends, so beginnings are foreseen."""

    def __init__(
        self, parent: Task, problem: Problem, results: Sequence[Result], target: int, keep: Keep
    ) -> None:
        self._parent, self._problem = parent, problem
        self._results, self._target, self._keep = results, target, keep
        self._history: list[Iteration] = []
        self._open: Task | None = self._begin(self._so_far)

    def _begin(self, so_far: SoFar | None) -> Task:
        return self._parent.subtask("iteration", 0, so_far)

    def _so_far(self, model: Any) -> None:
        results = list(self._results)
        if self._history:
            results[self._target] = self._problem.so_far(tuple(self._history))
        self._keep(model, results)

    def after(self, record: Iteration) -> bool:
        """The solver's callback."""
        self._history.append(record)
        stop, options = (self._open or self._begin(None)).end(self._so_far), self._problem.options
        last = stop or record.kkt <= options.tol or record.iteration >= options.max_iter
        self._open = None if last else self._begin(self._so_far)
        return stop

    def close(self) -> None:
        """End the open task, if its iteration turned out not to be needed."""
        if self._open is not None:
            self._open.end(None)
