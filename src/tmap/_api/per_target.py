"""Several targets on one matrix, each of which is a problem of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tmap._api.problem import Problem, Solve
from tmap._input.keywords import Keywords
from tmap._input.penalty import for_some_classes, starting_point, unit_penalty
from tmap._results.result import REASONS, Result, Status
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

Part = Callable[[int, Keywords], Problem]
"""The problem of one target, given its own keywords."""

Shortcut = Callable[[float, float, Vector], Iterator[Result | None]]
"""Given gamma, l2 and the starts: each target's certified result, or None if it has none."""

NullFit = Callable[[int], tuple[float, float]]
"""A target's intercept and loss at x = 0, found without reading A."""


class PerTargetProblem:
    """A `Problem` for each column of b, behind the same methods. They share options and clock.

    A part is built when it is needed, so that only one holds memory.
    """

    classes = None

    def __init__(
        self,
        part: Part,
        shape: tuple[int, ...],
        variances: Vector | None,
        keywords: Keywords,
        clock: Clock,
        shortcut: Shortcut | None = None,
        null_fit: NullFit | None = None,
    ) -> None:
        self.shape, self.n_parts = shape, shape[1]
        self.options, self.clock = keywords.options, clock
        self._build, self._keywords, self._shortcut = part, keywords, shortcut
        self.variances, self._null_fit = variances, null_fit
        table = unit_penalty(keywords.penalty, shape).table
        self.resume_from(starting_point(keywords.x0, shape, table))

    def resume_from(self, x: Vector) -> None:
        self._starts = x.reshape(self.shape)

    def confined(self, x: Vector) -> PerTargetProblem:
        def part(target: int, own: Keywords) -> Problem:
            return self._build(target, own).confined(x[:, target])

        return PerTargetProblem(part, self.shape, self.variances, self._keywords, self.clock)

    def _part(self, target: int) -> Problem:
        keywords = self._keywords._replace(x0=self._starts)
        return self._build(target, for_some_classes(keywords, target))

    def parts(self) -> Iterator[Problem]:
        return map(self._part, range(self.n_parts))

    def part_in_time(self, target: int) -> Problem | Result:
        """A target's problem; or its result at x = 0, if time is up and it would start there."""
        late = target > 0 and self.clock.expired()
        if not late or self._null_fit is None or self._starts[:, target].any():
            return self._part(target)
        (intercept, loss), status = self._null_fit(target), Status.MAX_TIME
        return Result(
            x=np.zeros(self.shape[0]), intercept=intercept, fun=loss, status=status,
            message=REASONS[status], kkt=math.inf, residual=math.inf, gap=None, history=(),
            passes=0.0, rounds=0,
        )  # fmt: skip

    def check_start(self) -> None:
        self._part(0).check_start()

    def warn_of_caveat(self) -> None:
        """Warn only of a concave penalty, once: least squares always has a minimum."""
        if self._keywords.penalty.is_concave:
            part = self._part(0)
            part.check_start()
            part.warn_of_caveat()

    def gamma_max(self, l2: float) -> float:
        return max(part.gamma_max(l2) for part in self.parts())

    def solutions(self, gamma: float, l2: float, solve: Solve) -> Iterator[tuple[Result, bool]]:
        found = self._shortcut(gamma, l2, self._starts) if self._shortcut else iter(())
        for target in range(self.n_parts):
            part = next(found, None) or self.part_in_time(target)
            yield (part, part.success) if isinstance(part, Result) else solve(part, gamma, l2)

    def solve(self, gamma: float, l2: float) -> Result:
        solutions = self.solutions(gamma, l2, lambda part, *at: (part.solve(*at), True))
        return _joined([result for result, _ in solutions])


def _joined(results: Sequence[Result]) -> Result:
    worst = max(results, key=lambda r: (r.status is Status.CALLBACK, not r.success, r.kkt))
    gaps = [result.gap for result in results if result.gap is not None]
    records = [record for result in results for record in result.history]
    return Result(
        x=np.column_stack([result.x for result in results]),
        intercept=np.array([result.intercept for result in results]),
        fun=sum(result.fun for result in results),
        status=worst.status,
        message=worst.message + ("" if worst.success else f" on target {results.index(worst)}"),
        kkt=max(result.kkt for result in results),
        residual=math.hypot(*(result.residual for result in results)),
        gap=sum(gaps) if len(gaps) == len(results) else None,
        history=tuple(replace(record, iteration=i + 1) for i, record in enumerate(records)),
        passes=max(result.passes for result in results),
        rounds=results[-1].rounds,
    )
