"""LogisticRegressionCV."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.metrics import check_scoring, get_scorer

from tmap._api.fold_data import FoldData
from tmap._api.folds import FoldPath, Folds
from tmap._input import checks
from tmap._input.containers import refuse_dask
from tmap._input.splits import Split
from tmap._runtime.types import Indices, Vector
from tmap.estimators._base import MAX_ITER, TOL, fractions
from tmap.estimators._classes import only_class, with_unseen
from tmap.estimators._data import Data
from tmap.estimators._fold_scores import best_penalty, fold_scores
from tmap.estimators._input import plain, training_data
from tmap.estimators._logistic_model import LogisticModel
from tmap.estimators._routing import Metadata, router
from tmap.estimators._score import on_any_input
from tmap.estimators._search import STAGES, Findings, search
from tmap.estimators._selection import as_given
from tmap.estimators._strength import COUNT, is_unset, strength_grid
from tmap.estimators._tasks import Task, fit_task
from tmap.estimators._version import SKLEARN


class LogisticRegressionCV(LogisticModel):
    """`LogisticRegression` with its penalty cross-validated, as scikit-learn's class of this name.

    Parameters
    ----------
    l1_ratios : list of float, optional
        By default the penalty is l1 alone, and the legacy attributes have no axis for it.
    alphas, Cs : int or list of float, default 10
        The strengths of the penalty to try, and their inverses. Set one of them.
    cv, refit
        As in scikit-learn. The default of five folds is lowered if no class has five rows.
    scoring : str or callable, optional
        By default accuracy.
    use_legacy_attributes : bool, default True
        True gives the attributes the shapes they have by default in scikit-learn 1.9, with
        `scores_` and `coefs_paths_` as dictionaries by class. False gives those of 1.10.
    n_jobs : int, optional
        The threads that the folds share. By default OpenMP's limit.
    verbose : int, default 0
        Show a progress bar.

    The other parameters are those of `LogisticRegression`.

    Attributes
    ----------
    alpha_, C_, l1_ratio_, alphas_, Cs_, l1_ratios_, scores_, coefs_paths_
        As in scikit-learn, as are the attributes shared with `LogisticRegression`.
    """

    alphas: Any = COUNT  # for a pickle that has none
    alphas_: Vector
    Cs_: Vector
    l1_ratios_: Vector
    alpha_: Any
    C_: Any
    l1_ratio_: Any
    scores_: Any
    coefs_paths_: Any
    _twin_class = "LogisticRegressionCV"
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self, *, alphas: Any = COUNT, Cs: Any = COUNT, l1_ratios: Any = None,
        fit_intercept: bool = True, cv: Any = None, dual: bool = False, penalty: str = "deprecated",
        scoring: Any = None, solver: str = "lbfgs", tol: float = TOL, max_iter: int = MAX_ITER,
        class_weight: Any = None, n_jobs: int | None = None, verbose: int = 0, refit: bool = True,
        intercept_scaling: float = 1.0, multi_class: str = "auto", random_state: Any = None,
        use_legacy_attributes: bool = True,
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, **params: Any
    ) -> Self:
        """Choose the penalty, then fit all rows with it.

        `groups` goes to the splitter. `params` are routed to it, the scorer and the callbacks.
        """
        refuse_dask(type(self).__name__, X=X, y=y, sample_weight=sample_weight)
        grid, ratios, scorer = strength_grid(self.Cs, self.alphas), self._ratios(), self._scorer()
        refit = checks.flag("refit", self.refit)
        given = training_data(self, X, y, sample_weight, groups)
        given = replace(given, X=plain(self, given.X), dtype=np.float64)
        metadata = Metadata(self, "fit", params, sample_weight=given.weights, groups=groups)
        data, seen = self._encoded(given, y, bool(ratios.any()))
        data = replace(data, X=self._design(given.X))
        # Stratified folds cannot outnumber the rows of the largest class.
        cv = int(np.clip(np.bincount(data.y).max(), 2, 5)) if self.cv is None else self.cv
        splits = metadata.splits(cv, given)
        # From 1.10 on, scikit-learn's class_weight counts in the held-out scores too.
        scored = (
            metadata.with_class_weights(scorer, data.weights) if SKLEARN >= (1, 10) else metadata
        )
        score = partial(fold_scores, self, scorer, scored.for_scorer(scorer), given)
        self._check_without_fitting(data)

        def fit_folds(some: list[Split]) -> Findings:
            # The axes are fold, l1 ratio, C, and then class and feature, with the intercept last.
            paths, fits, nit = self._fit_paths(data, some, grid.Cs, ratios)
            scores = [score(test, fold) for (_, test), fold in zip(some, fits, strict=True)]
            return paths, [np.array(scores), fits, nit]

        def conclude(
            model: Self, task: Task | None, scores: Vector, fits: Vector, nit: Any
        ) -> None:
            C, alpha, ratio, best = best_penalty(grid, ratios, scores, fits, refit)
            model.Cs_, model.alphas_, model.l1_ratios_ = grid.Cs, grid.alphas, ratios
            paths = fits if self.fit_intercept else fits[..., :-1]
            model._record((C, alpha, ratio), scores, paths, nit)
            if refit:
                model._fit_at(data, seen, C, ratio, best[..., :-1].mean(axis=0), task)
            else:
                model._keep(self._mean_fit(best, seen), data.dtype)

        with fit_task(self, X, given.y, metadata, STAGES) as task:
            search(self, task, splits, fit_folds, conclude)
        return self

    @on_any_input
    def score(self, X: Any, y: Any, sample_weight: Any = None, **score_params: Any) -> float:
        """The score by `scoring`, to which `score_params` are routed."""
        scorer = self._scorer()
        metadata = Metadata(self, "score", score_params, sample_weight=sample_weight)
        return scorer(self, X, y, **metadata.for_scorer(scorer))

    def get_metadata_routing(self) -> Any:
        """A router to the splitter, the scorer and the callbacks."""
        return router(self)

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        if self.scoring == "warn":  # older versions do not know the word
            given["scoring"] = None
        for name in ("Cs", "use_legacy_attributes"):
            given.pop(name, None)
        grid, ratios = strength_grid(self.Cs, self.alphas), self.l1_ratios_
        count = self.alphas if grid.by_alpha else self.Cs
        name, values = ("alphas", grid.alphas) if SKLEARN >= (1, 10) else ("Cs", grid.Cs)
        given[name] = values if np.ndim(count) else count
        if (1, 8) <= SKLEARN < (1, 10):  # 1.10 has deprecated it
            given["use_legacy_attributes"] = self._has_legacy_shapes
        return self._with_twin_penalty(given, ratios, {"l1_ratios": ratios.tolist()})

    def _scorer(self) -> Any:
        scorer = get_scorer("accuracy" if self.scoring in (None, "warn") else self.scoring)
        return check_scoring(self, scorer)  # it explains that a bare metric is not a scorer

    @property
    def _ratios_are_listed(self) -> bool:
        unset = isinstance(self.l1_ratios, str) and self.l1_ratios == "warn"
        return not (unset or self.l1_ratios is None)

    def _ratios(self) -> Vector:
        if (fixed := self._fixed_l1_ratio()) is not None:
            return np.array([fixed])
        if self._ratios_are_listed:
            return np.array(fractions("l1_ratios", self.l1_ratios))
        if as_given(self, "penalty") == "elasticnet":
            raise ValueError("l1_ratios must be given when penalty is 'elasticnet'")
        return np.ones(1)

    def _is_l1(self) -> bool:
        return bool(np.all((self.l1_ratio_ if hasattr(self, "l1_ratio_") else self._ratios()) == 1))

    def _solver_arguments(self, data: Data) -> dict[str, Any]:
        # Only the folds have a progress bar.
        return {**super()._solver_arguments(data), "verbose": False}

    def _keep_iterations(self, count: int) -> None:
        """Does nothing, since `n_iter_` holds the folds' iterations and not the refit's."""

    def _fit_paths(
        self, data: Data, splits: list[Split], Cs: Vector, ratios: Vector
    ) -> tuple[list[FoldPath], Vector, Any]:
        keywords = self._keywords(data, verbose=self.verbose)
        order = np.argsort(Cs, kind="stable")

        def penalties(ratio: float, share: float) -> tuple[Vector, Vector]:
            strengths = 1 / (Cs[order] * data.total_weight * (share or 1.0))
            return ratio * strengths, (1 - ratio) * strengths

        fold_data = FoldData(self._family, data.X, data.y, keywords)
        folds = Folds(fold_data, keywords, self._solve, scored=False)
        paths = folds.run([(split, partial(penalties, r)) for split in splits for r in ratios])

        rows = self._coef_rows
        fits = np.zeros((len(paths), len(Cs), rows, self.n_features_in_ + 1))
        nit = np.ones((len(paths), len(Cs)), np.int32)
        for path, path_fits, path_nit in zip(paths, fits, nit, strict=True):
            path_nit[order] = np.maximum(1, path.points.nit if path.points else 1)
            self._fill(path_fits, path, order)
        shape = (len(splits), len(ratios), len(Cs))
        return paths, fits.reshape(*shape, rows, -1), nit.reshape(shape)

    def _fill(self, fits: Vector, path: FoldPath, order: Indices) -> None:
        """Moves a path's solutions into `fits`, with a stand-in for each class it did not see."""
        if not len(path.classes):
            raise ValueError("sample_weight is zero on all training rows of a fold")
        n_classes = len(self.classes_)
        if path.points is None:
            fits[:] = only_class(path.classes, n_classes, self.n_features_in_)
            return
        for point, index in enumerate(order):
            fit = self._as_fit(path.points.at(point, path.shape), path.points.intercepts[point])
            fits[index] = with_unseen(fit, path.classes, n_classes)
        path.points = None

    def _mean_fit(self, fits: Vector, seen: Indices) -> Vector:
        mean, n_classes = fits.mean(axis=0), len(self.classes_)
        if len(seen) == 1:
            return mean
        mean[:, -1] *= bool(self.fit_intercept)  # it may hold a fold's stand-in
        return mean if len(seen) == n_classes else with_unseen(mean[seen], seen, n_classes)

    @property
    def _has_legacy_shapes(self) -> bool:
        if is_unset(legacy := self.use_legacy_attributes):
            return False
        return legacy == "warn" or checks.flag("use_legacy_attributes", legacy)

    def _record(self, chosen: tuple[float, ...], scores: Vector, fits: Vector, nit: Any) -> None:
        """Set the attributes of the search. `chosen` is C, alpha and the l1 ratio."""
        if not self._has_legacy_shapes:
            self.C_, self.alpha_, self.l1_ratio_ = chosen
            self.scores_, self.coefs_paths_, self.n_iter_ = scores, fits, nit
            return

        def arranged(values: Any) -> Any:
            return values.swapaxes(1, 2) if self._ratios_are_listed else values[:, 0]

        labels = self.classes_[-self._coef_rows :]
        self.C_, self.alpha_, self.l1_ratio_ = (np.full(len(labels), value) for value in chosen)
        self.scores_ = {label: arranged(scores).copy() for label in labels}
        self.coefs_paths_ = {label: arranged(fits[..., k, :]) for k, label in enumerate(labels)}
        self.n_iter_ = arranged(nit)[None]
