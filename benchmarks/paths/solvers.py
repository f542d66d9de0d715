"""The solvers of whole paths. Each gives None for a study that it has no method for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.ladder import Entry
from benchmarks.paths.cases import CASES
from benchmarks.paths.glmnet import Glmnet
from benchmarks.paths.study import Fit, Study
from benchmarks.peers import UNLIMITED


class Runner(NamedTuple):
    solve: Callable[[float | None], Any]  # which alone is timed; None asks for the defaults
    fit: Callable[[Any], Fit]


def _accuracy(tol: float | None, *names: str, **limits: int) -> dict[str, Any]:
    """A tighter tolerance is no use unless the limits on iterations go too."""
    return {} if tol is None else dict.fromkeys(names, tol) | limits


def _tmap(study: Study) -> Runner:
    import tmap

    gammas = study.alphas * (len(study.b) if study.loss == "lasso" else 1)
    model = {"ties": "breslow"} if study.loss == "cox" else {"fit_intercept": True}

    def solve(tol: float | None) -> Any:
        keywords = model | _accuracy(tol, "tol")
        return tmap.path(study.A, study.b, study.loss, gammas, standardize=True, **keywords)

    return Runner(solve, lambda path: Fit(path.coefs, path.intercepts))


def _glmnet(study: Study) -> Runner:
    session = Glmnet(study)
    return Runner(session.solve, session.fit)


def _biglasso(study: Study) -> Runner | None:
    from pybiglasso import biglasso

    if study.is_sparse or study.loss != "logistic":
        return None

    def solve(tol: float | None) -> Any:
        keywords = _accuracy(tol, "eps", max_iter=UNLIMITED)
        return biglasso(
            study.A, study.b, lambdas=study.alphas, stop_on_saturation=False, **keywords
        )

    return Runner(solve, lambda path: Fit(path.coef.T.toarray(), path.intercept))


def _adelie(study: Study) -> Runner | None:
    from adelie import glm, grpnet, matrix

    if study.loss == "multinomial":  # it would select a feature for all classes at once
        return None
    A, b = study.standardised(), study.b
    A = matrix.sparse(A) if study.is_sparse else A
    model = {"lmda_path": study.alphas, "early_exit": False, "progress_bar": False}
    if study.loss == "cox":
        times, events = np.ascontiguousarray(b.T)
        family = glm.cox(np.zeros(len(b)), times, events, tie_method="breslow")
        model["intercept"] = False
    else:
        kinds = {"lasso": glm.gaussian, "logistic": glm.binomial, "poisson": glm.poisson}
        family = kinds[study.loss](b)

    def solve(tol: float | None) -> Any:
        return grpnet(A, family, **model, **_accuracy(tol, "tol", "irls_tol", max_iters=10**8))

    def fit(state: Any) -> Fit:
        return study.in_own_units(state.betas.toarray(), state.intercepts)

    return Runner(solve, fit)


def _on_centred_data(study: Study, path: Callable[..., Any], limit: int) -> Runner | None:
    """These path functions fit no intercept."""
    if study.is_sparse or study.loss != "lasso":
        return None
    A, level = study.standardised(), study.b.mean()
    b = study.b - level
    return Runner(
        lambda tol: path(A, b, alphas=study.alphas, **_accuracy(tol, "tol", max_iter=limit)),
        lambda answer: study.in_own_units(answer[1].T, level),
    )


def _celer(study: Study) -> Runner | None:
    from celer import celer_path

    return _on_centred_data(study, partial(celer_path, pb="lasso"), 1000)


def _scikit_learn(study: Study) -> Runner | None:
    from sklearn.linear_model import lasso_path

    return _on_centred_data(study, lasso_path, UNLIMITED)


def _coxnet(study: Study) -> Runner | None:
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    if study.loss != "cox":
        return None
    A, y = study.standardised(), np.rec.fromarrays([study.b[:, 1] > 0, study.b[:, 0]])

    def solve(tol: float | None) -> Any:
        keywords = _accuracy(tol, "tol", max_iter=10**8)
        return CoxnetSurvivalAnalysis(alphas=study.alphas, l1_ratio=1.0, **keywords).fit(A, y)

    return Runner(solve, lambda model: study.in_own_units(model.coef_.T, 0.0))


# With each, the first rung of its ladder. Looser ones fall far short; --from-top tries them.
SOLVERS = {
    "tmap": (_tmap, 3),
    "glmnet": (_glmnet, 7),
    "biglasso": (_biglasso, 5),
    "adelie": (_adelie, 7),
    "celer": (_celer, 4),
    "scikit-learn": (_scikit_learn, 4),
    "coxnet": (_coxnet, 7),
}


def prepare(case: str, solver: str) -> Entry | None:
    study = CASES[case]()
    runner = SOLVERS[solver][0](study)
    return runner and Entry(runner.solve, lambda answer: study.worst_kkt(runner.fit(answer)))
