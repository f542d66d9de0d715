"""Solutions along a sequence of gammas."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tmap._api.following import whole_path
from tmap._api.linear_model import linear_problem
from tmap._api.problem import Problem
from tmap._api.progress import progress_bar
from tmap._api.real_form import real_form
from tmap._api.separable import Separable
from tmap._api.warn import warn
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.options import (
    AnyLossGammaMaxKeywords,
    AnyLossKeywords,
    GammaMaxKeywords,
    Keywords,
    refuse_unknown,
)
from tmap._results.points import Points
from tmap._results.result import PathResult, Result, Status
from tmap._runtime.types import Vector


def gamma_max(
    A: Any, b: Any, loss: str = "lasso", **keywords: Unpack[AnyLossGammaMaxKeywords]
) -> float:
    """The smallest gamma at which every penalised coefficient is zero.

    `loss` is the name of a solver, such as "lasso" or "tweedie". The keywords are that solver's
    model keywords, and `n_threads`.
    """
    family = family_named(loss, keywords)
    refuse_unknown("gamma_max", keywords, GammaMaxKeywords, family.keywords)
    l2 = checks.number("l2", keywords.get("l2", 0.0))
    with np.errstate(all="ignore"):
        form = real_form(family, A, b, keywords)
        problem = linear_problem(family, form.A, form.b, form.given)
        largest = problem.gamma_max(l2)
    problem.warn_of_caveat()
    return largest


def path(
    A: Any,
    b: Any,
    loss: str = "lasso",
    gammas: ArrayLike | None = None,
    *,
    n_gammas: int = 100,
    min_ratio: float = 0.01,
    **keywords: Unpack[AnyLossKeywords],
) -> PathResult:
    """Solve for each gamma, largest first, and certify every point.

    Parameters
    ----------
    loss : str, default "lasso"
        The name of a solver, such as "logistic" or "tweedie".
    gammas : array, optional
        By default `n_gammas` values, evenly spaced in logarithm, from `gamma_max` down to
        `min_ratio` times it.

    The other keywords are that solver's. `l2` may hold a value for each of the given `gammas`.
    `max_iter` applies to each point and `max_time` to the whole path. `verbose` shows a progress
    bar. If the callback returns True, the path ends with the point in hand.
    """
    family = family_named(loss, keywords)
    refuse_unknown("path", keywords, Keywords, family.keywords)
    count = grid_size(n_gammas, min_ratio)
    grid = None if gammas is None else checked_gammas(gammas)
    l2 = keywords.get("l2", 0.0)
    if grid is None:
        l2s = np.full(count, checks.number("l2", l2))
    else:
        l2s = checks.floats("l2", l2, grid.shape, scalar=True, negative=False)

    with np.errstate(all="ignore"):
        form = real_form(family, A, b, keywords)
        problem = linear_problem(family, form.A, form.b, {**form.given, "verbose": False}, len(l2s))
        if grid is None:
            # Where gamma_max is zero every gamma gives the same answer, so any grid will do.
            grid = grid_ratios(count, min_ratio) * (problem.gamma_max(l2s[0]) or 1.0)
        order = np.argsort(-grid, kind="stable")
        points = _follow(problem, grid[order], l2s[order], bool(keywords.get("verbose")))
    return PathResult._of(grid[order][: len(points.sizes)], *form.points(points, problem.shape))


def grid_ratios(n_gammas: int, min_ratio: float) -> Vector:
    count = grid_size(n_gammas, min_ratio)
    return np.geomspace(1, min_ratio, count)


def grid_size(n_gammas: int, min_ratio: float) -> int:
    if not 0 < checks.number("min_ratio", min_ratio) < 1:
        raise ValueError(f"min_ratio must be between 0 and 1, not {min_ratio}")
    return checks.integer("n_gammas", n_gammas, 1)


def checked_gammas(gammas: ArrayLike) -> Vector:
    values = np.atleast_1d(checks.real_array("gammas", gammas))
    if not len(values):
        raise ValueError("gammas is empty")
    return checks.floats("gammas", values, values.shape[:1], negative=False)


def _follow(problem: Problem | Separable, gammas: Vector, l2s: Vector, verbose: bool) -> Points:
    failures: list[tuple[float, str]] = []
    done = 0

    def report(batch: Points, result: Result | None) -> bool:
        nonlocal done
        bar.update(len(batch.sizes))
        done += len(batch.sizes)
        if result and result.status not in (Status.CONVERGED, Status.CALLBACK):
            failures.append((gammas[(done - 1) % len(gammas)], result.message))
        return problem.options.interrupted

    with progress_bar(len(gammas) * problem.n_parts, "path", verbose) as bar:
        points = whole_path(problem, gammas, l2s, report, singly=verbose)
    problem.warn_of_caveat()
    if failures:
        count, (gamma, message) = len(points.sizes), max(failures)
        warn(
            f"tmap did not converge at {count - points.success.sum()} of {count} points of the "
            f"path, first at gamma = {gamma:.4g}: {message}"
        )
    return points
