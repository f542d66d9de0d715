"""A limited-memory BFGS metric, for a smooth term that gives no Hessian."""

from __future__ import annotations

import numpy as np

from tmap._runtime.native import dot
from tmap._runtime.types import Indices, Vector

MEMORY = 30


class QuasiNewton:
    """B = diag(base) + added' added - removed' removed, the compact form of Byrd et al. (1994).

    The base follows BFGS's update of the diagonal, which adapts it to each coordinate's units.
    """

    def __init__(self, base: Vector) -> None:
        self.base = base
        self._forget()

    def _forget(self) -> None:
        self._steps = self._added = self._removed = np.empty((0, len(self.base)))

    def learn(self, s: Vector, y: Vector) -> None:
        """Take in a step and the change of gradient along it."""
        curvature = dot(s, y)
        if not curvature > 1e-10 * dot(np.abs(s), np.abs(y)):
            # With no positive curvature along s the metric is too stiff, so relax it.
            self.base = self.base / 4
            self._forget()
            return
        # Scaled to s'y = 1, the pairs need no further weights.
        s, y, moved = s / np.sqrt(curvature), y / np.sqrt(curvature), s != 0
        base = self.base * dot(y * moved, y / self.base)
        image = base * s
        updated = np.maximum(base + y * y - image * image / dot(s, image), 1e-3 * base)
        self.base = np.where(moved, updated, base)

        self._steps = steps = np.vstack([self._steps[1 - MEMORY :], s])
        self._added = changes = np.vstack([self._added[1 - MEMORY :], y])
        images, earlier = steps * self.base, np.tril(steps @ changes.T, -1)
        try:
            factor = np.linalg.cholesky(images @ steps.T + earlier @ earlier.T)
            self._removed = np.linalg.solve(factor, images + earlier @ changes)
        except np.linalg.LinAlgError:
            self._forget()

    def times(self, v: Vector) -> Vector:
        return self.base * v + self._added @ v @ self._added - self._removed @ v @ self._removed

    def block(self, columns: Indices) -> Vector:
        added, removed = self._added[:, columns], self._removed[:, columns]
        return np.diag(self.base[columns]) + added.T @ added - removed.T @ removed
