"""The keywords that go by feature, when they are given by a table's columns or by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tmap._input import checks, groups
from tmap._input.by_name import Names, has_labels
from tmap._input.keywords import Keywords
from tmap._input.labels import encode_vector
from tmap._runtime.types import Indices


class Features:
    """Maps a table's columns and names to its features. `sources` holds each feature's column."""

    def __init__(
        self, columns: tuple[str, ...], sources: Indices, feature_names: Callable[[], Any]
    ) -> None:
        self._columns, self._sources, self._feature_names = columns, sources, feature_names

    def keywords(self, keywords: Keywords) -> Keywords:
        """The same keywords, with an entry for each feature, in the features' order."""
        penalty = keywords.penalty
        weights = self._numbers("penalty_weight", penalty.penalty_weight, 1.0)
        x0, bounds = self._numbers("x0", keywords.x0, 0.0), self._bounds(penalty.bounds)
        labels, group_weight = self._groups(penalty.feature_groups, penalty.group_weight)
        return keywords._replace(x0=x0).with_penalty(
            penalty_weight=weights, bounds=bounds, feature_groups=labels, group_weight=group_weight
        )

    def _arranged(self, name: str, value: Any) -> list[Any] | None:
        if not has_labels(value):
            return None
        columns = [self._columns[source] for source in self._sources]
        names = Names("column or feature of A", self._feature_names().tolist(), columns)
        return names.arranged(name, value)

    def _numbers(self, name: str, value: Any, default: float) -> Any:
        if (items := self._arranged(name, value)) is None:
            return self._spread(name, value)
        items = [default if item is None else item for item in items]
        if any(map(np.ndim, items)):  # a number for each class or target
            try:
                return np.array(np.broadcast_arrays(*items))
            except ValueError:
                raise ValueError(f"{name} has entries of different lengths") from None
        return items

    def _spread(self, name: str, value: Any) -> Any:
        """Values by column as values by feature: a factor's stands for each of its levels."""
        columns, features = len(self._columns), len(self._sources)
        if value is None or np.isscalar(value) or columns == features:
            return value
        values = checks.array(name, value)
        if values.shape[:1] not in ((), (columns,), (features,)):
            raise ValueError(
                f"{name} must go by the {columns} columns of A or by their {features} features, "
                f"but has shape {values.shape}"
            )
        return values[self._sources] if values.shape[:1] == (columns,) else value

    def _bounds(self, bounds: Any) -> Any:
        if isinstance(bounds, Mapping):
            try:
                pairs = [(name, lower, upper) for name, (lower, upper) in bounds.items()]
            except (TypeError, ValueError):
                raise ValueError("a dict of bounds must hold pairs (lower, upper)") from None
            bounds = [{pair[0]: pair[side] for pair in pairs} for side in (1, 2)]
        if not isinstance(bounds, (tuple, list, np.ndarray)) or len(bounds) != 2:
            return bounds
        lower, upper = bounds
        return self._numbers("bounds", lower, -np.inf), self._numbers("bounds", upper, np.inf)

    def _groups(self, value: Any, weights: Any) -> tuple[Any, Any]:
        """`feature_groups` with a label for each feature, and `group_weight` to match."""
        if value is None:  # with joint=True, each feature is a group
            if (items := self._arranged("group_weight", weights)) is None:
                return None, weights
            return None, [1.0 if item is None else item for item in items]
        if isinstance(value, str) and value == "columns":
            names, codes = list(self._columns), self._sources
        elif (items := self._arranged("feature_groups", value)) is None:
            return self._spread("feature_groups", value), weights
        else:
            # In a Series a gap is an error. In a dict it leaves the feature on its own.
            alone = np.array([item is None and isinstance(value, Mapping) for item in items])
            named = [item for item, is_alone in zip(items, alone, strict=True) if not is_alone]
            labels = encode_vector("feature_groups", named, len(named))
            codes = np.cumsum(alone) - 1 + len(labels.values)
            codes[~alone] = labels.codes
            names = [*labels.items(), *self._feature_names()[alone]]
        return codes, groups.weights_of(weights, names, codes)
