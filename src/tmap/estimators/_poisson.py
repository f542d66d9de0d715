"""PoissonRegressor."""

from __future__ import annotations

from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

from tmap._families.registry import family_named
from tmap._input import checks
from tmap.estimators._base import MAX_ITER, TOL, LinearModel, fraction, lazy_on_dask
from tmap.estimators._input import training_data
from tmap.estimators._score import on_any_input
from tmap.estimators._selection import Derived


class PoissonRegressor(RegressorMixin, LinearModel):
    """Poisson regression with a log link, as `sklearn.linear_model.PoissonRegressor`.

    It minimises ``mean(deviance) / 2 + alpha * l1_ratio * ||w||_1
    + alpha * (1 - l1_ratio) * ||w||^2 / 2``.

    Parameters
    ----------
    l1_ratio : float, default 0
        The default is scikit-learn's model, which has only the l2 penalty. 1 is the lasso.
    alpha, fit_intercept, warm_start, verbose
        As in scikit-learn.
    tol : float, default 1e-8
        The bound on `tmap.Result.kkt`.
    max_iter : int, default 1000
        The limit on Newton iterations.
    solver
        It picks scikit-learn's algorithm, and has no effect here.

    Attributes
    ----------
    coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    penalty : {"l1", "l2", "elasticnet"}
        The name of `l1_ratio`'s penalty, which `SelectFromModel` reads.
    """

    _family = family_named("poisson")

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to counts or rates y, none negative."""
        alpha, l1_ratio = checks.number("alpha", self.alpha), fraction("l1_ratio", self.l1_ratio)
        checks.choice("solver", self.solver, ("lbfgs", "newton-cg", "newton-cholesky"))
        data = training_data(self, X, y, sample_weight)
        start = self._warm_coef(1, data)
        keywords = {**self._keywords(data), "x0": None if start is None else start[0]}
        gamma, l2 = alpha * l1_ratio, alpha * (1 - l1_ratio)
        result = self._fit_once(self._family, data.X, data.y, gamma, l2, keywords)
        self.coef_ = result.x.astype(data.dtype)
        self.intercept_ = data.dtype(result.intercept) if self.fit_intercept else 0.0
        self.n_iter_ = max(1, result.nit)
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Any:
        """The expected counts."""
        return self._family.inverse_link(self._linear_predictor(X))

    @on_any_input
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """D^2, the share of the Poisson deviance that the model explains."""
        return d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1)

    @Derived
    def penalty(self) -> str:
        """The name of `l1_ratio`'s penalty."""
        return "l1" if self.l1_ratio == 1 else "l2" if self.l1_ratio == 0 else "elasticnet"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
