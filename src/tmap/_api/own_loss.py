"""The public calls for a smooth term that the user supplies as functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmap._api.calls import solve_and_report
from tmap._api.grid import Grid
from tmap._api.hints import Bounds, ByFeature, Callback, MethodName, PenaltyName
from tmap._api.path import follow_grid
from tmap._api.problem import Problem
from tmap._input import checks
from tmap._input.keywords import Keywords, parse_keywords
from tmap._input.options import MAX_ITER, Params
from tmap._input.spelling import suggesting
from tmap._results.model import UNKNOWN
from tmap._results.path_result import PathResult
from tmap._results.result import Result
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector
from tmap._terms.callback import CallbackTerm

ValueAndGradient = Callable[[Vector], tuple[float, ArrayLike]]
HessianProduct = Callable[[Vector, Vector], ArrayLike]
QUASI_NEWTON_MAX_ITER = 10_000


@suggesting
def solve_l1(
    f_grad: ValueAndGradient, hvp: HessianProduct | None, x0: ArrayLike, gamma: float = 1.0, *,
    penalty_weight: ByFeature = None, l2: float = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    penalty: PenaltyName = "l1", concavity: float | None = None, tol: float = 1e-6,
    residual_tol: float | None = None, method: MethodName = "tuned", params: Params | None = None,
    max_iter: int | None = None, max_time: float | None = None, n_threads: int | None = None,
    verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise ``f(x) + gamma * ||x||_1`` for a smooth f; a stationary point if f is not convex.

    Parameters
    ----------
    f_grad : callable
        ``f_grad(x)`` returns ``(f, gradient)``. Outside f's domain it may return NaN or infinity.
    hvp : callable or None
        ``hvp(x, v)`` returns the Hessian at x times v. With None, a quasi-Newton metric is used
        and `max_iter` defaults to 10,000.
    x0 : (n,) array
        The start, which must be in f's domain.
    gamma : float, default 1

    penalty_weight, l2, bounds, feature_groups, group_weight, group_ratio, penalty, concavity
        The penalty, as in `lasso`.
    tol, residual_tol, method, params, max_iter, max_time, n_threads, verbose, callback
        The solver, as in `lasso`.
    """
    keywords = parse_keywords(locals(), QUASI_NEWTON_MAX_ITER if hvp is None else MAX_ITER)
    gamma, l2 = checks.number("gamma", gamma), checks.number("l2", l2)
    with np.errstate(all="ignore"):
        return solve_and_report(_problem(f_grad, hvp, keywords), gamma, l2)


@suggesting
def solve_l1_path(
    f_grad: ValueAndGradient, hvp: HessianProduct | None, x0: ArrayLike,
    gammas: ArrayLike | None = None, n_gammas: int = 100, min_ratio: float = 0.01, *,
    l1_ratio: float | None = None, max_nonzero: int | None = None, penalty_weight: ByFeature = None,
    l2: ArrayLike = 0.0, bounds: Bounds = None, feature_groups: ByFeature = None,
    group_weight: ByFeature = None, group_ratio: float = 1.0, penalty: PenaltyName = "l1",
    concavity: float | None = None, tol: float = 1e-6, residual_tol: float | None = None,
    method: MethodName = "tuned", params: Params | None = None, max_iter: int | None = None,
    max_time: float | None = None, n_threads: int | None = None, verbose: bool = False,
    callback: Callback = None,
) -> PathResult:  # fmt: skip
    """Solve as `solve_l1` does for each gamma, largest first, and certify every point.

    The other keywords mean what they do in `path`, but ``l1_ratio=0`` needs the values of `l2`.
    The result knows nothing of f, so it has no `deviance_explained` and predicts no response.

    Parameters
    ----------
    f_grad, hvp
        As in `solve_l1`.
    x0 : (n,) array
        The start, which must be in f's domain. Without `gammas`, its penalised entries are set to
        zero, and f and its gradient must be finite there.
    gammas : array, optional
        By default `n_gammas` values, evenly spaced in logarithm, from the smallest gamma at which
        every penalised coefficient is zero down to `min_ratio` times it.
    """
    keywords = parse_keywords(locals(), QUASI_NEWTON_MAX_ITER if hvp is None else MAX_ITER)
    grid = Grid(gammas, n_gammas, min_ratio, l1_ratio, max_nonzero, l2, keywords.penalty)
    if grid.is_ridge and grid.given is None:  # its default grid rests on the deviance
        raise ValueError("with l1_ratio=0, solve_l1_path needs the values of l2")
    with np.errstate(all="ignore"):
        problem = _problem(f_grad, hvp, keywords.with_options(verbose=False))
        if grid.given is None:
            _start_from_null_model(problem)
        values = grid.values(problem)
        points = follow_grid(problem, grid, values, grid.most, bool(verbose))
    grid.refuse_empty(len(points.sizes))
    return grid.path_result(values, points, problem.shape, UNKNOWN)


def _start_from_null_model(problem: Problem) -> None:
    """Keep only x0's unpenalised entries. f may not exist where those are zero, as for a scale."""
    problem.null_start = np.where(problem.penalty.weights > 0, 0.0, problem.x0)
    problem.resume_from(np.zeros(problem.shape))
    problem.term.restrict(None)
    value, gradient = problem.term.evaluate(problem.null_start)
    if not np.isfinite(value + gradient.sum()):
        raise ValueError(
            "f_grad returned NaN or infinity at x0 with its penalised entries set to zero, where "
            "the default grid starts: pass gammas"
        )


def _problem(f_grad: Any, hvp: Any, keywords: Keywords) -> Problem:
    x0 = checks.real_array("x0", keywords.x0)
    if x0.ndim != 1 or not len(x0):
        raise ValueError(f"x0 must be a vector with at least one entry, not of shape {x0.shape}")
    term, clock = CallbackTerm(f_grad, hvp, len(x0)), Clock(keywords.options.max_time)
    return Problem(term, x0.shape, None, keywords._replace(x0=x0), clock)
