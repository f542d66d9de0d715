"""What a solve returns."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tmap._input.spelling import suggesting
from tmap._records.iteration import Iteration
from tmap._records.public_names import reduced
from tmap._results.model import UNKNOWN, Described, Kind, Model
from tmap._results.predictors import Coefficients
from tmap._results.tables import table
from tmap._runtime.types import Vector


class Status(enum.IntEnum):
    """Why a solve ended."""

    CONVERGED = 0
    MAX_ITER = 1
    MAX_TIME = 2
    CALLBACK = 3
    PRECISION_LIMIT = 4
    BAD_GRADIENT = 5
    UNBOUNDED = 6
    INFEASIBLE = 7
    INTERPOLATED = 8

    def __reduce_ex__(self, protocol: object) -> Any:
        return reduced(self, self.value)


REASONS = {
    Status.CONVERGED: "converged",
    Status.MAX_ITER: "reached the limit on iterations, max_iter",
    Status.MAX_TIME: "reached the limit on time, max_time",
    Status.CALLBACK: "stopped by the callback",
    Status.PRECISION_LIMIT: "reached the limit of floating point precision",
    Status.BAD_GRADIENT: "no step lowers f: the gradient likely does not match f, or f has a kink",
    Status.UNBOUNDED: "the objective seems to be unbounded below",
    Status.INFEASIBLE: "the problem is infeasible: no x meets the constraint",
    Status.INTERPOLATED: "interpolated between two points of a path, and not certified",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Described):
    """A solution and its certificates, computed afresh from `x` on the whole problem.

    Attributes
    ----------
    x, intercept
        The coefficients, and the intercept (zero unless it was fitted).
    fun
        The objective, penalty included.
    success, status, message
        Whether the tolerance was met, and why the solve ended.
    kkt
        The largest distance of a gradient entry from its optimality interval, over its l1 penalty.
        An entry that has none is measured against its own column and the residual.
    residual
        ``||x - prox(x - grad f(x))||``.
    gap
        The duality gap, or None where the model has no cheap one.
    nit, history
        The number of Newton iterations, and a record of each.
    passes
        Entries of A read, over the entries of A. For an operator or `solve_l1`, the calls made.
    rounds
        Round trips to Dask's workers; zero for data in memory.
    """

    x: Vector
    intercept: float | Vector
    fun: float
    status: Status
    message: str
    kkt: float
    residual: float
    gap: float | None
    history: tuple[Iteration, ...]
    passes: float
    rounds: int
    _model: Model = UNKNOWN

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def nit(self) -> int:
        return len(self.history)

    @property
    def support(self) -> NDArray[np.intp]:
        """The indices of the features with a nonzero coefficient."""
        return np.flatnonzero(self.x if self.x.ndim == 1 else self.x.any(axis=1))

    @suggesting
    def predict(self, A: Any, kind: Kind = "response", offset: Any = None) -> Any:
        """Predictions for each row of A, which are lazy if it is on Dask.

        Parameters
        ----------
        A : table, or any other matrix
            If the fit was to a table, this one's columns are found by name, and others are ignored.
            A level that the fit did not see counts as none of those that it did.
        kind : {"response", "link", "class", "risk"}, default "response"
            The expected b; the linear predictor; or the most probable label. The response of
            `logistic` is the probability of the second class, and that of `cox` is ``exp(A x)``.
            "risk" is a Cox model's hazard relative to that of an average row, as in R.
        offset : array, optional
            Added to the linear predictor. If the fit had one, leaving it out gives a
            `MismatchWarning`; pass 0 for none.
        """
        used, intercepts = self.support, np.zeros(self.x.shape[1:]) + self.intercept
        fit = Coefficients(len(self.x), used, self.x[used], np.asarray(intercepts), several=False)
        return self._model.predict(fit, A, kind, offset)

    def to_frame(self) -> Any:
        """A table with a row for each feature, in the library of A.

        Its columns are "feature", and "coefficient" or one for each class or target.
        """
        names = self.feature_names
        columns = {"feature": np.arange(len(self.x)) if names is None else names}
        labels = ["coefficient"] if self.x.ndim == 1 else self._model.column_names(self.x.shape)
        if len({"feature", *labels}) <= len(labels):
            labels = [f"{label}.{place}" for place, label in enumerate(labels)]
        columns |= dict(zip(labels, self.x.reshape(len(self.x), -1).T, strict=True))
        return table(columns, self._model.layout)

    def _with(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, but quicker, since it skips `__init__`."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin

    def __repr__(self) -> str:
        gap = "" if self.gap is None else f", gap {self.gap:.1e}"
        lines = [
            f"tmap.Result: {self.message}",
            f"  objective    {self.fun:.12g}",
            f"  nonzeros     {np.count_nonzero(self.x)} of {self.x.size}",
            f"  certificate  kkt {self.kkt:.1e}, residual {self.residual:.1e}{gap}",
            f"  iterations   {self.nit}",
        ]
        if np.any(self.intercept):
            lines.insert(3, f"  intercept    {np.array2string(np.asarray(self.intercept))}")
        return "\n".join(lines + self._model.largest(self.x))
