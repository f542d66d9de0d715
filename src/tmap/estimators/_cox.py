"""CoxRegressor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from tmap._families.family import shares_of
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.containers import in_memory, refuse_dask
from tmap._results.cox_result import CoxResult
from tmap._results.result import Result
from tmap._runtime.types import Vector
from tmap.estimators._base import MAX_ITER, TOL, LinearModel, fraction, lazy_on_dask
from tmap.estimators._input import estimator_names, prediction_data, training_features
from tmap.estimators._selection import Derived, penalty_name
from tmap.estimators._tasks import fit_task


class CoxRegressor(LinearModel):
    """Cox's proportional hazards with l1 and l2 penalties.

    It minimises ``-log(partial likelihood) / n + alpha * l1_ratio * ||w||_1
    + alpha * (1 - l1_ratio) * ||w||^2 / 2``. y is scikit-survival's structured array, or any other
    `b` of `tmap.cox`.

    Parameters
    ----------
    alpha : float, default 0.01
    l1_ratio : float, default 1
    ties : {"efron", "breslow"}, default "efron"
    tol, max_iter, warm_start, verbose
        As in `PoissonRegressor`.

    Attributes
    ----------
    coef_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    unique_times_
        The times of the events.
    result_ : tmap.CoxResult
        With the certificates and the baseline hazard.
    """

    result_: CoxResult
    unique_times_: Vector
    intercept_ = 0.0
    penalty = Derived(penalty_name)
    _twin_class = "LinearRegression"  # scikit-learn has no Cox model; this gives its risk scores

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        ties: str = "efron",
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.ties = ties
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Self:
        """Fit the model."""
        refuse_dask(type(self).__name__, X=X)
        alpha, l1_ratio = checks.number("alpha", self.alpha), fraction("l1_ratio", self.l1_ratio)
        family = family_named("cox", {"ties": self.ties, "strata": strata})
        data = training_features(self, X, y, sample_weight)
        start = self._warm_coef(1, data)
        keywords = {
            **self._keywords(data),
            "offset": offset,
            "x0": None if start is None else start[0],
        }

        def keep(model: Self, results: Sequence[Result]) -> None:
            model.result_ = result = cast(CoxResult, results[0])
            model.coef_, model.n_iter_ = result.x.astype(data.dtype), max(1, result.nit)
            model.unique_times_ = result.times

        penalty = alpha * l1_ratio, alpha * (1 - l1_ratio)
        with fit_task(self, X, y, sample_weight=data.weights, strata=strata, offset=offset) as task:
            self._solve_and_keep(family, data, penalty, keywords, keep, task)
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Any:
        """The risk scores: logarithms of the hazard, relative to the baseline."""
        return self._linear_predictor(X)

    def predict_cumulative_hazard_function(
        self, X: Any, times: ArrayLike | None = None, *, strata: Any = None, offset: Any = None
    ) -> Vector:
        """A row for each row of X, and a column for each time; by default `unique_times_`."""
        check_is_fitted(self)
        X = prediction_data(self, X)
        return self.result_.cumulative_hazard(X, times, strata=strata, offset=offset)

    def predict_survival_function(
        self, X: Any, times: ArrayLike | None = None, *, strata: Any = None, offset: Any = None
    ) -> Vector:
        """The chances of lasting beyond those times."""
        hazards = self.predict_cumulative_hazard_function(X, times, strata=strata, offset=offset)
        return np.exp(-hazards)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None
    ) -> float:
        """Harrell's concordance, over the pairs within each stratum."""
        z, family = in_memory(self.predict(X)), family_named("cox", {"strata": strata})
        with estimator_names():
            targets = family.targets(y, len(z))
        if offset is not None:
            z = z + checks.floats("offset", offset, z.shape, scalar=True)
        ranking = family.rankings["concordance"](targets, shares_of(targets.weights(sample_weight)))
        if not ranking.pairs:
            raise ValueError("y has no event that another row outlasts, so nothing can be ranked")
        return ranking(z)

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"fit_intercept": False}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
