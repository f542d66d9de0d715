"""CoxRegressor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from tmap._families.family import shares_of
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.centres import centres_of
from tmap._input.containers import in_memory, is_dask, refuse_dask
from tmap._results.cox_result import CoxResult
from tmap._results.left_out import needed_later, warn_if_left_out
from tmap._results.result import Result
from tmap._runtime.types import Vector
from tmap.estimators._base import MAX_ITER, TOL, LinearModel, fraction, lazy_on_dask
from tmap.estimators._curves import Steps, step_functions
from tmap.estimators._input import (
    compare_indexes,
    estimator_names,
    prediction_data,
    training_features,
)
from tmap.estimators._routing import Metadata
from tmap.estimators._selection import Derived, penalty_name
from tmap.estimators._tasks import fit_task

IN_A_SEARCH = (
    ". A search or cross_val_score passes it to score only after "
    "sklearn.set_config(enable_metadata_routing=True)"
)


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
    # They are part of the model, so they need no request.
    __metadata_request__fit: ClassVar = {"strata": True, "offset": True}
    __metadata_request__score: ClassVar = {"strata": True, "offset": True}
    __metadata_request__predict: ClassVar = {"offset": True}

    def __init__(
        self, alpha: float = 0.01, *, l1_ratio: float = 1.0, ties: str = "efron",
        max_iter: int = MAX_ITER, tol: float = TOL, warm_start: bool = False, verbose: int = 0,
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Fit the model. `params` are routed to the callbacks."""
        refuse_dask(type(self).__name__, X=X)
        alpha, l1_ratio = checks.number("alpha", self.alpha), fraction("l1_ratio", self.l1_ratio)
        family = family_named("cox", {"ties": self.ties, "strata": strata})
        data = training_features(self, X, y, sample_weight)
        rows = {"sample_weight": data.weights, "strata": strata, "offset": offset}
        compare_indexes(X, y=y, sample_weight=sample_weight, strata=strata, offset=offset)
        start = self._warm_coef(1, data)
        keywords = self._keywords(data, offset=offset, x0=None if start is None else start[0])

        def keep(model: Self, results: Sequence[Result]) -> None:
            result = cast(CoxResult, results[0])
            known = replace(
                result._model, had=needed_later(offset, strata), features=result.support,
                centres=centres_of(data.X, result.support, data.weights),
            )  # fmt: skip
            model.result_ = replace(result, _model=known)
            model.coef_, model.n_iter_ = result.x.astype(data.dtype), max(1, result.nit)
            model.unique_times_ = result.times

        penalty = alpha * l1_ratio, alpha * (1 - l1_ratio)
        with fit_task(self, X, y, Metadata(self, "fit", params, **rows)) as task:
            self._solve_and_keep(family, data, penalty, keywords, keep, task)
        return self

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The risk scores: logarithms of the hazard, relative to the baseline."""
        check_is_fitted(self)
        if offset is not None:
            compare_indexes(X, offset=offset)
            return self.result_.predict(
                X if is_dask(X) else prediction_data(self, X), "link", offset
            )
        scores = self._without_offset(X)
        warn_if_left_out(self._had, offset=None)
        return scores

    @lazy_on_dask
    def _without_offset(self, X: Any) -> Any:
        return self._linear_predictor(X)

    def predict_cumulative_hazard_function(
        self,
        X: Any,
        times: ArrayLike | None = None,
        return_array: bool = False,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> Vector:
        """Cumulative hazards, with a row for each row of X and a column for each time.

        The times are by default `unique_times_`. Each row can then be called on other times too,
        like scikit-survival's step functions, unless `return_array` is true. As there, True or
        False in the second place is `return_array`.
        """
        return self._curves(X, times, return_array, strata, offset, lambda hazards: hazards)

    def predict_survival_function(
        self,
        X: Any,
        times: ArrayLike | None = None,
        return_array: bool = False,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> Vector:
        """Survival probabilities, in the form of `predict_cumulative_hazard_function`."""
        return self._curves(
            X, times, return_array, strata, offset, lambda hazards: np.exp(-hazards)
        )

    def _curves(
        self, X: Any, times: Any, return_array: Any, strata: Any, offset: Any, of_hazard: Callable
    ) -> Vector:
        check_is_fitted(self)
        return_array = checks.flag("return_array", return_array)
        if isinstance(times, (bool, np.bool_)):
            times, return_array = None, times or return_array
        compare_indexes(X, strata=strata, offset=offset)
        X = prediction_data(self, X)
        curves = of_hazard(self.result_.cumulative_hazard(X, times, strata=strata, offset=offset))
        if return_array or times is not None:
            return curves
        return step_functions(
            curves, Steps(self.result_.times, of_hazard(0.0), self.result_._in_days)
        )

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None
    ) -> float:
        """Harrell's concordance, over the pairs within each stratum."""
        check_is_fitted(self)
        z = in_memory(self._without_offset(X) if "offset" in self._had else self.predict(X))
        family = family_named("cox", {"strata": strata})
        with estimator_names():
            targets = family.targets(y, len(z))
        if offset is not None:
            z = z + checks.floats("offset", offset, z.shape, scalar=True)
        ranking = family.rankings["concordance"](targets, shares_of(targets.weights(sample_weight)))
        if not ranking.pairs:
            raise ValueError("y has no event that another row outlasts, so nothing can be ranked")
        compare_indexes(X, y=y, sample_weight=sample_weight, strata=strata, offset=offset)
        warn_if_left_out(self._had, IN_A_SEARCH, strata=strata, offset=offset)
        return ranking(z)

    @property
    def _had(self) -> tuple[str, ...]:
        """The fit's keywords that later calls need too. Older pickles know only of strata."""
        return self.result_._model.had or (() if self.result_.strata is None else ("strata",))

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"fit_intercept": False}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
