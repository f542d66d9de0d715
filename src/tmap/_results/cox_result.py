"""A Cox model's result, with its baseline hazard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmap._input.containers import in_memory
from tmap._input.spelling import suggesting
from tmap._input.survival import curve_times, stratum_positions
from tmap._records.warn import InputWarning, warn
from tmap._results.model import LARGEST_LOG
from tmap._results.result import Result
from tmap._runtime.types import Indices, Vector


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CoxResult(Result):
    """A `Result` that also gives hazards and survival curves.

    Each curve has a column for each of its `times`, which are by default those of the events.

    Attributes
    ----------
    times
        The distinct times of the events, ascending.
    strata
        The sorted labels, or None.
    """

    strata: NDArray[Any] | None
    # For each event time of each stratum, in that order. Logarithms cannot overflow, as the hazard
    # of a row of zeros would if the columns lie far from zero.
    _event_times: Vector
    _event_strata: Indices
    _log_hazards: Vector
    _in_days: bool = False  # whether the fit's times were durations

    @property
    def times(self) -> Vector:
        return np.unique(self._event_times)

    @suggesting
    def baseline_hazard(self, times: ArrayLike | None = None) -> Vector:
        """The cumulative hazard at a predictor of zero; with a row for each stratum, if any."""
        positions = np.arange(1 if self.strata is None else len(self.strata))
        logs = self._log_baselines(positions, times)
        if (np.abs(logs[np.isfinite(logs)]) > LARGEST_LOG).any():
            warn(
                "the hazard of a row of zeros overflows or underflows, since A's columns lie far "
                "from zero: use cumulative_hazard on a typical row, or predict with kind='risk'",
                InputWarning,
            )
        with np.errstate(over="ignore"):
            hazards = np.exp(logs)
        return hazards[0] if self.strata is None else hazards

    @suggesting
    def cumulative_hazard(
        self, A: Any, times: ArrayLike | None = None, *, strata: Any = None, offset: Any = None
    ) -> Vector:
        """The cumulative hazard of each row of A. A stratified model needs their `strata`."""
        z = in_memory(self.predict(A, "link", offset))
        logs = self._log_baselines(self._positions(strata, len(z)), times)
        self._model.warn_of_mismatch(A, strata=strata)
        with np.errstate(over="ignore"):
            return np.exp(logs + z[:, None])

    @suggesting
    def survival(
        self, A: Any, times: ArrayLike | None = None, *, strata: Any = None, offset: Any = None
    ) -> Vector:
        """Each row's chance of lasting beyond each time, as ``exp(-cumulative_hazard)``."""
        return np.exp(-self.cumulative_hazard(A, times, strata=strata, offset=offset))

    def _positions(self, strata: Any, m: int) -> Indices:
        if (strata is None) != (self.strata is None):
            remedy = "pass strata= with a label for each row, or one label for them all"
            raise ValueError(
                "strata must be given if the model has them, and only then: "
                + ("this one has none" if self.strata is None else remedy)
            )
        if self.strata is None:
            return np.zeros(m, np.int64)
        return stratum_positions(strata, self.strata, m)

    def _log_baselines(self, positions: Indices, times: ArrayLike | None) -> Vector:
        wanted = self.times if times is None else curve_times(times, self._in_days)
        strata, places = np.unique(positions, return_inverse=True)
        logs = np.empty((len(strata), len(wanted)))
        for row, stratum in zip(logs, strata, strict=True):
            own = slice(*np.searchsorted(self._event_strata, [stratum, stratum + 1]))
            summed = np.logaddexp.accumulate(np.append(-np.inf, self._log_hazards[own]))
            row[:] = summed[np.searchsorted(self._event_times[own], wanted, "right")]
        return logs[places]
