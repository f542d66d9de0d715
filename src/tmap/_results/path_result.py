"""The solutions along a path."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from tmap._input import checks
from tmap._input.spelling import suggesting
from tmap._results.model import UNKNOWN, Described, Kind, Model
from tmap._results.points import Points, feature_counts
from tmap._results.predictors import Coefficients
from tmap._results.result import REASONS, Result, Status
from tmap._results.tables import table
from tmap._runtime.types import Indices, Vector

SAME_GAMMA = 1e-12  # a share of gamma that only rounding accounts for


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PathResult(Described):
    """Solutions for descending `gammas`. Every attribute has a row for each gamma.

    Attributes
    ----------
    gammas
        In descending order. They are all zero on a ridge path.
    l2s
        Each point's l2. None if the path was stored by a release that did not keep them.
    coefs, intercepts
        Only the nonzeros of `coefs` take memory until it is first read.
    kkt, success
        As in `Result`.
    nit
        The predictor and corrector steps that reached each point from the one before.
    """

    gammas: Vector
    coefs: Vector
    intercepts: Vector
    kkt: Vector
    nit: NDArray[np.int64]
    success: NDArray[np.bool_]
    _model: Model = UNKNOWN
    _explained: Vector | None = None
    _objectives: Vector | None = None
    _statuses: Indices | None = None
    _from_gamma_max: bool = False  # so that larger gammas have the first point's answer
    l2s: Vector | None = None
    _is_ridge: bool = False

    @classmethod
    def _of(cls, points: Points, shape: tuple[int, ...], **others: Any) -> PathResult:
        """The path of these points. `others` are the fields that the points do not hold."""
        path, count = cls.__new__(cls), len(points.sizes)
        vars(path).update(
            others,
            intercepts=points.intercepts.reshape(count, *shape[1:]),
            kkt=points.kkt,
            nit=points.nit,
            success=points.success,
            _explained=None if others["_model"].loss is None else points.explained(),
            _objectives=points.objectives,
            _statuses=points.statuses,
            _sparse=(points.values, points.indices, np.append(0, points.sizes.cumsum()), shape),
        )
        return path

    @property
    def _grid(self) -> tuple[str, Vector]:
        """The name of the penalty that falls along the path, and its values."""
        return (
            ("l2", self.l2s) if self._is_ridge and self.l2s is not None else ("gamma", self.gammas)
        )

    @property
    def n_nonzero(self) -> Indices:
        """The number of features with a nonzero coefficient."""
        rows, shape = self._rows()
        return feature_counts(np.diff(rows.indptr), rows.indices, shape)

    @property
    def deviance_explained(self) -> Vector:
        """``1 - deviance / null_deviance``. The null model has only the intercept and offset."""
        if self._explained is None:
            raise self._model.lacks("deviance_explained")
        return self._explained

    def at(self, gamma: float) -> Result:
        """The fit at any gamma from the path's smallest up; on a ridge path, at an l2.

        Between two points it lies on the line that joins them, as in glmnet. It then has no
        certificate, and its `status` is ``Status.INTERPOLATED``. For one that has, give its x as
        `x0` to the solver. The path keeps no `residual`, `gap` or `history`.
        """
        return self._fit(self._mixture(np.array([checks.number("gamma", gamma)])), gamma)

    def __getitem__(self, point: int) -> Result:
        """The fit at the point with this position, as `at` gives it."""
        point = range(count := len(self.gammas))[operator.index(point)]
        return self._fit(sp.csr_array(([1.0], ([0], [point])), (1, count)), self._grid[1][point])

    def _fit(self, mix: Any, gamma: float) -> Result:
        """The fit that mixes the points in the shares that the sparse row `mix` holds."""
        rows, shape = self._rows()
        status, fun, kkt = Status.INTERPOLATED, math.nan, math.nan
        if mix.nnz == 1:
            point = mix.indices[0]
            kkt = float(self.kkt[point])
            if self._statuses is not None and self._objectives is not None:
                status, fun = Status(self._statuses[point]), float(self._objectives[point])
            elif self.success[point]:
                status = Status.CONVERGED
            else:
                raise self._model.lacks("record of why that point fell short", "read coefs")
        return Result(
            x=(mix @ rows).toarray().reshape(shape), intercept=(mix @ self.intercepts)[0], fun=fun,
            status=status, message=f"{REASONS[status]} ({self._grid[0]} = {gamma:.4g})", kkt=kkt,
            residual=math.nan, gap=None, history=(), passes=0.0, rounds=0, _model=self._model,
        )  # fmt: skip

    @suggesting
    def predict(
        self, A: Any, gamma: ArrayLike | None = None, kind: Kind = "response", offset: Any = None
    ) -> Any:
        """As `Result.predict`, for the fit `at` this gamma.

        Given several gammas, the answer has a row for each. By default they are the path's own.
        """
        gammas = None if gamma is None else checks.real_array("gamma", gamma)
        if gammas is not None and gammas.ndim == 0:
            return self.at(gammas.item()).predict(A, kind, offset)
        (rows, shape), intercepts = self._rows(), self.intercepts
        if gammas is not None:
            if not gammas.size:
                raise ValueError("gamma is empty")
            mix = self._mixture(checks.floats("gamma", gammas, gammas.shape[:1], negative=False))
            rows, intercepts = mix @ rows, mix @ intercepts
        classes = math.prod(shape[1:])
        used = np.unique(rows.indices // classes).astype(np.int64)
        x = rows[:, (classes * used[:, None] + np.arange(classes)).ravel()].toarray()
        x = x.reshape(len(x), len(used), *shape[1:]).swapaxes(0, 1)
        fits = Coefficients(shape[0], used, x, intercepts, several=True)
        return self._model.predict(fits, A, kind, offset).swapaxes(0, 1)

    def to_frame(self) -> Any:
        """A table with a row for each gamma, in the library of A."""
        names = "n_nonzero", "deviance_explained", "kkt", "success"
        columns = {name: getattr(self, name) for name in names if hasattr(self, name)}
        return table(dict([self._grid], **columns), self._model.layout)

    def _mixture(self, gammas: Vector) -> Any:
        """A sparse row for each of `gammas`, with the shares of the points on either side."""
        name, own = self._grid
        unbounded = self._from_gamma_max or (self.success[0] and not self.n_nonzero[0])
        top = math.inf if unbounded else own[0]
        outside = (gammas < (1 - SAME_GAMMA) * own[-1]) | (gammas > (1 + SAME_GAMMA) * top)
        if outside.any():
            raise ValueError(
                f"{name} = {gammas[outside][0]:.6g} is outside the path, which runs from "
                f"{own[0]:.6g} down to {own[-1]:.6g}"
            )
        lower = np.searchsorted(-own, -(1 + SAME_GAMMA) * gammas).clip(max=len(own) - 1)
        upper, beyond = np.maximum(lower - 1, 0), gammas - own[lower]
        between = (upper < lower) & (beyond > SAME_GAMMA * gammas)
        shares = np.divide(beyond, own[upper] - own[lower], np.zeros(len(gammas)), where=between)
        places = np.tile(np.arange(len(gammas)), 2), np.append(upper, lower)
        mix = sp.csr_array((np.append(shares, 1 - shares), places), shape=(len(gammas), len(own)))
        mix.eliminate_zeros()
        return mix

    def _rows(self) -> tuple[Any, tuple[int, ...]]:
        """A sparse row for each point's flattened x, and the shape of x."""
        if sparse := getattr(self, "_sparse", None):
            size = len(self.gammas), math.prod(sparse[3])
            return sp.csr_array(sparse[:3], shape=size, copy=True), sparse[3]
        return sp.csr_array(self.coefs.reshape(len(self.gammas), -1)), self.coefs.shape[1:]

    def _ever_nonzero(self) -> tuple[Indices, Vector, tuple[int, ...]]:
        """The places in a flattened x that are ever nonzero, a column for each, and x's shape."""
        rows, shape = self._rows()
        used = np.unique(rows.indices).astype(np.int64)
        return used, rows[:, used].toarray(), shape

    if not TYPE_CHECKING:  # or any attribute would pass

        @property
        def __dict__(self) -> dict[str, Any]:
            """The attributes, with `coefs` filled in, so that `vars` shows it too."""
            state = super().__dict__
            if "_sparse" in state:
                rows, shape = self._rows()
                state.setdefault("coefs", rows.toarray().reshape(-1, *shape))
                state.pop("_sparse", None)
            return state

        def __getattr__(self, name: str) -> Vector:
            if name == "coefs" and name in vars(self):
                return vars(self)[name]
            return object.__getattribute__(self, name)

    def _state(self) -> dict[str, Any]:
        return super().__dict__

    def __repr__(self) -> str:
        rows, shape = self._rows()
        first, last = np.diff(rows.indptr)[[0, -1]]
        name, values = self._grid
        lines = [
            f"tmap.PathResult: {self.success.sum()} of {len(self.gammas)} points converged",
            f"  {name + 's':12} {values[0]:.4g} down to {values[-1]:.4g}",
            f"  nonzeros     {first} to {last} of {math.prod(shape)}",
            f"  certificate  kkt at most {self.kkt.max():.1e}",
            f"  iterations   {self.nit.sum()}",
        ]
        if (explained := self._explained) is not None:
            lines.insert(
                3, f"  explained    {explained[0]:.1%} to {explained[-1]:.1%} of the deviance"
            )
        if self._model.layout is not None:
            lines += self._model.largest(rows[[-1]].toarray().reshape(shape), "last point")
        return "\n".join(lines)
