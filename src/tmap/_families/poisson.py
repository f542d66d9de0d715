"""Poisson regression with a log link."""

import numpy as np

from tmap._families.family import LogLink
from tmap._families.kernels import PoissonLoss
from tmap._runtime.types import Vector


class Poisson(LogLink):
    name, kernel = "poisson", PoissonLoss

    def intercept_step(self, newton: Vector) -> Vector:
        """The exact minimiser, which for this loss is `log(1 + newton)`."""
        return np.log1p(np.maximum(newton, 1e-15 - 1))

    def least(self, b: Vector, weights: Vector) -> float:
        return float((weights * b * (1 - np.log(np.where(b > 0, b, 1)))).sum())
