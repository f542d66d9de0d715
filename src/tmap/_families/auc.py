"""The area under the ROC curve."""

from __future__ import annotations

import numpy as np

from tmap._families.family import Targets
from tmap._runtime.types import Vector


class AreaUnderCurve:
    """How often a success has a larger predictor than a failure. A tie counts for half."""

    def __init__(self, targets: Targets, shares: Vector) -> None:
        self._successes, self._failures = shares * targets.values, shares * (1.0 - targets.values)
        self.pairs = float(self._successes.sum() * self._failures.sum())

    def __call__(self, z: Vector) -> float:
        ranks = np.unique(z, return_inverse=True)[1]
        successes, failures = (
            np.bincount(ranks, self._successes),
            np.bincount(ranks, self._failures),
        )
        agreeing = (successes * (failures.cumsum() - 0.5 * failures)).sum()
        return min(float(agreeing) / self.pairs, 1.0)
