"""Least squares, for one target or several."""

from typing import Any

import numpy as np

from tmap._families.family import Family, Targets
from tmap._families.kernels import SquaredLoss
from tmap._input import checks
from tmap._runtime.types import Vector


class Lasso(Family):
    name, kernel = "lasso", SquaredLoss
    is_mean = False
    quadratic = has_gap = takes_several = takes_complex = True

    def targets(self, b: Any, m: int) -> Targets:
        values = checks.finite_array("b", b)
        if values.ndim == 2 and len(values) == m and values.shape[1] > 1:
            return Targets(values)
        if values.itemsize > 8:  # a finite long double can overflow as a float64
            return super().targets(values, m)
        return Targets(checks.as_float64(checks.shaped("b", values, (m,))))

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        return np.add.reduce(shares * targets.values.T, axis=-1).reshape(-1)

    def predictors(self, targets: Targets) -> tuple[int, ...]:
        return targets.values.shape[1:]
