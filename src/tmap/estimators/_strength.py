"""The strengths of a penalty. A logistic one is given as C or as its inverse, alpha."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np

from tmap._api.grid import point_count
from tmap._input import checks
from tmap._runtime.types import Indices, Vector

COUNT = 10  # the default of both Cs and alphas


class Strengths(NamedTuple):
    """A grid as both Cs and alphas, so that the form given is kept to the last digit."""

    Cs: Vector
    alphas: Vector
    by_alpha: bool

    def mean(self, places: Indices) -> tuple[float, float]:
        """The mean C and alpha at these places, taken in the form given, as in scikit-learn."""
        given = (self.alphas if self.by_alpha else self.Cs)[places].mean(keepdims=True)
        both = _both(given, self.by_alpha)
        return float(both.Cs[0]), float(both.alphas[0])


def is_unset(value: Any) -> bool:
    """Whether it is the default that scikit-learn gives a parameter on its way out."""
    return isinstance(value, str) and value == "deprecated"


def one_strength(C: Any, alpha: Any) -> tuple[float, float]:
    """C and alpha, from whichever is not at its default of 1."""
    alpha = checks.number("alpha", alpha)
    if is_unset(C) or (C := _positive("C", C)) == 1:
        return 1 / alpha if alpha else np.inf, alpha
    if alpha != 1 and not np.isclose(alpha, 1 / C, rtol=1e-12, atol=0):
        raise ValueError(f"set either alpha or C, which is 1 / alpha, not both: got {alpha=}, {C=}")
    return C, 1 / C


def strength_grid(Cs: Any, alphas: Any) -> Strengths:
    """The grid, from whichever of `Cs` and `alphas` is not at its default."""
    by_alpha = is_unset(Cs) or not _is_default(alphas)
    if by_alpha and not (is_unset(Cs) or _is_default(Cs)):
        raise ValueError("set either alphas or Cs, which are 1 / alphas, not both")
    name, given = ("alphas", alphas) if by_alpha else ("Cs", Cs)
    if isinstance(given, numbers.Integral):
        ends = (4, -4) if by_alpha else (-4, 4)
        return _both(np.logspace(*ends, point_count(name, given)), by_alpha)
    if np.ndim(given) != 1 or not len(given):
        raise ValueError(f"{name} must be a count or a list of values, not {given!r}")
    check = checks.number if by_alpha else _positive
    return _both(np.array([check(name, value) for value in given]), by_alpha)


def _is_default(grid: Any) -> bool:
    return isinstance(grid, numbers.Integral) and grid == COUNT


def _both(given: Vector, by_alpha: bool) -> Strengths:
    with np.errstate(divide="ignore", over="ignore"):
        inverse = 1 / given
    return Strengths(inverse, given, True) if by_alpha else Strengths(given, inverse, False)


def _positive(name: str, value: Any) -> float:
    if (C := checks.number(name, value, infinite=True)) == 0:
        raise ValueError(f"{name} must be positive, not 0")
    return C
