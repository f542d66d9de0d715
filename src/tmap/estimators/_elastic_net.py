"""Lasso and ElasticNet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import metadata_routing

from tmap._families.registry import family_named
from tmap._input import checks
from tmap._results.result import Result
from tmap.estimators._base import MAX_ITER, TOL, LinearModel, as_sparse, fraction, lazy_on_dask
from tmap.estimators._data import Data
from tmap.estimators._input import training_data
from tmap.estimators._routing import Metadata
from tmap.estimators._score import on_any_input
from tmap.estimators._tasks import Task, fit_task


class LeastSquares(RegressorMixin, LinearModel):
    positive: bool
    selection: str
    _family = family_named("lasso")
    score = on_any_input(RegressorMixin.score)

    @lazy_on_dask
    def predict(self, X: Any) -> Any:
        """The fitted values for the rows of X."""
        return self._linear_predictor(X)

    def _solver_arguments(self, data: Data) -> dict[str, Any]:
        checks.choice("selection", self.selection, ("cyclic", "random"))
        bounds = (0.0, None) if checks.flag("positive", self.positive) else None
        return {**super()._solver_arguments(data), "bounds": bounds}

    def _fit_targets(
        self, data: Data, alpha: float, l1_ratio: float, task: Task | None, starts: Any = None
    ) -> None:
        keywords = self._keywords(data, verbose=False, x0=None if starts is None else starts.T)
        total = data.total_weight
        penalty = total * alpha * l1_ratio, total * alpha * (1 - l1_ratio)

        def keep(model: LeastSquares, results: Sequence[Result]) -> None:
            model._keep_results(results, data, total)

        self._solve_and_keep(self._family, data, penalty, keywords, keep, task)

    def _keep_results(self, results: Sequence[Result], data: Data, total: float) -> None:
        # Plain least squares has no duality gap; the squared size of its gradient stands in.
        gaps = [result.residual**2 if result.gap is None else result.gap for result in results]
        chosen = 0 if len(results) == 1 else slice(None)
        self.coef_ = np.array([result.x.T for result in results], data.dtype, order="C")[chosen]
        self.dual_gap_ = (np.array(gaps) / total).astype(data.dtype)[chosen]
        self.n_iter_ = [max(1, result.nit) for result in results][chosen]
        self.intercept_ = 0.0
        if self.fit_intercept:
            intercepts: Any = np.array([result.intercept for result in results], data.dtype).ravel()
            self.intercept_ = intercepts[0] if data.y.ndim == 1 else intercepts


class ElasticNet(MultiOutputMixin, LeastSquares):
    """Least squares with l1 and l2 penalties, as `sklearn.linear_model.ElasticNet`.

    It minimises ``mean((y - X w - intercept)^2) / 2 + alpha * l1_ratio * ||w||_1
    + alpha * (1 - l1_ratio) * ||w||^2 / 2``, for each column of y.

    Parameters
    ----------
    alpha, l1_ratio, fit_intercept, positive, warm_start
        As in scikit-learn.
    tol : float, default 1e-8
        The bound on `tmap.Result.kkt`.
    max_iter : int, default 1000
        The limit on Newton iterations.
    precompute, copy_X, random_state, selection
        They steer scikit-learn's algorithm, and have no effect here. X is never changed.

    Attributes
    ----------
    coef_, sparse_coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    _twin_class = "ElasticNet"
    __metadata_request__fit: ClassVar = {"check_input": metadata_routing.UNUSED}

    def __init__(
        self, alpha: float = 1.0, *, l1_ratio: float = 0.5, fit_intercept: bool = True,
        precompute: Any = False, max_iter: int = MAX_ITER, copy_X: bool = True, tol: float = TOL,
        warm_start: bool = False, positive: bool = False, random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True, **params: Any
    ) -> Self:
        """Fit the model. `params` are routed to the callbacks, and `check_input` has no effect."""
        alpha, l1_ratio = checks.number("alpha", self.alpha), fraction("l1_ratio", self.l1_ratio)
        data = training_data(self, X, y, sample_weight)
        starts = self._warm_coef(1 if data.y.ndim == 1 else data.y.shape[1], data)
        metadata = Metadata(self, "fit", params, sample_weight=data.weights)
        with fit_task(self, X, data.y, metadata) as task:
            self._fit_targets(data, alpha, l1_ratio, task, starts)
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` in CSR format, with a row for each target."""
        return as_sparse(np.atleast_2d(self.coef_))


class Lasso(ElasticNet):
    """Least squares with an l1 penalty, as `sklearn.linear_model.Lasso`.

    It is `ElasticNet` with ``l1_ratio=1``, and has its other parameters and its attributes.
    """

    _twin_class = "Lasso"

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, precompute: Any = False,
        copy_X: bool = True, max_iter: int = MAX_ITER, tol: float = TOL, warm_start: bool = False,
        positive: bool = False, random_state: Any = None, selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals() | {"l1_ratio": 1.0})
