"""A limited-memory BFGS metric, for a smooth term that gives no Hessian."""

from __future__ import annotations

import numpy as np

from tmap._runtime import dot
from tmap._types import Vector

MEMORY = 20


class QuasiNewton:
    """B = diag(d) + sum of y y' / y's - (Bs)(Bs)' / s'Bs over the latest steps s.

    The diagonal follows BFGS's own update of it, which adapts it to each coordinate's units.
    """

    def __init__(self, size: int) -> None:
        self._pairs: list[tuple[Vector, Vector]] = []
        self._base: Vector | None = None
        self._added = self._removed = np.empty((0, size))

    @property
    def ready(self) -> bool:
        return self._base is not None

    def learn(self, s: Vector, y: Vector) -> None:
        """Take in a step and the change of gradient along it."""
        curvature = dot(s, y)
        if not curvature > 1e-10 * dot(np.abs(s), np.abs(y)):
            # No positive curvature along s: the metric is too stiff there, so relax it.
            if self._base is not None:
                self._base, self._pairs = self._base / 4, []
                self._added = self._removed = self._added[:0]
            return
        moved = s != 0
        if self._base is None:
            self._base = np.full(len(s), dot(y, y * moved) / curvature)
        base = self._base * (dot(y * moved, y / self._base) / curvature)
        image = base * s
        update = y * y / curvature - image * image / dot(s, image)
        self._base = np.where(moved, np.maximum(base + update, 1e-3 * base), base)
        self._pairs = [*self._pairs[1 - MEMORY :], (s, y)]

        added, removed = np.empty((2, len(self._pairs), len(s)))
        count = 0
        for step, change in self._pairs:
            self._added, self._removed = added[:count], removed[:count]
            image = self.times(step)
            if (stiffness := dot(step, image)) > 0:
                added[count] = change / np.sqrt(dot(step, change))
                removed[count] = image / np.sqrt(stiffness)
                count += 1
        self._added, self._removed = added[:count], removed[:count]

    def times(self, v: Vector) -> Vector:
        assert self._base is not None
        product = self._base * v
        for rows, sign in ((self._added, 1), (self._removed, -1)):
            product += np.einsum("k,kj->j", sign * np.einsum("kj,j->k", rows, v), rows)
        return product

    def base(self) -> Vector:
        assert self._base is not None
        return self._base
