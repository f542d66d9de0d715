"""A smooth term f in Python, as the engine's adapter and the solver's examinations see it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._engine.smooth import SmoothTerm
from tmap._linalg.curvature import Curvature
from tmap._penalties.penalty import Penalty
from tmap._results.result import Result, Status
from tmap._runtime.types import Indices, Vector


class Scales(NamedTuple):
    """Sizes at one point, as norms under the loss's curvature. Vectors go by column."""

    spreads: Vector  # about the column's mean
    norms: Vector
    curvatures: Vector  # the root of the Hessian's diagonal: the spread, if there is an intercept
    residual: float  # the root of twice the loss above its least
    predictor: float

    @classmethod
    def of(
        cls, variation: Vector, level: Vector, centred: bool, excess: float, predictor: float
    ) -> Scales:
        """From the sums of squares that the columns' spreads and means contribute."""
        spreads, norms = np.sqrt(variation), np.sqrt(variation + level)
        residual = math.sqrt(2 * max(excess, 0.0))
        return cls(spreads, norms, spreads if centred else norms, residual, math.sqrt(predictor))


class Term(ABC):
    """f, with a current point and a current set of coordinates; the others are zero.

    A solve calls `restrict`, then `evaluate` to set the point. From there `changes` tries other
    points and `advance` moves to the last one tried.
    """

    size: int
    classes = 1  # each of which has an intercept
    convex = True
    quadratic = False
    has_deviance = True  # else f need not exist at zero
    brittle = False  # whether a few rows that overshoot take the curvature of all the others
    opening_size: int  # of the first working set
    growth = 1  # violators admitted at once for each nonzero
    reads_all = False  # whether a gradient on the working set costs as much as a whole one
    pass_cost: float  # of `evaluate`
    rank = math.inf  # a bound on the Hessian's
    least = 0.0  # the value of a perfect fit
    no_minimum: str | None = None  # what it means if f levels off along a ray, where it can
    separated_below = -math.inf  # f is this near `least` only on the way to infinity
    prediction_pays = True  # along a path, where it costs a gradient and may save a step
    rounds = 0
    # The intercept is no coordinate: f is minimised over it. These are of the current point.
    intercept: float | Vector = 0.0
    intercept_slope = 0.0
    provisional = False  # whether the gradient is an estimate until `evaluate` is called again

    @abstractmethod
    def restrict(self, columns: Indices | None) -> None:
        """Work on these coordinates, or on all. They include every nonzero of the point."""

    @abstractmethod
    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """f at x, and its gradient on ALL coordinates, from the user's data alone."""

    def take_penalty(self, penalty: Penalty) -> None:  # noqa: B027
        """For a term whose measurements depend on it."""

    def compiled(self) -> SmoothTerm | None:
        """A new form of f that the engine evaluates without Python, if it has one."""
        return None

    def intercepts_at_zero(self) -> Vector | None:
        """The best for x = 0, if they are known and the first `evaluate` may be left out."""
        return None

    def adopt(self, compiled: SmoothTerm, intercepts: Vector) -> None:
        """Take from that form what a result needs of its point."""
        raise NotImplementedError

    def move_to(self, x: Vector) -> None:
        """As `evaluate`, but with no need of the gradient."""
        self.evaluate(x)

    @abstractmethod
    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        """f(y) - f(x) for each trial y, in order, where x is the current point.

        It may be NaN or infinite. A term may read trials ahead, to evaluate several at once.
        """

    @abstractmethod
    def advance(self) -> tuple[float, Vector]:
        """Move to the trial whose change was last yielded; returns f and its gradient."""

    @abstractmethod
    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        """At the current point, or at that of `earlier`. Unless `precise`, it may be rounded."""

    @abstractmethod
    def scales(self, columns: Indices) -> Scales:
        """At the point last evaluated, for any coordinates."""

    @property
    @abstractmethod
    def passes(self) -> float: ...

    def reported(self, intercepts: Vector) -> Vector:
        """Of those that fit alike, the ones to return. The classes are the last axis."""
        return intercepts

    def gradient_at_zero(self) -> Vector:
        """On all coordinates. It is called before a solve, and may move the point."""
        self.restrict(np.empty(0, np.int64))
        return self.evaluate(np.empty(0))[1]

    def refuse_start(self) -> None:
        """Raise the error for a start at which f or its gradient is not finite."""
        raise ValueError(
            "the loss or its gradient overflows at the start: rescale A, b, x0 or offset"
        )

    def gap(self, penalty: Penalty, x: Vector, gradient: Vector) -> float | None:
        """The duality gap at the point last evaluated, given on all coordinates."""
        return None

    def described(self, result: Result) -> Result:
        """That of the point last evaluated, with whatever else this kind of fit has to give."""
        return result

    def has_spent_rows(self, share: float) -> bool:
        """Whether any row's curvature may now be below this share of the mean."""
        return True

    def has_ray(self, down: NDArray[np.bool_], up: NDArray[np.bool_]) -> bool:
        """Whether f is proved to fall for ever, if the coordinates may go only these ways."""
        return False

    def centre_columns(self) -> bool:
        """Whether it has just taken to centred copies of some columns, for the next `evaluate`."""
        return False

    def sharpness(self, value: float) -> float:
        """If f has corners: how many times wider they must be to look smooth at this value."""
        return 0.0

    def smooth(self, factor: float) -> None:
        """From the next `evaluate` on, f's corners are so many times wider than as given."""
        raise NotImplementedError

    def explain_stall(self, descent: Vector) -> Status:
        """Why no step makes progress, though `descent` is a feasible direction of descent."""
        return Status.PRECISION_LIMIT

    def coarse_source(self) -> str | None:
        """What limits the gradient to less than double precision, if anything is known to."""
        return None

    def is_unbounded(self) -> bool:
        return False


def beyond_rounding(slope: float, curvature: float, value: float) -> float:
    """The intercept's slope, or zero if it is lost among the terms that it sums.

    Otherwise columns in small units, and so a small gamma, would put it out of reach.
    """
    return slope if slope > 1e-14 * math.sqrt(abs(curvature * value)) else 0.0


class WholeVectorTerm(Term):
    """A term that gains nothing from a restriction, and so works on vectors of full length."""

    def restrict(self, columns: Indices | None) -> None:
        self._columns = np.arange(self.size) if columns is None else columns

    def _whole(self, x: Vector) -> Vector:
        whole = np.zeros(self.size)
        whole[self._columns] = x
        return whole
