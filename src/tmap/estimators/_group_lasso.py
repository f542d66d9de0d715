"""GroupLasso."""

from __future__ import annotations

from typing import Any

import numpy as np

from tmap._input.by_feature import Features
from tmap._input.keywords import Keywords
from tmap.estimators._base import MAX_ITER, TOL
from tmap.estimators._data import Data
from tmap.estimators._elastic_net import ElasticNet


class GroupLasso(ElasticNet):
    """Least squares that selects features in groups.

    It minimises ``mean((y - X w - intercept)^2) / 2 + alpha * sum(group_weight[g] * ||w_g||)``,
    for each column of y.

    Parameters
    ----------
    alpha, fit_intercept, positive, warm_start, tol, max_iter
        As in `Lasso`, whose attributes it has too.
    feature_groups : array, Series or dict, optional
        A label for each feature. By default each is a group of its own. If X has column names,
        a dict or a labelled Series goes by them.
    group_weight, group_ratio
        As in `tmap.lasso`.
    """

    l1_ratio, selection = 1.0, "cyclic"
    _twin_class = "Lasso"
    feature_groups: Any
    group_weight: Any
    group_ratio: float

    def __init__(
        self, alpha: float = 1.0, *, feature_groups: Any = None, group_weight: Any = None,
        group_ratio: float = 1.0, fit_intercept: bool = True, max_iter: int = MAX_ITER,
        tol: float = TOL, warm_start: bool = False, positive: bool = False,
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    def _keywords(self, data: Data, **others: Any) -> Keywords:
        names, labels = getattr(self, "feature_names_in_", None), self.feature_groups
        if labels is None:
            labels = range(data.X.shape[1]) if names is None else "columns"
        keywords = super()._keywords(
            data, feature_groups=labels, group_weight=self.group_weight,
            group_ratio=self.group_ratio, **others,
        )  # fmt: skip
        if names is None:
            return keywords
        return Features(tuple(names), np.arange(len(names)), lambda: names).keywords(keywords)
