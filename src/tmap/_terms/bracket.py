"""Keeps Newton's method on one intercept from overshooting where the loss has no curvature."""

from __future__ import annotations

import math


class Bracket:
    def __init__(self) -> None:
        self._low, self._high = -math.inf, math.inf

    def confined(self, intercept: float, step: float) -> float:
        """This step downhill, or else one to the middle of where the minimum is known to be."""
        if step > 0:
            self._low = intercept
        else:
            self._high = intercept
        width = self._high - self._low
        return math.copysign(width / 2, step) if abs(step) > 0.9 * width > 0 else step
