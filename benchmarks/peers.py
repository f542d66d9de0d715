"""The solvers in the comparison.

Each function takes a problem and returns `solve(tol) -> x`, of which only the calls are timed, or
None if the solver has no method for that problem.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problem import Problem

Solve = Callable[[float], np.ndarray]
UNLIMITED = 10**6  # iterations: the tolerance is what should stop a peer


def _estimator(model: Any, A: Any, b: np.ndarray, knob: str = "tol", unit: float = 1.0) -> Solve:
    """Drive a scikit-learn style model, whose tolerance `knob` is measured in `unit`."""
    model.set_params(fit_intercept=False)
    return lambda tol: model.set_params(**{knob: tol * unit}).fit(A, b).coef_.ravel()


def _inverse_penalty(problem: Problem) -> float:
    """LIBLINEAR's C."""
    return 1 / (problem.gamma * problem.b.size)


def _tmap(problem: Problem) -> Solve:
    return lambda tol: problem.solve(tol=tol).x


def liblinear_model(problem: Problem) -> Any:
    """LIBLINEAR's newGLMNET, as scikit-learn ships it."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=_inverse_penalty(problem), l1_ratio=1, solver="liblinear")
    return model.set_params(fit_intercept=False, max_iter=1000, random_state=0)


def _scikit_learn(problem: Problem) -> Solve:
    from sklearn.linear_model import Lasso

    if problem.loss == "lasso":
        return _estimator(Lasso(problem.mean_gamma, max_iter=UNLIMITED), problem.A, problem.b)
    return _estimator(liblinear_model(problem), problem.stored_by("rows").A, problem.b)


def _lars(problem: Problem) -> Solve | None:
    from sklearn.linear_model import LassoLars

    if sparse.issparse(problem.A) or problem.loss == "logistic":
        return None
    model = LassoLars(problem.mean_gamma, fit_intercept=False, fit_path=False, max_iter=UNLIMITED)
    return lambda _: model.fit(problem.A, problem.b).coef_.ravel()


def _multicore_liblinear(problem: Problem) -> Solve | None:
    from liblinear.liblinearutil import problem as convert
    from liblinear.liblinearutil import train

    if problem.loss == "lasso":
        return None
    converted = convert(problem.b, sparse.csr_matrix(problem.A))

    def solve(tol: float) -> np.ndarray:
        model = train(converted, f"-q -s 6 -m 2 -e {tol} -c {_inverse_penalty(problem)}")
        # The weights favour the first label that it met, and omit trailing empty columns.
        weights = model.label[0] * np.ctypeslib.as_array(model.w, [model.nr_feature])
        return np.pad(weights, (0, problem.A.shape[1] - weights.size))

    return solve


def _celer(problem: Problem) -> Solve:
    from celer import Lasso, LogisticRegression

    if problem.loss == "lasso":
        return _estimator(Lasso(problem.mean_gamma, max_iter=1000), problem.A, problem.b)
    model = LogisticRegression(C=_inverse_penalty(problem), max_iter=1000)
    return _estimator(model, problem.A, problem.b)


def _skglm(problem: Problem) -> Solve:
    from skglm import Lasso, SparseLogisticRegression

    kind = {"lasso": Lasso, "logistic": SparseLogisticRegression}[problem.loss]
    model = kind(problem.mean_gamma, max_iter=1000)
    return _estimator(model, problem.A, problem.b, unit=problem.mean_gamma)


def _glum(problem: Problem) -> Solve | None:
    from glum import GeneralizedLinearRegressor

    if 8 * problem.A.shape[1] ** 2 > 2**30:  # bytes of the dense Hessian that it allocates
        return None
    model = GeneralizedLinearRegressor(alpha=problem.mean_gamma, l1_ratio=1, max_iter=1000)
    b = problem.b
    if problem.loss == "logistic":
        model.set_params(family="binomial")
        b = np.maximum(b, 0)
    return _estimator(model, problem.A, b, "gradient_tol", problem.mean_gamma)


def _adelie(problem: Problem) -> Solve:
    """It is built for warm starts, so it descends to gamma in ten steps."""
    from adelie import glm, grpnet, matrix

    A = problem.stored_by("columns").A if sparse.issparse(problem.A) else problem.A
    if sparse.issparse(A):
        A = matrix.sparse(A)
    lasso = problem.loss == "lasso"
    family = glm.gaussian(problem.b) if lasso else glm.binomial(np.maximum(problem.b, 0))
    gammas = np.geomspace(problem.gamma_max(), problem.gamma, 10)
    settings = {
        "lmda_path": gammas * (problem.mean_gamma / problem.gamma),
        "intercept": False,
        "early_exit": False,
        "progress_bar": False,
        "max_iters": UNLIMITED,
    }

    def solve(tol: float) -> np.ndarray:
        squared = tol * tol  # its tolerances bound squared changes
        return grpnet(A, family, tol=squared, irls_tol=squared, **settings).betas[-1].toarray()[0]

    return solve


SOLVERS: dict[str, Callable[[Problem], Solve | None]] = {
    "tmap": _tmap,
    "scikit-learn": _scikit_learn,
    "LARS": _lars,
    "LIBLINEAR-mc": _multicore_liblinear,
    "celer": _celer,
    "skglm": _skglm,
    "glum": _glum,
    "adelie": _adelie,
}
