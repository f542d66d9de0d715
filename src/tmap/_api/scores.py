"""The folds' held-out scores along a grid of gammas, and where their best lies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tmap._api.folds import FoldPath
from tmap._runtime.types import Vector

# A score that gains less than this share of the deviance over a decade of gamma has levelled off.
LEVEL = 1e-4


class Scores:
    def __init__(self, gammas: Vector, paths: Sequence[FoldPath], more_is_better: bool) -> None:
        self.gammas, self.paths, self.more_is_better = gammas, paths, more_is_better
        scored = [path for path in paths if path.scores]
        self.success = np.all([path.success for path in scored], axis=0)
        weights = [path.weight for path in scored]
        scores = np.array([path.scores for path in scored])
        # A fold's least loss depends on its targets alone, and its spread says nothing of the fit.
        # Nor does that of its density.
        excess = 1 - scores if more_is_better else scores - [[path.least] for path in scored]
        densities = np.array([[path.density] for path in scored])
        with np.errstate(all="ignore"):  # a Poisson loss may overflow, and one fold has no spread
            self.means = np.average(scores, 0, weights)
            self._excess = np.average(excess, 0, weights)
            expected = self._excess * densities / (np.average(densities, 0, weights)[0] or 1)
            variances = np.average((excess - expected) ** 2, 0, weights)
            self.errors = np.sqrt(variances / (len(scored) - 1 or np.nan))
        self._costs = -self.means if more_is_better else self.means
        self.best = int(np.where(np.isnan(self.means), np.inf, self._costs).argmin())

    @property
    def within_one_error(self) -> int:
        """The first point that scores within a standard error of the best."""
        limit = self._costs[self.best] + np.nan_to_num(self.errors[self.best])
        return int((self._costs <= limit).argmax())

    @property
    def still_improving(self) -> bool:
        """Whether a gamma below the grid would likely score better."""
        if not (0 < self.best == len(self.gammas) - 1 and self.gammas[-1]):
            return False
        decade_before = max(0, int((self.gammas >= 10 * self.gammas[-1]).sum()) - 1)
        return bool(self._excess[decade_before] > (1 + LEVEL) * self._excess[-1])
