"""The public solvers for the built-in losses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

from tmap._api.arguments import Arguments
from tmap._api.hints import Bounds, ByFeature, Callback, MethodName, PenaltyName, Ties
from tmap._api.linear_model import linear_problem
from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._api.warn import warn_if_short
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.keywords import parse_keywords
from tmap._input.options import Params
from tmap._input.spelling import suggesting
from tmap._results.cox_result import CoxResult
from tmap._results.result import Result


@suggesting
def lasso(
    A: Any, b: Any, gamma: float, *, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: float = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise ``0.5 * sum((A x - b)^2) + gamma * ||x||_1``.

    Parameters
    ----------
    A : (m, n) array, sparse matrix, table, linear operator or Dask array
        A table's text and categorical columns become an indicator for each level. `penalty_weight`,
        `bounds` and `feature_groups` may then go by its columns or by the features, in order or as
        a dict by name.
    b : (m,) array, or (m, k) for k targets
        Then x, `x0` and `offset` have a column for each, and the objective is their sum.
        If A, b, `x0` or `offset` is complex, so is x, and its entries count by their moduli.
    gamma : float, not negative
    x0 : (n,) array, optional
        A warm start. It is moved within the bounds.
    fit_intercept : bool, default False
        Add an unpenalised intercept.
    sample_weight : (m,) array, optional
        A weight of k equals k copies of the row.
    offset : (m,) array, optional
        Added to ``A x``.
    standardize : bool, default False
        Penalise as if columns had unit weighted variance. x stays in the data's units.
    penalty_weight : (n,) array, optional
        Multiplies gamma: 0 leaves a coefficient unpenalised, infinity holds it at zero.
    l2 : float, default 0
        Adds ``0.5 * l2 * ||x||^2``.
    bounds : (lower, upper), optional
        Scalars or arrays with ``lower <= 0 <= upper``; None for no bound on that side.
    feature_groups : (n,) array of labels or "columns", optional
        The penalty becomes ``gamma * sum(group_weight[g] * norm(x[group g]))``. With "columns",
        each column of a table is a group, so that a factor is kept or dropped whole.
    group_weight : array, optional
        In the order of the sorted labels. By default the root of each group's size.
    group_ratio : float, default 1
        The share of that penalty; the rest is ``gamma * ||x||_1``.
    joint : bool, default False
        With several targets or classes, penalise the norm of each feature's row of x.
    penalty : {"l1", "mcp", "scad"}, default "l1"
        The last two level off from ``concavity * gamma`` on. The answer is a stationary point.
    concavity : float, default 3 for "mcp" and 3.7 for "scad"
    tol : float, default 1e-6
        Stop when ``kkt <= tol``; see `Result`.
    residual_tol : float, optional
        Stop when ``residual <= residual_tol`` instead.
    method : {"tuned", "published"}, default "tuned"
    params : Params, optional
    max_iter : int, default 1000
    max_time : float, optional
        In seconds.
    n_threads : int, optional
        By default OpenMP's limit.
    verbose : bool, default False
        Print a line for each iteration.
    callback : callable, optional
        Gets each `Iteration`; returning True stops the solve.

    Returns
    -------
    Result
        If it falls short of the tolerance, ``success`` is False and a `ConvergenceWarning` is
        issued.
    """
    return _fit("lasso", locals())


@suggesting
def logistic(
    A: Any, b: Any, gamma: float, *, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: float = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise ``mean(log(1 + exp(-b * A x))) + gamma * ||x||_1``.

    `b` holds any two labels, and the larger counts as +1; ordered categories go by their order.
    The keywords are those of `lasso`.
    """
    return _fit("logistic", locals())


@suggesting
def poisson(
    A: Any, b: Any, gamma: float, *, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: float = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise ``mean(exp(A x) - b * A x) + gamma * ||x||_1``, for b not negative.

    The keywords are those of `lasso`.
    """
    return _fit("poisson", locals())


@suggesting
def multinomial(
    A: Any, b: Any, gamma: float, *, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: float = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise the mean softmax cross-entropy plus ``gamma * sum(|x|)``.

    x has a column for each class of `b`, in order, as have `x0` and `offset`.
    `penalty_weight` and `bounds` go by feature or by coefficient. The intercepts sum to zero.
    The keywords are those of `lasso`.
    """
    return _fit("multinomial", locals())


@suggesting
def binomial(
    A: Any, b: Any, gamma: float, *, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: float = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise ``mean(log(1 + exp(A x)) - b * A x) + gamma * ||x||_1``, a mean over trials.

    `b` holds proportions, whose trials go in `sample_weight`; or a column of successes and one of
    failures. The keywords are those of `lasso`.
    """
    return _fit("binomial", locals())


@suggesting
def tweedie(
    A: Any, b: Any, gamma: float, power: float = 1.5, *, x0: ByFeature = None,
    fit_intercept: bool = False, sample_weight: Any = None, offset: Any = None,
    standardize: bool = False, penalty_weight: ByFeature = None, l2: float = 0.0,
    bounds: Bounds = None, feature_groups: ByFeature = None, group_weight: ByFeature = None,
    group_ratio: float = 1.0, joint: bool = False, penalty: PenaltyName = "l1",
    concavity: float | None = None, tol: float = 1e-6, residual_tol: float | None = None,
    method: MethodName = "tuned", params: Params | None = None, max_iter: int | None = None,
    max_time: float | None = None, n_threads: int | None = None, verbose: bool = False,
    callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise half the mean Tweedie deviance, with a log link, plus ``gamma * ||x||_1``.

    The variance goes as the mean to this `power`, from 1 (Poisson) to 2 (Gamma). `b` is not
    negative, and for Gamma it is positive. The other keywords are those of `lasso`.
    """
    return _fit("tweedie", locals())


@suggesting
def negative_binomial(
    A: Any, b: Any, gamma: float, dispersion: float = 1.0, *, x0: ByFeature = None,
    fit_intercept: bool = False, sample_weight: Any = None, offset: Any = None,
    standardize: bool = False, penalty_weight: ByFeature = None, l2: float = 0.0,
    bounds: Bounds = None, feature_groups: ByFeature = None, group_weight: ByFeature = None,
    group_ratio: float = 1.0, joint: bool = False, penalty: PenaltyName = "l1",
    concavity: float | None = None, tol: float = 1e-6, residual_tol: float | None = None,
    method: MethodName = "tuned", params: Params | None = None, max_iter: int | None = None,
    max_time: float | None = None, n_threads: int | None = None, verbose: bool = False,
    callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise half the mean negative binomial deviance, with a log link, plus ``gamma * ||x||_1``.

    The variance is ``mean + dispersion * mean^2``, and `b` is not negative. The other keywords are
    those of `lasso`.
    """
    return _fit("negative_binomial", locals())


@suggesting
def huber(
    A: Any, b: Any, gamma: float, delta: float = 1.35, *, x0: ByFeature = None,
    fit_intercept: bool = False, sample_weight: Any = None, offset: Any = None,
    standardize: bool = False, penalty_weight: ByFeature = None, l2: float = 0.0,
    bounds: Bounds = None, feature_groups: ByFeature = None, group_weight: ByFeature = None,
    group_ratio: float = 1.0, joint: bool = False, penalty: PenaltyName = "l1",
    concavity: float | None = None, tol: float = 1e-6, residual_tol: float | None = None,
    method: MethodName = "tuned", params: Params | None = None, max_iter: int | None = None,
    max_time: float | None = None, n_threads: int | None = None, verbose: bool = False,
    callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise the mean Huber loss of ``r = A x - b``, plus ``gamma * ||x||_1``.

    That is ``r^2 / 2`` within `delta`, which is in b's units, and ``delta * (|r| - delta / 2)``
    beyond. The other keywords are those of `lasso`.
    """
    return _fit("huber", locals())


@suggesting
def cox(
    A: Any, b: Any, gamma: float, ties: Ties = "efron", strata: Any = None, *, x0: ByFeature = None,
    fit_intercept: bool = False, sample_weight: Any = None, offset: Any = None,
    standardize: bool = False, penalty_weight: ByFeature = None, l2: float = 0.0,
    bounds: Bounds = None, feature_groups: ByFeature = None, group_weight: ByFeature = None,
    group_ratio: float = 1.0, joint: bool = False, penalty: PenaltyName = "l1",
    concavity: float | None = None, tol: float = 1e-6, residual_tol: float | None = None,
    method: MethodName = "tuned", params: Params | None = None, max_iter: int | None = None,
    max_time: float | None = None, n_threads: int | None = None, verbose: bool = False,
    callback: Callback = None,
) -> CoxResult:  # fmt: skip
    """Minimise minus the log partial likelihood over the total weight, plus ``gamma * ||x||_1``.

    Parameters
    ----------
    b : (m, 2) or (m, 3) array, or scikit-survival's structured array
        Time and event; or start, stop and event, for a row at risk after its start and up to its
        stop. An event is 1, and a censored row has 0.
    ties : {"efron", "breslow"}, default "efron"
    strata : (m,) array of numbers or text, optional
        Each stratum has risk sets and a baseline hazard of its own.

    The other keywords are those of `lasso`, but there is no intercept.
    """
    return cast(CoxResult, _fit("cox", locals()))


def _fit(loss: str, arguments: Mapping[str, Any]) -> Result:
    """`arguments` are those of the public function, by name."""
    family, keywords = family_named(loss, arguments), parse_keywords(arguments)
    gamma, l2 = checks.number("gamma", arguments["gamma"]), checks.number("l2", arguments["l2"])
    with Arguments(family, arguments["A"], arguments["b"], keywords) as call:
        problem = linear_problem(family, call.form.A, call.form.b, call.form.keywords)
        return call.result(solve_and_report(problem, gamma, l2), problem)


def solve_and_report(problem: Problem | PerTargetProblem, gamma: float, l2: float) -> Result:
    result = problem.solve(gamma, l2)
    problem.warn_of_caveat()
    if problem.options.verbose:
        print(result.message)
    warn_if_short(result)
    return result
