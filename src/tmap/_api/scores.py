"""The folds' held-out scores along a grid of penalties, and where their best lies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tmap._api.folds import FoldPath
from tmap._api.relaxed import RELAXATIONS
from tmap._runtime.types import Vector

# A score is still improving if a decade of gamma gains it more than this share of the deviance.
LEAST_GAIN = 1e-4


class Scores:
    def __init__(
        self, values: Vector, paths: Sequence[FoldPath], more_is_better: bool, repeats: float
    ) -> None:
        """A row is held out by `repeats` of the folds, which together count as one."""
        self.values, self.more_is_better = values, more_is_better
        scored = [path for path in paths if path.scores]
        self.success = np.all([path.success for path in scored], axis=0)
        self.success &= all(path.is_started for path in paths)
        weights = [path.weight for path in scored]
        scores, self.relaxations = np.array([path.scores for path in scored]), None
        if scored[0].relaxed:
            relaxed = np.array([path.relaxed for path in scored])
            with np.errstate(all="ignore"):
                chosen = self._as_costs(np.average(relaxed, 0, weights)).argmin(axis=1)
            scores, self.relaxations = (
                relaxed[:, np.arange(len(values)), chosen],
                RELAXATIONS[chosen],
            )
        self.by_fold = np.full((len(paths), len(values)), np.nan)
        self.by_fold[[bool(path.scores) for path in paths]] = scores
        # A fold's least loss depends on its targets alone, and its spread says nothing of the fit.
        # Nor does that of its density.
        perfect = 1 if (scores > 0).any() else 0  # for a gain, which may be a negated loss
        excess = perfect - scores if more_is_better else scores - [[path.least] for path in scored]
        densities = np.array([[path.density] for path in scored])
        with np.errstate(all="ignore"):  # a Poisson loss may overflow, and one fold has no spread
            self.means = np.average(scores, 0, weights)
            self._excess = np.average(excess, 0, weights)
            expected = self._excess * densities / (np.average(densities, 0, weights)[0] or 1)
            variances = np.average((excess - expected) ** 2, 0, weights)
            self.errors = np.sqrt(variances / (len(scored) / repeats - 1 or np.nan))
        if np.isnan(self.means).all():
            raise ValueError("the held-out score is NaN at every gamma")
        self._costs = self._as_costs(self.means)
        self.best = int(self._costs.argmin())

    def _as_costs(self, scores: Vector) -> Vector:
        return np.where(np.isnan(scores), np.inf, -scores if self.more_is_better else scores)

    @property
    def within_one_error(self) -> int:
        """The first point that scores within a standard error of the best."""
        limit = self._costs[self.best] + np.nan_to_num(self.errors[self.best])
        return int((self._costs <= limit).argmax())

    @property
    def still_improving(self) -> bool:
        """Whether a gamma below the grid would likely score better."""
        # A count of errors may tie with the best, but none at all cannot be beaten.
        is_best = self._costs[-1] == self._costs[self.best]
        if not (self.best and is_best and self.values[-1] and self._excess[-1]):
            return False
        decade_before = max(0, int((self.values >= 10 * self.values[-1]).sum()) - 1)
        gain = self._excess[decade_before] - self._excess[-1]
        return bool(gain > LEAST_GAIN * abs(self._excess[-1]))
