"""A follower's Newton step by CG. Each is so costly that the Python around it does not matter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tmap._core import Hessian, Penalty
from tmap._input.penalty import UPPER
from tmap._linalg.model_solvers import cg_solver
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.matrix import BlockDiagonal, Matrix, Shifted
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector

LEAST_SHIFT = 1e-7  # of the diagonal, for flat directions


class Limits(NamedTuple):
    kkt: float  # to be reached
    caution: float  # the share of its diagonal that is added to the Hessian
    expected_steps: float
    most_steps: int


class NewtonCG:
    """Both methods return the minimum of the model at x, and the steps that it took."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._kept: Any = None
        self._approximation: tuple[Vector, Vector] = np.empty(0), np.empty((0, 0))

    def on_hessian(
        self,
        hessian: Hessian,
        diagonal: Vector,
        penalty: Penalty,
        x: Vector,
        g: Vector,
        limits: Limits,
        approximation: Callable[[], tuple[Vector, Vector]] | None = None,
    ) -> tuple[Vector, int]:
        shift = (LEAST_SHIFT + limits.caution) * diagonal + 1e-300
        near = approximation or (lambda: (diagonal, np.empty((0, len(x)))))
        solver = cg_solver(hessian, near, penalty, x, g, diagonal, shift)
        return solver.solve(0, limits.kkt, limits.most_steps, self._clock)

    def on_columns(
        self,
        columns: Matrix,
        shifts: Vector,
        names: Indices,
        weights: RowWeights,
        penalty: Penalty,
        x: Vector,
        g: Vector,
        limits: Limits,
        new_point: bool,
    ) -> tuple[Vector, int]:
        """By their own curvature, without the intercepts. Each column serves every task."""
        columns = Shifted(columns, shifts) if shifts.any() else columns
        tasks = len(x) // (columns.n + 1)
        columns = BlockDiagonal.repeating(columns, tasks) if tasks > 1 else columns
        curvature = columns.curvature(weights, False)
        if not weights.fleeting:
            self._kept = curvature.recall(self._kept, names)
        diagonal = curvature.diagonal()

        def approximation() -> tuple[Vector, Vector]:
            if new_point or len(self._approximation[0]) != len(diagonal):
                self._approximation = curvature.approximation(diagonal, limits.expected_steps)
            return self._approximation

        means = curvature.centre().reshape(-1, tasks)
        y, steps = self.on_hessian(
            curvature.hessian(), diagonal, penalty.take(slice(tasks, len(x))), x[tasks:],
            g[tasks:] - (means * g[:tasks]).ravel(), limits, approximation,
        )  # fmt: skip
        drift = (means * (y - x[tasks:]).reshape(-1, tasks)).sum(axis=0)
        intercepts = x[:tasks] - g[:tasks] / weights.total - drift
        return np.concatenate([intercepts if penalty.table[0, UPPER] else x[:tasks], y]), steps
