"""A follower's Newton step by CG. Each is so costly that the Python around it does not matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tmap._core import Hessian, Penalty
from tmap._input.penalty import L2, UPPER
from tmap._linalg.face_cg import FaceCG
from tmap._linalg.preconditioner import Preconditioner
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.full_rows import FullRows
from tmap._matrix.matrix import Matrix, Shifted
from tmap._runtime.native import Clock, dot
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
        self._kept: FullRows | None = None
        self._approximation: tuple[Vector, Vector] = np.empty(0), np.empty((0, 0))

    def on_hessian(
        self,
        hessian: Hessian,
        diagonal: Vector,
        penalty: Penalty,
        x: Vector,
        g: Vector,
        limits: Limits,
        approximation: tuple[Vector, Vector] | None = None,
    ) -> tuple[Vector, int]:
        shift = (LEAST_SHIFT + limits.caution) * diagonal + 1e-300
        rest, vectors = approximation or (diagonal, np.empty((0, len(x))))
        preconditioner = Preconditioner(rest + shift + penalty.table[: len(x), L2], vectors)
        solver = FaceCG(hessian, preconditioner, penalty, x, g, diagonal, shift)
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
        """By their own curvature, which leaves out the intercept at position 0."""
        columns = Shifted(columns, shifts) if shifts.any() else columns
        curvature = columns.curvature(weights, False)
        if not weights.fleeting:
            self._kept = curvature.recall(self._kept, names)
        diagonal = curvature.diagonal()
        if new_point or len(self._approximation[0]) != len(diagonal):
            self._approximation = curvature.approximation(diagonal, limits.expected_steps)
        means = curvature.centre()
        y, steps = self.on_hessian(
            curvature.hessian(), diagonal, penalty.take(slice(1, len(x))), x[1:],
            g[1:] - g[0] * means, limits, self._approximation,
        )  # fmt: skip
        intercept = x[0] - g[0] / weights.total - dot(means, y - x[1:])
        return np.concatenate([[intercept if penalty.table[0, UPPER] else 0.0], y]), steps
