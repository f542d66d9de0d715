"""Time paths under the group, multi-task and MCP penalties against the peers.

A path has 50 points and no intercept. It counts once every point has kkt <= 1e-3 by an independent
check; under MCP, that is of stationarity.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.ladder import Entry
from benchmarks.penalty_problems import CASES, CONCAVITY, Study
from benchmarks.race import Race

POINTS, UNLIMITED = 50, 100_000
Path = Callable[[float], Any]  # from a tolerance to the coefficients for each gamma


def _tmap(study: Study, alphas: Any) -> Path:
    import tmap

    m = len(study.b) if study.loss == "lasso" else 1
    keywords = {
        "group": {"feature_groups": study.labels},
        "tasks": {"joint": True},
        "mcp": {"penalty": "mcp", "concavity": CONCAVITY / m},
    }[study.penalty]
    return lambda tol: (
        tmap.path(study.A, study.b, study.loss, m * alphas, tol=tol, **keywords).coefs
    )


def _adelie(study: Study, alphas: Any) -> Path | None:
    from adelie import glm, grpnet, matrix

    if study.penalty == "mcp":
        return None
    A = matrix.sparse(study.A) if sparse.issparse(study.A) else study.A
    settings = {"lmda_path": alphas, "intercept": False, "early_exit": False, "n_threads": 2}
    settings |= {"progress_bar": False, "max_iters": 10**8, "irls_max_iters": UNLIMITED}
    if study.penalty == "tasks":  # it averages over the targets too
        family, tasks = glm.multigaussian(study.b), study.b.shape[1]
        settings |= {"lmda_path": alphas / tasks, "penalty": np.ones(study.A.shape[1])}
    else:
        family = (
            glm.gaussian(study.b) if study.loss == "lasso" else glm.binomial(1.0 * (study.b > 0))
        )
        settings["groups"] = np.flatnonzero(np.diff(study.labels, prepend=-1))

    def solve(tol: float) -> Any:
        state = grpnet(A, family, tol=tol, irls_tol=tol, newton_tol=min(tol, 1e-12), **settings)
        return state.betas.toarray().reshape(-1, *study.shape)

    return solve


def _celer(study: Study, alphas: Any) -> Path | None:
    from celer import celer_path
    from celer.homotopy import mtl_path

    limits = {"alphas": alphas, "max_iter": 1000}
    if study.penalty == "tasks" and not sparse.issparse(study.A):
        return lambda tol: mtl_path(study.A, study.b, tol=tol, **limits)[1].T
    if study.penalty != "group" or study.loss != "lasso":
        return None
    groups = {"groups": study.sizes.tolist(), "weights": np.sqrt(study.sizes)}
    return lambda tol: celer_path(study.A, study.b, "grouplasso", tol=tol, **groups, **limits)[1].T


def _scikit_learn(study: Study, alphas: Any) -> Path | None:
    from sklearn.linear_model import lasso_path

    if study.penalty != "tasks" or sparse.issparse(study.A):
        return None
    return lambda tol: lasso_path(study.A, study.b, alphas=alphas, tol=tol, max_iter=UNLIMITED)[1].T


def _skglm(study: Study, alphas: Any) -> Path | None:
    from skglm import datafits, penalties, solvers

    squares, limits = study.loss == "lasso", {"fit_intercept": False, "max_iter": 1000}
    if study.penalty == "group":
        if sparse.issparse(study.A) and not squares:
            return None
        layout = np.append(0, np.cumsum(study.sizes)), np.arange(len(study.labels))
        layout = [part.astype(np.int32) for part in layout]
        datafit = (datafits.QuadraticGroup if squares else datafits.LogisticGroup)(*layout)
        penalty = penalties.WeightedGroupL2(1.0, np.sqrt(study.sizes), *layout)
        solver = (solvers.GroupBCD if squares else solvers.GroupProxNewton)(**limits)
    elif study.penalty == "tasks":
        datafit, penalty = datafits.QuadraticMultiTask(), penalties.L2_1(1.0)
        solver = solvers.MultiTaskBCD(**limits)
    else:
        datafit = datafits.Quadratic() if squares else datafits.Logistic()
        penalty, solver = penalties.MCPenalty(1.0, CONCAVITY), solvers.AndersonCD(**limits)

    def solve(tol: float, alphas: Any = alphas) -> Any:
        coefs = [np.zeros(study.shape)]
        for alpha in alphas:
            penalty.alpha, solver.tol, x = alpha, tol * alpha, coefs[-1].copy()
            coefs.append(solver.solve(study.A, study.b, datafit, penalty, x, study.A @ x)[0])
        return coefs[1:]

    solve(0.1, alphas[:6])  # which compiles it
    return solve


# With each, the first rung of its ladder. Looser ones fall far short; --from-top tries them.
SOLVERS = {
    "tmap": (_tmap, 3),
    "adelie": (_adelie, 8),
    "celer": (_celer, 4),
    "scikit-learn": (_scikit_learn, 5),
    "skglm": (_skglm, 3),
}


def prepare(case: str, solver: str) -> Entry | None:
    warnings.simplefilter("ignore")
    study = CASES[case]()
    alphas = study.largest_alpha() * np.geomspace(1, study.min_ratio, POINTS)
    solve = SOLVERS[solver][0](study, alphas)

    def error(coefs: Any) -> float:
        return (
            float(np.max(list(map(study.kkt, coefs, alphas)))) if len(coefs) == POINTS else math.inf
        )

    return solve and Entry(solve, error)


if __name__ == "__main__":
    Race("penalties", __doc__, CASES, SOLVERS, cap=20).to_target("penalties", prepare)
