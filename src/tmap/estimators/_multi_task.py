"""Least squares on several targets that share their features."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmap._results.result import Result
from tmap.estimators._base import MAX_ITER, TOL
from tmap.estimators._data import Data
from tmap.estimators._elastic_net import ElasticNet, LeastSquares
from tmap.estimators._elastic_net_cv import LeastSquaresCV


class MultiTask(LeastSquares):
    positive = False

    def _solver_arguments(self, data: Data) -> dict[str, Any]:
        if data.y.ndim == 1:
            single = type(self).__name__.removeprefix("MultiTask")
            raise ValueError(f"For mono-task outputs, use {single}; y must be two-dimensional")
        return {**super()._solver_arguments(data), "joint": True}

    def _keep_results(self, results: Sequence[Result], data: Data, total: float) -> None:
        super()._keep_results(results, data, total)
        self.coef_, self.eps_ = np.atleast_2d(self.coef_), self.tol
        self.intercept_ = np.zeros(len(self.coef_), data.dtype) + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


class MultiTaskElasticNet(MultiTask, ElasticNet):
    """`ElasticNet` with one set of features for all targets, as scikit-learn's namesake.

    In place of ``||w||_1`` it has the sum, over the features, of the norm of each one's
    coefficients. It has the parameters and attributes of `ElasticNet`, but for `precompute` and
    `positive`; `eps_` is `tol`.
    """

    _twin_class = "MultiTaskElasticNet"

    def __init__(
        self, alpha: float = 1.0, *, l1_ratio: float = 0.5, fit_intercept: bool = True,
        copy_X: bool = True, max_iter: int = MAX_ITER, tol: float = TOL, warm_start: bool = False,
        random_state: Any = None, selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())


class MultiTaskLasso(MultiTaskElasticNet):
    """`MultiTaskElasticNet` with ``l1_ratio=1``, as `sklearn.linear_model.MultiTaskLasso`."""

    l1_ratio = 1.0
    _twin_class = "MultiTaskLasso"

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, copy_X: bool = True,
        max_iter: int = MAX_ITER, tol: float = TOL, warm_start: bool = False,
        random_state: Any = None, selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())


class MultiTaskElasticNetCV(MultiTask, LeastSquaresCV):
    """`MultiTaskElasticNet` with its penalty cross-validated, as scikit-learn's namesake.

    It has the parameters and attributes of `ElasticNetCV`, but for `precompute` and `positive`.
    """

    _twin_class = "MultiTaskElasticNetCV"

    def __init__(
        self, *, l1_ratio: Any = 0.5, eps: float = 1e-3, n_alphas: int | None = None,
        alphas: Any = 100, fit_intercept: bool = True, max_iter: int = MAX_ITER, tol: float = TOL,
        cv: Any = None, copy_X: bool = True, verbose: int = 0, n_jobs: int | None = None,
        random_state: Any = None, selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())


class MultiTaskLassoCV(MultiTask, LeastSquaresCV):
    """`MultiTaskLasso` with alpha cross-validated, as `sklearn.linear_model.MultiTaskLassoCV`.

    It is `MultiTaskElasticNetCV` without `l1_ratio` and `l1_ratio_`.
    """

    _twin_class = "MultiTaskLassoCV"

    def __init__(
        self, *, eps: float = 1e-3, n_alphas: int | None = None, alphas: Any = 100,
        fit_intercept: bool = True, max_iter: int = MAX_ITER, tol: float = TOL, copy_X: bool = True,
        cv: Any = None, verbose: int = False, n_jobs: int | None = None, random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())
