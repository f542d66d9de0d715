"""The gammas of a path, with their values of l2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmap._input import checks
from tmap._runtime.types import Vector

ROOT_TOL = 1e-7  # of a gamma_max that depends on itself


class Grid:
    """The checked arguments. `given` descends, and is None if the gammas are to be chosen."""

    def __init__(
        self,
        gammas: ArrayLike | None,
        n_gammas: int,
        min_ratio: float,
        l2: Any,
        l1_ratio: float | None,
        max_nonzero: int | None,
    ) -> None:
        if not 0 < checks.number("min_ratio", min_ratio) < 1:
            raise ValueError(f"min_ratio must be between 0 and 1, not {min_ratio}")
        self.size, self._min_ratio = checks.integer("n_gammas", n_gammas, 1), min_ratio
        self.most = None if max_nonzero is None else checks.integer("max_nonzero", max_nonzero, 0)
        self.given: Vector | None = None
        self._l2: Any
        if gammas is None:
            self._l2 = checks.number("l2", l2)
        else:
            values = _checked_gammas(gammas)
            order = np.argsort(-values, kind="stable")
            self.given, self.size = values[order], len(values)
            self._l2 = checks.floats("l2", l2, values.shape, scalar=True, negative=False)[order]
        ratio = 1.0 if l1_ratio is None else checks.number("l1_ratio", l1_ratio)
        if not 0 < ratio <= 1:
            raise ValueError(f"l1_ratio must be over 0 and at most 1, not {l1_ratio}")
        if ratio < 1 and np.any(self._l2):
            raise ValueError("l1_ratio sets l2, so give only one of them")
        self._l2_per_gamma = (1 - ratio) / ratio

    def gammas(self, gamma_max: Callable[[float], float]) -> Vector:
        """`gamma_max` is given an l2."""
        if self.given is not None:
            return self.given
        top = self._own_top(gamma_max) if self._l2_per_gamma else gamma_max(self._l2)
        # Where gamma_max is zero every gamma gives the same answer, so any grid will do.
        return self.spread(top or 1.0)

    def spread(self, top: float, times: int = 1) -> Vector:
        return top * np.geomspace(1, self._min_ratio**times, self.size)

    def l2s(self, gammas: Vector) -> Vector:
        """Given gammas may have been cut short."""
        fixed = self._l2 if self.given is None else self._l2[: len(gammas)]
        return fixed + self._l2_per_gamma * gammas

    @property
    def holds_above(self) -> bool:
        """Whether the first point is sure to be the answer at every larger gamma."""
        return self.given is None and not self._l2_per_gamma

    def refuse_empty(self, count: int) -> None:
        if not count:
            raise ValueError(
                f"the path's first point has more than max_nonzero={self.most} features"
            )

    def _own_top(self, gamma_max: Callable[[float], float]) -> float:
        """Through l2, the fit of any unpenalised columns depends on gamma itself."""

        def surplus(gamma: float) -> float:
            return gamma_max(self._l2_per_gamma * gamma) - gamma

        low = high = gamma_max(self._l2_per_gamma)
        if not (low and surplus(low)):
            return low
        from scipy.optimize import brentq

        while surplus(high) > 0:
            low, high = high, 2 * high
        while surplus(low) < 0 < low:
            low, high = low / 2, low
        return (1 + 2 * ROOT_TOL) * brentq(surplus, low, high, xtol=1e-300, rtol=ROOT_TOL)


def _checked_gammas(gammas: ArrayLike) -> Vector:
    values = np.atleast_1d(checks.real_array("gammas", gammas))
    if not len(values):
        raise ValueError("gammas is empty")
    return checks.floats("gammas", values, values.shape[:1], negative=False)
