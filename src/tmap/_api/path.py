"""Solutions along a sequence of gammas."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from tmap._api.arguments import Arguments, chosen_family
from tmap._api.following import full_path
from tmap._api.grid import MIN_RATIO, Grid
from tmap._api.hints import Bounds, ByFeature, Callback, MethodName, PenaltyName, Ties
from tmap._api.linear_model import linear_problem
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._api.progress import progress_bar
from tmap._input import checks
from tmap._input.keywords import parse_keywords
from tmap._input.options import Params
from tmap._input.spelling import suggesting
from tmap._records.warn import ConvergenceWarning, warn
from tmap._results.path_result import PathResult
from tmap._results.points import Points
from tmap._results.result import Result, Status
from tmap._runtime.types import Vector


@suggesting
def gamma_max(
    A: Any, b: Any, loss: str = "lasso", *, power: float | None = None,
    dispersion: float | None = None, delta: float | None = None, ties: Ties | None = None,
    strata: Any = None, fit_intercept: bool = False, sample_weight: Any = None, offset: Any = None,
    standardize: bool = False, penalty_weight: ByFeature = None, l2: float = 0.0,
    bounds: Bounds = None, feature_groups: ByFeature = None, group_weight: ByFeature = None,
    group_ratio: float = 1.0, joint: bool = False, penalty: PenaltyName = "l1",
    concavity: float | None = None, n_threads: int | None = None,
) -> float:  # fmt: skip
    """The smallest gamma at which every penalised coefficient is zero.

    `loss` is the name of a solver, such as "lasso" or "tweedie". The keywords are those of that
    solver. Its own, such as `power`, take the solver's default if they are None.
    """
    family, keywords = chosen_family("gamma_max", locals()), parse_keywords(locals())
    l2 = checks.number("l2", l2)
    with Arguments(family, A, b, keywords) as call:
        problem = linear_problem(family, call.form.A, call.form.b, call.form.keywords)
        largest = problem.gamma_max(l2)
    problem.warn_of_caveat()
    return largest


@suggesting
def path(
    A: Any, b: Any, loss: str = "lasso", gammas: ArrayLike | None = None, *, n_gammas: int = 100,
    min_ratio: float = MIN_RATIO, l1_ratio: float | None = None, max_nonzero: int | None = None,
    power: float | None = None, dispersion: float | None = None, delta: float | None = None,
    ties: Ties | None = None, strata: Any = None, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: ArrayLike = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> PathResult:  # fmt: skip
    """Solve for each gamma, largest first, and certify every point.

    The other keywords are those of the solver that `loss` names. `l2` may hold a value for each of
    the given `gammas`. `max_iter` applies to each point and `max_time` to the whole path.
    `verbose` shows a progress bar. If the callback returns True, the path ends with the point in
    hand.

    Parameters
    ----------
    A, b
        As for the solver.
    loss : str, default "lasso"
        The name of a solver, such as "logistic" or "tweedie".
    gammas : array, optional
        By default `n_gammas` values, evenly spaced in logarithm, from `gamma_max` down to
        `min_ratio` times it.
    l1_ratio : float, optional
        From 0 to 1. Makes an elastic-net path, whose l2 is ``gamma * (1 - l1_ratio) / l1_ratio``.
        gamma still multiplies the l1 term. 0 makes a ridge path: every gamma is zero, and the grid
        is of l2. It takes the values of `l2`, or else falls by a default `min_ratio` of 1e-6.
    max_nonzero : int, optional
        End the path before the first point that has more features than this.
    power, dispersion, delta, ties, strata : optional
        Each is for one loss only. None stands for the default of that loss's solver.
    """
    family, keywords = chosen_family("path", locals()), parse_keywords(locals())
    grid = Grid(gammas, n_gammas, min_ratio, l1_ratio, max_nonzero, l2, keywords.penalty)
    with Arguments(family, A, b, keywords.with_options(verbose=False)) as call:
        form = call.form
        problem = linear_problem(family, form.A, form.b, form.keywords, grid.size)
        values = grid.values(problem)
        most = None if grid.most is None else grid.most * form.rows_per_feature
        points = follow_grid(problem, grid, values, most, bool(verbose))
    points, shape = form.points(points, problem.shape)
    points = points.within(grid.most, shape)
    grid.refuse_empty(len(points.sizes))
    model = call.model(problem, points.indices)
    return grid.path_result(values, points, shape, model)


def follow_grid(
    problem: Problem | PerTargetProblem, grid: Grid, values: Vector, most: int | None, verbose: bool
) -> Points:
    """The path over these `values` of the grid, with a progress bar and one warning of failures."""
    gammas, l2s = grid.penalties(values)
    failures: list[tuple[float, str]] = []

    def report(batch: Points, result: Result | None, place: int) -> bool:
        bar.update(len(batch.sizes))
        if result and result.status not in (Status.CONVERGED, Status.CALLBACK):
            failures.append((values[place], result.message))
        return problem.options.observer.interrupted

    with progress_bar(len(gammas) * problem.n_parts, "path", verbose) as bar:
        points = full_path(problem, gammas, l2s, report, singly=verbose, valued=True, most=most)
    problem.warn_of_caveat()
    count = len(points.sizes)
    if failures and not points.success.all():
        value, message = max(failures)
        warn(
            f"tmap did not converge at {count - points.success.sum()} of {count} points of the "
            f"path, first at {grid.name} = {value:.4g}: {message}",
            ConvergenceWarning,
        )
    return points
