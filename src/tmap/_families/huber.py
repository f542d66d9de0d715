"""Huber's robust regression."""

from __future__ import annotations

from tmap._families.family import Family
from tmap._families.kernels import (
    HuberLoss,
)
from tmap._input import checks


class Huber(Family):
    name, kernel, keywords = "huber", HuberLoss, ("delta",)
    widening = 1.0  # the factor by which `smoothed` has enlarged delta

    def __init__(self, delta: float = 1.35) -> None:
        self.unit = checks.number("delta", delta)
        if not self.unit:
            raise ValueError("delta must be positive")

    def sharpness(self, value: float) -> float:
        """`value / delta^2`, which is about the mean absolute residual over delta."""
        return value / self.unit / self.unit

    def smoothed(self, factor: float) -> Huber:
        family = Huber(factor * self.unit)
        family.widening = factor
        return family
