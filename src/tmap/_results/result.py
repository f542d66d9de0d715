"""What a solve returns."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tmap._records.iteration import Iteration
from tmap._records.public_names import is_published, reduced
from tmap._records.stored import Stored
from tmap._results.points import Points
from tmap._runtime.types import Indices, Vector


class ConvergenceWarning(UserWarning):
    """A solve ended short of its tolerance."""

    # Not __reduce_ex__, which tblib bypasses for all exceptions once Dask has installed it.
    def __reduce__(self) -> Any:
        if not is_published(self):
            return super().__reduce__()
        return reduced(self, *self.args, state=vars(self) or None)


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
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Stored):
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
        return "\n".join(lines)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PathResult(Stored):
    """Solutions for descending `gammas`. Every attribute has a row for each gamma.

    Only the nonzeros of `coefs` take memory until it is first read.
    """

    gammas: Vector
    coefs: Vector
    intercepts: Vector
    kkt: Vector
    nit: NDArray[np.int64]
    success: NDArray[np.bool_]

    @classmethod
    def _of(cls, gammas: Vector, points: Points, shape: tuple[int, ...]) -> PathResult:
        path = cls.__new__(cls)
        intercepts = points.intercepts.reshape(len(gammas), *shape[1:])
        vars(path).update(gammas=gammas, intercepts=intercepts, kkt=points.kkt, nit=points.nit)
        vars(path).update(success=points.success, _sparse=(points, shape))
        return path

    def _ever_nonzero(self) -> tuple[Indices, Vector, tuple[int, ...]]:
        """Those coefficients' places in a flattened x, a column for each, and the shape of x."""
        if not (sparse := getattr(self, "_sparse", None)):
            coefs = self.coefs.reshape(len(self.gammas), -1)
            used = np.flatnonzero(coefs.any(axis=0))
            return used, coefs[:, used], self.coefs.shape[1:]
        used, places = np.unique(sparse[0].indices, return_inverse=True)
        return used, sparse[0]._replace(indices=places).dense((len(used),)), sparse[1]

    if not TYPE_CHECKING:  # or any attribute would pass

        @property
        def __dict__(self) -> dict[str, Any]:
            """With `coefs`, for `vars` and for pickle as well."""
            state = super().__dict__
            if sparse := state.get("_sparse"):
                state.setdefault("coefs", sparse[0].dense(sparse[1]))
                state.pop("_sparse", None)
            return state

        def __getattr__(self, name: str) -> Vector:
            if name == "coefs" and name in vars(self):
                return vars(self)[name]
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        if sparse := getattr(self, "_sparse", None):
            (first, last), size = sparse[0].sizes[[0, -1]], math.prod(sparse[1])
        else:
            first, last = np.count_nonzero(self.coefs[0]), np.count_nonzero(self.coefs[-1])
            size = self.coefs[0].size
        return (
            f"tmap.PathResult: {self.success.sum()} of {len(self.gammas)} points converged\n"
            f"  gammas       {self.gammas[0]:.4g} down to {self.gammas[-1]:.4g}\n"
            f"  nonzeros     {first} to {last} of {size}\n"
            f"  certificate  kkt at most {self.kkt.max():.1e}\n"
            f"  iterations   {self.nit.sum()}"
        )
