"""The penalties of a path. Its grid holds gammas; or values of l2, if it is a ridge path."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmap._api.grid_top import elastic_net_top, ridge_top
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._input import checks
from tmap._input.keywords import PenaltyKeywords
from tmap._records.warn import InputWarning, warn
from tmap._results.model import Model
from tmap._results.path_result import PathResult
from tmap._results.points import Points
from tmap._runtime.types import Vector

MOST_POINTS = 1_000_000


class _Default(float):
    """Tells a default from the same number given by the caller."""


MIN_RATIO, RIDGE_MIN_RATIO = _Default(0.01), 1e-6


class Grid:
    """A path's grid. `given` holds the user's values, descending, or None for the default grid."""

    def __init__(
        self,
        gammas: ArrayLike | None,
        n_gammas: int,
        min_ratio: float,
        l1_ratio: float | None,
        max_nonzero: int | None,
        l2: ArrayLike,
        penalty: PenaltyKeywords,
    ) -> None:
        if not 0 < checks.number("min_ratio", min_ratio) < 1:
            raise ValueError(f"min_ratio must be between 0 and 1, not {min_ratio}")
        self.size = point_count("n_gammas", n_gammas)
        self.most = None if max_nonzero is None else checks.integer("max_nonzero", max_nonzero, 0)
        ratio = 1.0 if l1_ratio is None else checks.number("l1_ratio", l1_ratio)
        if ratio > 1:
            raise ValueError(f"l1_ratio must be from 0 to 1, not {l1_ratio}")
        self.is_ridge = ratio == 0
        self._l2_per_gamma = 0.0 if self.is_ridge else (1 - ratio) / ratio
        self._min_ratio = RIDGE_MIN_RATIO if self.is_ridge and min_ratio is MIN_RATIO else min_ratio

        self.given: Vector | None = None
        self._l2: Any = 0.0
        if self.is_ridge:
            _check_ridge(gammas, penalty)
            if (values := _checked_values("l2", l2)).any():
                self.given, self.size = -np.sort(-values), len(values)
        elif gammas is None:
            self._l2 = checks.number("l2", l2)
        else:
            values = _checked_values("gammas", gammas)
            order = np.argsort(-values, kind="stable")
            self.given, self.size = values[order], len(values)
            self._l2 = checks.floats("l2", l2, values.shape, scalar=True, negative=False)[order]
        if ratio < 1 and np.any(self._l2):
            raise ValueError("l1_ratio sets l2, so give only one of them")

    def values(self, problem: Problem | PerTargetProblem) -> Vector:
        """The grid's values, descending. Call it before any solve of the problem."""
        values = self.given
        if values is None:
            # Where the top is zero every penalty gives the same answer, so any grid will do.
            values = self.spread(self._top(problem) or 1.0)
        if not np.isfinite(values[0]):
            raise ValueError("the grid's first penalty overflows: rescale A, b or penalty_weight")
        self._refuse_overflow(values[0])
        return values

    def _top(self, problem: Problem | PerTargetProblem) -> float:
        if self.is_ridge:
            return max(map(ridge_top, problem.parts()))
        if not self._l2_per_gamma:
            return problem.gamma_max(self._l2)
        self._refuse_overflow(1.0)
        return elastic_net_top(problem.gamma_max, self._l2_per_gamma)

    def _refuse_overflow(self, gamma: float) -> None:
        if not np.isfinite(self._l2_per_gamma * gamma):
            raise ValueError("l1_ratio is so small that l2 overflows; for ridge, give 0")

    def spread(self, top: float, times: int = 1) -> Vector:
        return top * np.geomspace(1, self._min_ratio**times, self.size)

    def penalties(self, values: Vector) -> tuple[Vector, Vector]:
        """The gammas and the values of l2. A given grid may have been cut short."""
        if self.is_ridge:
            return np.zeros(len(values)), values
        fixed = self._l2 if self.given is None else self._l2[: len(values)]
        return values, fixed + self._l2_per_gamma * values

    @property
    def name(self) -> str:
        """The name of the penalty that falls along the grid."""
        return "l2" if self.is_ridge else "gamma"

    def path_result(
        self, values: Vector, points: Points, shape: tuple[int, ...], model: Model
    ) -> PathResult:
        # Then the first point is sure to be the answer at every larger gamma.
        from_top = self.given is None and not (self._l2_per_gamma or self.is_ridge)
        gammas, l2s = self.penalties(values[: len(points.sizes)])
        return PathResult._of(
            points, shape, gammas=gammas, l2s=l2s, _model=model, _from_gamma_max=from_top,
            _is_ridge=self.is_ridge,
        )  # fmt: skip

    def refuse_empty(self, count: int) -> None:
        if not count:
            raise ValueError(
                f"the path's first point has more than max_nonzero={self.most} features"
            )


def point_count(name: str, given: Any) -> int:
    if (count := checks.integer(name, given, 1)) > MOST_POINTS:
        raise ValueError(f"{name} asks for {count:,} points, but the limit is {MOST_POINTS:,}")
    return count


def _checked_values(name: str, given: Any) -> Vector:
    if isinstance(given, range) and given:  # before it takes any memory
        point_count(name, len(given))
    values = np.atleast_1d(checks.real_array(name, given))
    if not len(values):
        raise ValueError(f"{name} is empty")
    point_count(name, len(values))
    return checks.floats(name, values, values.shape[:1], negative=False)


def _check_ridge(gammas: ArrayLike | None, penalty: PenaltyKeywords) -> None:
    if gammas is not None:
        raise ValueError("with l1_ratio=0 every gamma is zero: give the values as l2, not gammas")
    shaping = [n for n in ("penalty_weight", "feature_groups") if getattr(penalty, n) is not None]
    if penalty.is_concave:
        shaping.append("penalty")
    if shaping:
        warn(
            f"{shaping[0]} shapes only the term that gamma multiplies, and with l1_ratio=0 gamma "
            "is zero: l2 shrinks every coefficient alike",
            InputWarning,
        )
