"""LogisticRegression."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from tmap.estimators._base import MAX_ITER, TOL, fraction
from tmap.estimators._input import training_data
from tmap.estimators._logistic_model import LogisticModel
from tmap.estimators._routing import Metadata
from tmap.estimators._selection import InForce, as_given
from tmap.estimators._strength import one_strength
from tmap.estimators._tasks import fit_task
from tmap.estimators._version import SKLEARN


class LogisticRegression(LogisticModel):
    """Binary or multinomial logistic regression, as `sklearn.linear_model.LogisticRegression`.

    It minimises ``sum(log loss) + alpha * (l1_ratio * ||w||_1 + (1 - l1_ratio) * ||w||^2 / 2)``.

    Parameters
    ----------
    l1_ratio : float, default 1
        As in scikit-learn, where the default is 0.
    alpha, C : float, default 1
        The strength of the penalty, and its inverse. Set one of them.
    fit_intercept, class_weight, warm_start, verbose
        As in scikit-learn.
    penalty : {"l1", "l2", "elasticnet", None}, optional
        If given, "l1" and "l2" override `l1_ratio`, and None overrides the strength. The
        attribute `l1_ratio` reads as the ratio in force, and `get_params` has it as given.
    solver, intercept_scaling
        "liblinear" selects LIBLINEAR's model: two classes, and an intercept penalised as the
        coefficient of a column equal to `intercept_scaling`. The other solvers have no effect.
    multi_class
        A value that asks for another model than the default is refused.
    tol : float, default 1e-8
        The bound on `tmap.Result.kkt`.
    max_iter : int, default 1000
        The limit on Newton iterations.
    n_jobs : int, optional
        The number of threads. By default OpenMP's limit.
    dual, random_state
        They steer scikit-learn's algorithm, and have no effect here.

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_, solver_, n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    _twin_class = "LogisticRegression"
    alpha = 1.0  # for a pickle that has none

    def __init__(
        self, penalty: str | None = "deprecated", *, alpha: float = 1.0, C: float | str = 1.0,
        l1_ratio: float | None = 1.0, dual: bool = False, tol: float = TOL,
        fit_intercept: bool = True, intercept_scaling: float = 1, class_weight: Any = None,
        random_state: Any = None, solver: str = "lbfgs", max_iter: int = MAX_ITER,
        multi_class: str = "auto", verbose: int = 0, warm_start: bool = False,
        n_jobs: int | None = None,
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit the model. `params` are routed to the callbacks."""
        C, _, l1_ratio = self._penalty()
        given = training_data(self, X, y, sample_weight)
        metadata = Metadata(self, "fit", params, sample_weight=given.weights)
        data, seen = self._encoded(given, y, l1_ratio > 0 and np.inf > C)
        start = self._warm_coef(self._coef_rows, data)
        data = replace(data, X=self._design(data.X))
        with fit_task(self, X, given.y, metadata) as task:
            self._fit_at(data, seen, C, l1_ratio, start, task)
        return self

    @InForce
    def l1_ratio(self) -> float:
        C, _, l1_ratio = self._penalty()
        return l1_ratio if np.isfinite(C) else 0.0

    def _is_l1(self) -> bool:
        return self.l1_ratio == 1

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        given.pop("n_jobs", None)  # scikit-learn has deprecated it
        (C, alpha, _), ratio = self._penalty(), self.l1_ratio
        given.pop("C", None)
        given |= {"alpha": alpha} if SKLEARN >= (1, 10) else {"C": C}
        return self._with_twin_penalty(given, np.array([ratio]), {"l1_ratio": ratio})

    def _penalty(self) -> tuple[float, float, float]:
        """C, alpha and the l1 ratio."""
        C, alpha = one_strength(self.C, self.alpha)
        penalty, l1_ratio = as_given(self, "penalty"), as_given(self, "l1_ratio")
        if l1_ratio is None and penalty == "elasticnet":
            raise ValueError("l1_ratio must be given when penalty is 'elasticnet'")
        l1_ratio = 0.0 if l1_ratio is None else fraction("l1_ratio", l1_ratio)
        if penalty is None:
            return np.inf, 0.0, 0.0
        fixed = self._fixed_l1_ratio()
        return C, alpha, l1_ratio if fixed is None else fixed
