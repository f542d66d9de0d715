"""What cross-validation returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.spelling import suggesting
from tmap._results.model import UNKNOWN, Described, Kind, Model
from tmap._results.path_result import PathResult
from tmap._results.result import Result
from tmap._results.tables import table
from tmap._runtime.types import Vector


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidationResult(Described):
    """The held-out scores for descending `gammas`, and the fits that they choose.

    Attributes
    ----------
    gammas
        On the scale of all rows.
    scores, standard_errors
        For each gamma, the weighted mean of the folds' scores, and its standard error (NaN with a
        single fold). With no `scoring` they are of the loss, and the error is that of half the
        deviance, which leaves out any term in b alone.
    scoring
        The measure's name, or None for the loss.
    fold_scores
        A row for each fold and a column for each gamma. NaN for a fold that was left out.
    success
        For each gamma, whether every fold's solve converged.
    best_gamma, gamma_1se
        The gamma of the best score, and the largest one within a standard error of that score.
    l2s, best_l2, l2_1se
        The values of l2 that go with those gammas. With ``l1_ratio=0`` the gammas are all zero, and
        these are what was chosen. None if it was stored by a release that did not keep them.
    result
        The fit on all rows at `best_gamma`.
    relaxations
        With ``relax=True``, the share of the penalty that scored best at each gamma. The scores
        and the two fits are for those shares. Otherwise None.
    """

    gammas: Vector
    scores: Vector
    standard_errors: Vector
    fold_scores: Vector
    success: NDArray[np.bool_]
    best_gamma: float
    gamma_1se: float
    result: Result
    scoring: str | None = None
    relaxations: Vector | None = None
    _model: Model = UNKNOWN
    _path: PathResult | None = None
    _result_1se: Result | None = None
    _best: int | None = None  # its place in the grid, which may repeat a gamma
    l2s: Vector | None = None
    best_l2: float | None = None
    l2_1se: float | None = None

    @property
    def _grid(self) -> tuple[str, Vector]:
        """The name of the penalty that falls along the grid, and its values."""
        return ("gamma", self.gammas) if self._path is None else self._path._grid

    @property
    def _choices(self) -> dict[str, float]:
        """The two values that were chosen from that grid, by name."""
        name = self._grid[0]
        return {choice: getattr(self, choice) for choice in (f"best_{name}", f"{name}_1se")}

    @property
    def path(self) -> PathResult:
        """The path on all rows, which is never relaxed."""
        if self._path is None:
            raise self._model.lacks("path")
        return self._path

    @property
    def result_1se(self) -> Result:
        """The fit on all rows at `gamma_1se`."""
        if self._result_1se is None:
            raise self._model.lacks("result_1se", "solve at gamma_1se")
        return self._result_1se

    @suggesting
    def predict(self, A: Any, kind: Kind = "response", offset: Any = None) -> Any:
        """Predictions from the fit at `best_gamma`; see `Result.predict`."""
        return self.result.predict(A, kind, offset)

    def to_frame(self) -> Any:
        """A table with a row for each gamma, in the library of A."""
        name, values = self._grid
        columns = {
            name: values,
            "score": self.scores,
            "standard_error": self.standard_errors,
            "n_nonzero": None if self._path is None else self._path.n_nonzero,
            "relaxation": self.relaxations,
            "success": self.success,
        }
        known = {name: values for name, values in columns.items() if values is not None}
        return table(known, self._model.layout)

    def __repr__(self) -> str:
        def line(choice: str, value: float) -> str:
            places = np.flatnonzero(values == value)
            i = self._best if self._best in places else places[self.scores[places].argmin()]
            score = f"{self.scores[i]:.4g} +/- {self.standard_errors[i]:.2g}"
            relaxed = "" if self.relaxations is None else f", relaxation {self.relaxations[i]:g}"
            return f"  {choice:12} {value:.4g}{relaxed}, {self.scoring or 'score'} {score}"

        x, short = self.result.x, np.count_nonzero(~self.success)
        (name, values), (best, within_one_error) = self._grid, self._choices.items()
        ends = {values[0]: "upper", values[-1]: "lower"}
        end = (
            f" (at the {ends[best[1]]} end of the grid)"
            if len(ends) > 1 and best[1] in ends
            else ""
        )
        lines = [
            f"tmap.CrossValidationResult: {len(self.fold_scores)} folds, {len(values)} {name}s"
            + (f" ({short} did not converge)" if short else ""),
            f"  {name + 's':12} {values[0]:.4g} down to {values[-1]:.4g}",
            line(*best) + end,
            line(*within_one_error),
            f"  refit        {np.count_nonzero(x)} of {x.size} nonzero, {self.result.message}",
        ]
        return "\n".join(lines + self._model.largest(x))
