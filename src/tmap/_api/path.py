"""Solutions along a sequence of gammas."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tmap._api.linear_model import linear_problem
from tmap._api.problem import Problem
from tmap._api.progress import progress_bar
from tmap._api.warn import warn
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.options import GammaMaxKeywords, Keywords, refuse_unknown
from tmap._results.result import PathResult, Result, Status
from tmap._runtime.types import Vector


def gamma_max(A: Any, b: Any, loss: str = "lasso", **keywords: Unpack[GammaMaxKeywords]) -> float:
    """The smallest gamma at which every penalised coefficient is zero.

    `loss` is "lasso", "logistic", "poisson" or "multinomial". The keywords are the model
    keywords of `lasso`, and `n_threads`.
    """
    refuse_unknown("gamma_max", keywords, GammaMaxKeywords)
    l2 = checks.number("l2", keywords.get("l2", 0.0))
    with np.errstate(all="ignore"):
        problem = linear_problem(family_named(loss), A, b, keywords)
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
    **keywords: Unpack[Keywords],
) -> PathResult:
    """Solve for each gamma, largest first, and certify every point.

    Parameters
    ----------
    loss : {"lasso", "logistic", "poisson", "multinomial"}
    gammas : array, optional
        By default `n_gammas` values, evenly spaced in logarithm, from `gamma_max` down to
        `min_ratio` times it.

    The other keywords are those of `lasso`. `l2` may hold a value for each of the given `gammas`.
    `max_iter` applies to each point and `max_time` to the whole path. `verbose` shows a progress
    bar. If the callback returns True, the path ends with the point in hand.
    """
    refuse_unknown("path", keywords, Keywords)
    family = family_named(loss)
    ratios = grid_ratios(n_gammas, min_ratio)
    grid = None if gammas is None else checked_gammas(gammas)
    l2 = keywords.get("l2", 0.0)
    if grid is None:
        l2s = np.full(len(ratios), checks.number("l2", l2))
    else:
        l2s = checks.floats("l2", l2, grid.shape, scalar=True, negative=False)

    with np.errstate(all="ignore"):
        problem = linear_problem(family, A, b, {**keywords, "verbose": False})
        if grid is None:
            # Where gamma_max is zero every gamma gives the same answer, so any grid will do.
            grid = ratios * (problem.gamma_max(l2s[0]) or 1.0)
        order = np.argsort(-grid, kind="stable")
        return _follow(problem, grid[order], l2s[order], bool(keywords.get("verbose")))


def grid_ratios(n_gammas: int, min_ratio: float) -> Vector:
    if not 0 < checks.number("min_ratio", min_ratio) < 1:
        raise ValueError(f"min_ratio must be between 0 and 1, not {min_ratio}")
    return np.geomspace(1, min_ratio, checks.integer("n_gammas", n_gammas, 1))


def checked_gammas(gammas: ArrayLike) -> Vector:
    values = np.atleast_1d(checks.real_array("gammas", gammas))
    if not len(values):
        raise ValueError("gammas is empty")
    return checks.floats("gammas", values, values.shape[:1], negative=False)


def _follow(problem: Problem, gammas: Vector, l2s: Vector, verbose: bool) -> PathResult:
    count = len(gammas)
    coefs, intercepts = np.zeros((count, *problem.shape)), np.zeros((count, *problem.shape[1:]))
    kkt, nit, success = np.zeros(count), np.zeros(count, np.int64), np.zeros(count, bool)
    failure: tuple[float, Result] | None = None
    with progress_bar(count, "path", verbose) as bar:
        for i, result in enumerate(problem.follow(gammas, l2s)):
            support = result.support  # pages of zeros that are never written take no memory
            coefs[i, support], intercepts[i] = result.x[support], result.intercept
            kkt[i], nit[i], success[i] = result.kkt, result.nit, result.success
            bar.update()
            if result.status is Status.CALLBACK:
                count = i + 1
                break
            if not result.success and failure is None:
                failure = gammas[i], result
    problem.warn_of_caveat()
    if failure is not None:
        warn(
            f"tmap did not converge at {count - success.sum()} of {count} points of the path, "
            f"first at gamma = {failure[0]:.4g}: {failure[1].message}"
        )
    return PathResult(
        gammas=gammas[:count],
        coefs=coefs[:count],
        intercepts=intercepts[:count],
        kkt=kkt[:count],
        nit=nit[:count],
        success=success[:count],
    )
