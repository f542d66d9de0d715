"""Scores the fits of LogisticRegressionCV on a fold's held-out rows, and picks the best."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from tmap._input.containers import is_sparse
from tmap._runtime.types import Indices, Vector
from tmap.estimators._data import Data
from tmap.estimators._logistic import LogisticRegression
from tmap.estimators._strength import Strengths
from tmap.estimators._version import SKLEARN


class FoldModel(LogisticRegression):
    """Predicts for the held-out rows on the calling thread, as BLAS knows nothing of n_jobs."""

    _held_out: Any

    def _linear_predictor(self, X: Any) -> Any:
        if X is not self._held_out:  # a scorer's own data, which is yet to be checked
            return super()._linear_predictor(X)
        if isinstance(X, np.ndarray):
            return np.einsum("ij,kj->ik", X, self.coef_) + self.intercept_
        return X @ self.coef_.T + self.intercept_


def fold_scores(
    estimator: Any,
    scorer: Any,
    metadata: Mapping[str, Any],
    data: Data,
    rows: Indices,
    fits: Vector,
) -> Vector:
    """A score for each l1 ratio and C, the first two axes of `fits`."""
    y, classes = data.y[rows], estimator.classes_
    extra = {name: _on_rows(value, rows, len(data.y)) for name, value in metadata.items()}
    named = not callable(estimator.scoring)
    if _takes_class_numbers(scorer, named, classes.tolist()):
        classes, y = np.arange(len(classes)), np.searchsorted(classes, y)
    if named and len(absent := np.setdiff1d(classes, y)):  # some scores must meet every class
        weights = extra.get("sample_weight", np.ones(len(y)))
        extra["sample_weight"] = np.pad(weights, (0, len(absent)))
        rows, y = np.pad(rows, (0, len(absent))), np.concatenate([y, absent])
    X, model = _in_own_layout(data.X, rows), FoldModel()
    model.classes_, model.n_features_in_, model._held_out = classes, X.shape[1], X
    scores = np.empty(fits.shape[:2])
    for index in np.ndindex(scores.shape):
        model.coef_, model.intercept_ = fits[index][:, :-1], fits[index][:, -1]
        scores[index] = scorer(model, X, y, **extra)
    return scores


def _takes_class_numbers(scorer: Any, named: bool, labels: list[Any]) -> bool:
    """Whether to score class numbers, which make the second class positive as in scikit-learn."""
    metric = getattr(scorer, "_score_func", None)
    if metric is None or len(labels) > 2:
        return named
    parameters, given = inspect.signature(metric).parameters, scorer._kwargs
    if "pos_label" not in parameters or "pos_label" in given or "labels" in given:
        return named
    positive = parameters["pos_label"].default
    # 1.8 leaves every metric its default, and 1.9 those with no `labels`, as average precision.
    keeps_default = SKLEARN == (1, 8) or (SKLEARN == (1, 9) and "labels" not in parameters)
    if keeps_default and positive in labels:
        return False
    return positive in (1, None)


def best_penalty(
    grid: Strengths, ratios: Vector, scores: Vector, fits: Vector, refit: bool
) -> tuple[float, float, float, Vector]:
    """C, alpha, the l1 ratio and each fold's fit there. Unless `refit`, each fold chooses."""
    # A tie goes to the earlier C. A fold whose score is undefined has no say.
    by_c = scores.transpose(0, 2, 1)
    if refit:
        c, r = np.unravel_index(np.nansum(by_c, axis=0).argmax(), by_c.shape[1:])
        return float(grid.Cs[c]), float(grid.alphas[c]), float(ratios[r]), fits[:, r, c]
    ranked = np.nan_to_num(by_c, nan=-np.inf).reshape(len(fits), -1)
    cs, rs = np.unravel_index(ranked.argmax(axis=1), by_c.shape[1:])
    return *grid.mean(cs), float(ratios[rs].mean()), fits[np.arange(len(fits)), rs, cs]


def _in_own_layout(X: Any, rows: Indices) -> Any:
    """These rows of X, for a scorer. Indexing would transpose an array that is stored by column."""
    if isinstance(X, np.ndarray) and X.flags.f_contiguous:
        return X.T.take(rows, axis=1).T
    return X[rows]


def _on_rows(value: Any, rows: Indices, n_rows: int) -> Any:
    """Metadata with an entry for each row, cut to these rows. Any other passes unchanged."""
    shape = (len(value),) if isinstance(value, (list, tuple)) else getattr(value, "shape", ())
    if tuple(shape[:1]) != (n_rows,):
        return value
    return _safe_indexing(value.tocsr() if is_sparse(value) else value, rows)
