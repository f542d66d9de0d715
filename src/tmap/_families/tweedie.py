"""Tweedie regression with a log link, from Poisson (power 1) to Gamma (power 2)."""

from typing import Any

from tmap._families.family import LogLink, Targets
from tmap._families.kernels import TweedieLoss
from tmap._input import checks


class Tweedie(LogLink):
    name, kernel, keywords = "tweedie", TweedieLoss, ("power",)

    def __init__(self, power: float = 1.5) -> None:
        self.power = checks.number("power", power)
        if not 1 <= self.power <= 2:
            raise ValueError(f"power must be from 1 to 2, not {power}")
        self.no_minimum = "the zeros of b are separable" if self.power < 2 else None

    def targets(self, b: Any, m: int) -> Targets:
        targets = super().targets(b, m)
        if self.power == 2 and not targets.values.all():
            raise ValueError("b must be positive for a Gamma model; with zeros, take power below 2")
        return targets

    def loss_scale(self, target: float) -> float:
        return target ** (2 - self.power)
