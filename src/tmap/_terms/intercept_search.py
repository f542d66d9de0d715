"""The safeguards of Newton's method on the intercepts alone, wherever the rows are."""

from __future__ import annotations

import math

import numpy as np

from tmap._families.family import Family
from tmap._runtime.types import Vector

MOST_ATTEMPTS = 1200
SETTLED = 1e-8  # so short a step changes the slopes linearly, to within rounding error
SHORT, MOST_SHORT_STEPS = 1e-2, 10


class InterceptSearch:
    def __init__(self, family: Family) -> None:
        self._family, self.short_steps = family, 0
        self._low, self._high = -math.inf, math.inf

    def length(self, newton: Vector) -> float:
        return float(np.abs(newton).max()) / self._family.unit

    def is_futile(self, length: float) -> bool:
        """Short steps that do not settle are crawling on the floor of the loss's curvature."""
        return not math.isfinite(length) or self.short_steps > MOST_SHORT_STEPS

    def step(self, intercepts: Vector, newton: Vector) -> Vector:
        """Damped. One intercept also stays where its minimum is known to be."""
        if self._family.quadratic:
            return newton
        self.short_steps = self.short_steps + 1 if self.length(newton) < SHORT else 0
        step = self._family.intercept_step(newton)
        if len(step) > 1:
            return step
        if step[0] > 0:
            self._low = intercepts[0]
        else:
            self._high = intercepts[0]
        width = self._high - self._low
        return np.copysign(width / 2, step) if abs(step[0]) > 0.9 * width > 0 else step


def as_reported(family: Family, intercepts: Vector) -> float | Vector:
    return float(intercepts[0]) if len(intercepts) == 1 else family.reported(intercepts)
