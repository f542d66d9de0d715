"""LassoCV and ElasticNetCV."""

from __future__ import annotations

import numbers
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from tmap._api.fold_data import FoldData
from tmap._api.folds import Folds
from tmap._api.grid import point_count
from tmap._input import checks
from tmap._input.containers import refuse_dask
from tmap._input.keywords import Keywords
from tmap._input.row_order import warn_if_sorted
from tmap._input.splits import Split
from tmap._runtime.types import Vector
from tmap.estimators._base import MAX_ITER, TOL, fractions
from tmap.estimators._data import Data
from tmap.estimators._elastic_net import LeastSquares
from tmap.estimators._input import estimator_names, plain, training_data
from tmap.estimators._routing import Metadata, router
from tmap.estimators._search import STAGES, Findings, search
from tmap.estimators._tasks import Task, fit_task
from tmap.estimators._version import SKLEARN

SMALLEST_ALPHA = float(np.finfo(np.float64).resolution)


class LeastSquaresCV(LeastSquares):
    alphas: Any
    n_alphas: Any
    eps: float
    cv: Any
    __metadata_request__fit: ClassVar = {"groups": True}

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, **params: Any
    ) -> Self:
        """Choose the penalty, then fit all rows with it.

        `groups` goes to the splitter, and `params` are routed to it and the callbacks.
        """
        refuse_dask(type(self).__name__, X=X, y=y, sample_weight=sample_weight)
        ratios = fractions("l1_ratio", getattr(self, "l1_ratio", 1.0))
        data = training_data(self, X, y, sample_weight, groups)
        data = replace(data, X=plain(self, data.X))
        metadata = Metadata(self, "fit", params, sample_weight=data.weights, groups=groups)
        keywords = self._keywords(data)
        with estimator_names():
            fold_data = FoldData(self._family, data.X, data.y, keywords)
        grids = self._grids(data, fold_data, keywords, ratios)
        splits = metadata.splits(self.cv, data)
        if self.cv is None or isinstance(self.cv, numbers.Integral):
            remedy = f"cv=KFold({len(splits)}, shuffle=True)"
            warn_if_sorted(data.y, len(splits), name="y", remedy=remedy)

        def penalties(alphas: Vector, ratio: float, share: float) -> tuple[Vector, Vector]:
            strengths = share * data.total_weight * alphas
            return ratio * strengths, (1 - ratio) * strengths

        rows = np.broadcast_to(grids, (len(ratios), grids.shape[-1]))
        candidates = [partial(penalties, *pair) for pair in zip(rows, ratios, strict=True)]

        def fit_folds(some: list[Split]) -> Findings:
            jobs = [(split, candidate) for candidate in candidates for split in some]
            paths = Folds(fold_data, keywords, self._solve).run(jobs)
            if not all(path.scores for path in paths):
                raise ValueError("sample_weight is zero on all training or held-out rows of a fold")
            errors = 2 * np.reshape([path.scores for path in paths], (len(ratios), len(some), -1))
            errors /= data.y.size // len(data.y)  # a mean over the targets too
            return paths, [errors.swapaxes(0, 1)]

        def conclude(model: Self, refit: Task | None, errors: Vector) -> None:
            model._fit_targets(data, *model._choose(grids, ratios, errors), refit)

        with fit_task(self, X, data.y, metadata, STAGES) as task:
            search(self, task, splits, fit_folds, conclude)
        return self

    def _choose(self, grids: Vector, ratios: list[float], errors: Vector) -> tuple[float, float]:
        """Records and returns the best alpha and l1 ratio. `errors` is by fold, ratio and alpha."""
        means = errors.mean(axis=0)
        row, column = np.unravel_index(means.argmin(), means.shape)
        self.alphas_ = grids
        self.alpha_ = float(grids[column] if grids.ndim == 1 else grids[row, column])
        self.mse_path_ = errors.transpose(1, 2, 0).squeeze()
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[row]
        return self.alpha_, ratios[row]

    def get_metadata_routing(self) -> Any:
        """A router to the splitter and the callbacks."""
        return router(self)

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        given.pop("n_alphas", None)
        if self._alphas_are_listed:
            return given
        count = self.alphas_.shape[-1]
        return given | (
            {"alphas": count} if SKLEARN >= (1, 7) else {"alphas": None, "n_alphas": count}
        )

    @property
    def _alphas_are_listed(self) -> bool:
        return not (self.alphas is None or isinstance(self.alphas, numbers.Integral))

    def _grids(
        self, data: Data, fold_data: FoldData, keywords: Keywords, ratios: list[float]
    ) -> Vector:
        """Descending alphas: a vector if all l1 ratios share them, else a row for each."""
        with estimator_names(), np.errstate(all="ignore"):
            # This also finds a NaN in X, before any fold starts.
            problem = fold_data.full_problem(keywords)
            alpha_max = problem.gamma_max(0.0) / data.total_weight
        if self._alphas_are_listed:
            given = checks.real_array("alphas", self.alphas)
            if given.ndim != 1 or not given.size:
                raise ValueError(f"alphas must be a count or a list of values, not {self.alphas!r}")
            return np.sort(checks.floats("alphas", given, given.shape, negative=False))[::-1].copy()

        if self.n_alphas not in (None, "deprecated"):
            count = point_count("n_alphas", self.n_alphas)
        else:
            count = 100 if self.alphas is None else point_count("alphas", self.alphas)
        if checks.number("eps", self.eps) == 0:
            raise ValueError("eps must be positive, not 0")
        if 0 in ratios:
            raise ValueError("l1_ratio=0 has no largest useful alpha, so give a list of alphas")
        grids = [
            np.geomspace(top, top * self.eps, count)
            if top > SMALLEST_ALPHA
            else np.full(count, SMALLEST_ALPHA)
            for top in alpha_max / np.array(ratios)
        ]
        return grids[0] if len(grids) == 1 else np.array(grids)


class ElasticNetCV(LeastSquaresCV):
    """`ElasticNet` with its penalty cross-validated, as `sklearn.linear_model.ElasticNetCV`.

    Parameters
    ----------
    l1_ratio, eps, alphas, cv, fit_intercept, positive
        As in scikit-learn.
    n_alphas : int, optional
        The count of alphas, under its name in scikit-learn 1.6.
    n_jobs : int, optional
        The threads that the folds share. By default OpenMP's limit.
    verbose : bool or int, default 0
        Show a progress bar.
    tol, max_iter, precompute, copy_X, random_state, selection
        As in `ElasticNet`.

    Attributes
    ----------
    alpha_, l1_ratio_, alphas_, mse_path_, coef_, intercept_, dual_gap_, n_iter_
        As in scikit-learn, as are `n_features_in_` and `feature_names_in_`.
    """

    _twin_class = "ElasticNetCV"

    def __init__(
        self, *, l1_ratio: Any = 0.5, eps: float = 1e-3, n_alphas: int | None = None,
        alphas: Any = 100, fit_intercept: bool = True, precompute: Any = "auto",
        max_iter: int = MAX_ITER, tol: float = TOL, cv: Any = None, copy_X: bool = True,
        verbose: int = 0, n_jobs: int | None = None, positive: bool = False,
        random_state: Any = None, selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())


class LassoCV(LeastSquaresCV):
    """`Lasso` with alpha cross-validated, as `sklearn.linear_model.LassoCV`.

    It has the parameters and attributes of `ElasticNetCV`, but for `l1_ratio` and `l1_ratio_`.
    """

    _twin_class = "LassoCV"

    def __init__(
        self, *, eps: float = 1e-3, n_alphas: int | None = None, alphas: Any = 100,
        fit_intercept: bool = True, precompute: Any = "auto", max_iter: int = MAX_ITER,
        tol: float = TOL, copy_X: bool = True, cv: Any = None, verbose: int = False,
        n_jobs: int | None = None, positive: bool = False, random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:  # fmt: skip
        self._take_parameters(locals())
