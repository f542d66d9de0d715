"""The least l1 norm that fits the data."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from tmap._api.arguments import Arguments
from tmap._api.hints import Bounds, ByFeature, Callback
from tmap._api.linear_model import linear_problem
from tmap._api.problem import Problem
from tmap._api.warn import warn_if_short
from tmap._engine.stopping import Stopping
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.containers import refuse_dask
from tmap._input.keywords import Keywords, parse_keywords
from tmap._input.matrices import as_matrix, converted
from tmap._input.options import Observer
from tmap._input.spelling import suggesting
from tmap._results.result import REASONS, Result, Status
from tmap._runtime.types import Vector
from tmap._solver.iterate import STALLS
from tmap._solver.messages import explain
from tmap._solver.pursuit import Certificate, Pursuit, length
from tmap._solver.stages import ByNewton, ByRecurrence
from tmap._terms.linear import LinearTerm

LEAST_SQUARES_TOL, LEAST_SQUARES_STEPS = 1e-10, 50
# The share of b that least squares may fail to fit, though some x does; and the same in float32.
ROUNDING, COARSE_ROUNDING = 1e-9, 1e-6
STALLED_STAGES = 4
COARSE_KKT = 1e-5  # about the least that the engine can certify in float32


@suggesting
def basis_pursuit(
    A: Any, b: Any, sigma: float = 0.0, *, tol: float = 1e-6, x0: ByFeature = None,
    penalty_weight: ByFeature = None, bounds: Bounds = None, feature_groups: ByFeature = None,
    group_weight: ByFeature = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> Result:  # fmt: skip
    """Minimise ``||x||_1`` subject to ``||A x - b|| <= sigma``.

    Parameters
    ----------
    A : (m, n) array, sparse matrix, table or linear operator
    b : (m,) array
        If A, b or `x0` is complex, so is x, and its entries count by their moduli.
        But x is real if A is an operator whose `rmatvec` returns only real parts.
    sigma : float, default 0
    tol : float, default 1e-6
        The bound on the duality gap over ``||x||_1``; and on the misfit beyond sigma, over sigma,
        or over ``||b||`` if sigma is next to nothing.
    x0, penalty_weight, bounds, feature_groups, group_weight
        As in `lasso`, but weights must be positive, and bounds zero or infinite.
    max_iter, max_time, n_threads, verbose, callback
        As in `lasso`.

    Returns
    -------
    Result
        `fun` is the norm, `gap` the duality gap, `residual` the misfit beyond sigma, and `kkt` the
        larger of the two ratios that `tol` bounds. If no x meets the constraint, `status` is
        ``Status.INFEASIBLE``, x has the least misfit, and a `ConvergenceWarning` is issued. A solve
        that falls short for another reason returns the best x that it met.
    """
    keywords = parse_keywords(locals())
    refuse_dask("basis_pursuit", A=A)
    sigma = checks.number("sigma", sigma)
    if np.shape(b)[1:] > (1,):
        raise ValueError(
            f"basis_pursuit does not support several targets: b has shape {np.shape(b)}"
        )
    with Arguments(family_named("lasso"), A, b, keywords) as arguments:
        form = arguments.form
        result = arguments.result(Constrained(form.A, form.b, sigma, form.keywords).solve())
    if verbose:
        print(result.message)
    warn_if_short(result)
    return result


class Constrained:
    def __init__(self, A: Any, b: Any, sigma: float, keywords: Keywords) -> None:
        self._matrix = as_matrix(converted("A", A), keywords.options.threads)
        self._b, self._sigma = checks.floats("b", b, (self._matrix.m,)), sigma
        self._keywords, self._problem = keywords, self._least_squares(keywords)
        self._stopping = Stopping(self._problem.options, self._problem.clock)
        self._nearest: Result | None = None
        penalty = self._problem.penalty
        if penalty.has_unpenalised():
            raise ValueError("basis_pursuit does not support a penalty_weight or group_weight of 0")
        if not np.isin((penalty.lower, penalty.upper), (-np.inf, 0, np.inf)).all():
            raise ValueError("with basis_pursuit, bounds can only be zero or infinite")

    def _least_squares(self, keywords: Keywords) -> Problem:
        return cast(Problem, linear_problem(family_named("lasso"), self._matrix, self._b, keywords))

    def _is_hopeless(self, allowed: float) -> bool:
        limit, clock = self._problem.options.max_time, self._problem.clock
        left = None if limit is None else max(limit - clock.elapsed(), 0.0)
        quiet = self._keywords.with_options(
            observer=Observer(), tol=LEAST_SQUARES_TOL, max_iter=LEAST_SQUARES_STEPS, max_time=left,
            verbose=False,
        )  # fmt: skip
        nearest = self._least_squares(quiet).solve(0.0, 0.0)
        rounding = COARSE_ROUNDING if self._matrix.tally.coarse else ROUNDING
        self._nearest, allowed = nearest, allowed + rounding * length(self._b)
        return (
            nearest.status in (Status.CONVERGED, *STALLS) and math.sqrt(2 * nearest.fun) > allowed
        )

    def solve(self) -> Result:
        problem, size = self._problem, length(self._b)
        penalty = problem.penalty.at(1.0, 0.0)
        x = np.zeros(self._matrix.n)
        top = penalty.gamma_max(x, problem.gradient_at_zero())
        problem.check_start()
        found = Certificate(0.0, 0.0, max(size - self._sigma, 0.0), self._sigma or size or 1.0)
        status = Status.INFEASIBLE if found.excess else Status.CONVERGED
        if found.excess and top:
            pursuit = Pursuit(self._matrix, penalty, self._b, self._sigma, top, problem.options.tol)
            status = self._pursue(pursuit)
            status = Status.CONVERGED if pursuit.best.is_solution else status
            x, found = pursuit.best.x + 0.0, pursuit.best.certificate
        if status is Status.INFEASIBLE and self._nearest is not None:
            x, excess = self._nearest.x, math.sqrt(2 * self._nearest.fun) - self._sigma
            found = found._replace(norm=penalty.change(0 * x, x), excess=excess)
        return self._described(x, found, status)

    def _pursue(self, pursuit: Pursuit) -> Status:
        problem, term = self._problem, cast(LinearTerm, self._problem.term)
        stages = self._by_newton(np.zeros(len(self._b)))
        if self._matrix.reads_all:
            quick = ByRecurrence(self._matrix, stages, self._stopping, problem.clock)
            status = pursuit.run(quick, self._is_hopeless, 1)
            pursuit.verify()
            if pursuit.best.is_solution or status not in (Status.CONVERGED, *STALLS):
                return status
            if pursuit.is_coarse:
                # The engine is then the less accurate, so it only helps if CG fell short.
                if status is Status.CONVERGED or pursuit.best.certificate.error < COARSE_KKT:
                    return Status.PRECISION_LIMIT
                pursuit.raise_gamma()
            problem.resume_from(quick.x)
            term.move_offset(-quick.shift)
            stages = self._by_newton(quick.shift)
        return pursuit.run(stages, self._is_hopeless, STALLED_STAGES)

    def _by_newton(self, shift: Vector) -> ByNewton:
        iterate = self._problem.solver().iterate
        iterate.stopping = self._stopping
        return ByNewton(iterate, cast(LinearTerm, self._problem.term), shift)

    def _described(self, x: Vector, found: Certificate, status: Status) -> Result:
        problem = self._problem
        message = explain(status, found.error, found.excess, problem.term, problem.options)
        if status is Status.INFEASIBLE:
            least = f"the least ||A x - b|| is {found.excess + self._sigma:.6g}"
            message = f"{REASONS[status]} ({least} > {self._sigma:.6g})"
        return Result(
            x=x,
            intercept=0.0,
            fun=found.norm,
            status=status,
            message=message,
            kkt=found.error,
            residual=found.excess,
            gap=None if status is Status.INFEASIBLE else max(found.norm - found.bound, 0.0),
            history=tuple(self._stopping.records),
            passes=self._problem.term.passes,
            rounds=0,
        )
