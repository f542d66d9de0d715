"""Scores held-out rows by one of scikit-learn's scorers. It is imported only for such a score.

A scorer takes an estimator and its X. Here X is the linear predictor, and the estimator only turns
that into predictions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from tmap._families.family import Family, Targets
from tmap._runtime.types import Vector


class _Regressor(RegressorMixin, BaseEstimator):
    def __init__(self, family: Family) -> None:
        self.family = family

    def predict(self, z: Vector) -> Any:
        # A Cox model predicts the logarithm of its risk, as CoxRegressor does.
        return z if self.family.rows_are_coupled else self.family.inverse_link(z)


class _Classifier(ClassifierMixin, BaseEstimator):
    """`labels` are in the fit's order. scikit-learn needs them sorted."""

    def __init__(self, family: Family, labels: Any) -> None:
        self.family, self.labels, self._order = family, labels, np.argsort(labels)
        self.classes_ = labels[self._order]

    def decision_function(self, z: Vector) -> Any:
        if z.ndim == 1:
            return -z if self._order[0] else z
        z = np.nan_to_num(z)[:, self._order]  # a class that the fold lacks is at minus infinity
        return z[:, 1] - z[:, 0] if len(self.labels) == 2 else z

    def predict_proba(self, z: Vector) -> Any:
        if z.ndim == 2:
            return self.family.inverse_link(z)[:, self._order]
        return self.family.inverse_link(np.column_stack([-z, z]))[:, self._order]

    def predict(self, z: Vector) -> Any:
        return self.labels[self.family.likeliest(z)]


def scorer_on(
    scorer: Any, is_named: bool, family: Family, targets: Targets, shares: Vector
) -> Callable[[Vector], Any]:
    """A function of the predictor, which has a row for each of the targets."""

    def call(model: Any, z: Vector, b: Any, weights: Vector) -> Any:
        keywords = {"sample_weight": weights.copy()} if weights.min() < weights.max() else {}
        return scorer(model, z, b.copy(), **keywords)

    if not family.predicts_classes:
        return lambda z: call(_Regressor(family), z, family.observed(targets), shares)

    rows, codes, labels = np.arange(len(shares)), targets.values, targets.classes
    if labels is None:  # proportions, so that a row counts partly as each class
        weights = np.column_stack([1 - codes, codes]) * shares[:, None]
        (rows, codes), labels = weights.nonzero(), np.arange(2)
        shares = weights[rows, codes]
    elif is_named:
        # They take 1 as the positive class. If no label is 1, the second stands in for it.
        labels = np.arange(len(labels)) + (labels.tolist()[0] == 1)
    model, absent = _Classifier(family, labels), np.setdiff1d(range(len(labels)), codes)

    def score(z: Vector) -> Any:
        try:
            return call(model, z[rows], labels[codes], shares)
        except ValueError:
            if not len(absent):
                raise
        # Some scores must meet every class, so those absent get a row of no weight.
        more = 0, len(absent)
        return call(model, z[np.pad(rows, more)], labels[[*codes, *absent]], np.pad(shares, more))

    return score
