"""How a table's columns become features, remembered so that new rows are read alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.columns import Column, block_of, columns_of, names_of
from tmap._input.containers import is_frame, library_of
from tmap._input.factors import Factor, Indicators, Levels, indicators_of
from tmap._input.frames import assembled
from tmap._input.matrices import as_matrix, check_shape
from tmap._matrix.moments import NotFiniteError, not_finite
from tmap._records.stored import Stored
from tmap._runtime.types import Indices

LISTED = 5  # columns that an error names


@dataclass(frozen=True, kw_only=True)
class Layout(Stored):
    library: str
    columns: tuple[str, ...]
    levels: dict[int, Levels]  # of the factors, by position

    def feature_names(self) -> NDArray[np.object_]:
        names = np.repeat(np.array(self.columns, object), widths := self._widths())
        ends = np.cumsum(widths)
        for position, levels in self.levels.items():
            own = [f"{self.columns[position]}={level}" for level in levels]
            names[ends[position] - len(levels) : ends[position]] = own
        return names

    def _widths(self) -> Indices:
        widths = np.ones(len(self.columns), np.int64)
        widths[list(self.levels)] = [len(levels) for levels in self.levels.values()]
        return widths

    def _sources(self) -> Indices:
        """The column of each feature."""
        return np.repeat(np.arange(len(self.columns)), self._widths())

    def by_feature(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """The keywords, where a value for a factor stands for each of its levels."""

        def spread(name: str, value: Any) -> Any:
            if value is None or np.isscalar(value) or not self.levels:
                return value
            values, sources = checks.array(name, value), self._sources()
            if values.shape[:1] not in ((), (len(self.columns),), sources.shape):
                raise ValueError(
                    f"{name} must go by the {len(self.columns)} columns of A or by their "
                    f"{len(sources)} features, but has shape {values.shape}"
                )
            return values[sources] if values.shape[:1] == (len(self.columns),) else value

        own = {
            name: spread(name, given[name])
            for name in ("penalty_weight", "feature_groups")
            if name in given
        }
        if isinstance(bounds := given.get("bounds"), (tuple, list, np.ndarray)):
            own["bounds"] = [spread("bounds", side) for side in bounds]
        if isinstance(own.get("feature_groups"), str) and own["feature_groups"] == "columns":
            own["feature_groups"] = self._sources()
        return {**given, **own}

    def read(self, frame: Any) -> Any:
        """The features of new rows. Columns are found by name, and others are ignored."""
        names = names_of(frame)
        in_place = names == self.columns
        if in_place and not self.levels and (block := block_of(frame)) is not None:
            return block
        columns = columns_of(frame)
        if not in_place:
            columns = [columns[position] for position in self._positions(names)]
        parts = [
            indicators_of(column, self.levels[position]) if position in self.levels else column
            for position, column in enumerate(columns)
        ]
        return assembled("A", parts, frame.shape[0])

    def _positions(self, names: tuple[str, ...]) -> list[int]:
        counts = Counter(names)
        if missing := [name for name in self.columns if name not in counts]:
            raise ValueError(f"A lacks {_listed(missing)}, which the model was fitted on")
        counts.update(self.columns)
        if repeated := [name for name in dict.fromkeys(self.columns) if counts[name] > 2]:
            raise ValueError(
                f"the name of {_listed(repeated)} is not unique, so A needs the columns of the "
                "fit in their order"
            )
        positions = {name: position for position, name in enumerate(names)}
        return [positions[name] for name in self.columns]

    @contextmanager
    def naming_gaps(self, A: Any) -> Iterator[None]:
        """Around the work on these features. Its first product shows a gap, at no extra cost."""
        try:
            yield
        except NotFiniteError:
            if not len(features := not_finite(as_matrix(A, 1))):
                raise
            names = [self.columns[position] for position in self._sources()[features]]
            others = f"; see also {_listed(names[1:])}" if len(names) > 1 else ""
            raise ValueError(
                f"column {names[0]!r} of A contains NaN, infinity or a missing number{others}"
            ) from None


def read_table(A: Any) -> tuple[Any, Layout | None]:
    """A table as a matrix of features. Anything else comes back as it is."""
    if not is_frame(A):
        return A, None
    check_shape(A.shape)
    levels: dict[int, Levels] = {}
    if (matrix := block_of(A)) is None:
        parts: list[Column | Indicators] = []
        for position, column in enumerate(columns_of(A)):
            if column.is_factor():
                factor = Factor(column)
                levels[position] = factor.levels()
                parts.append(factor.indicators(levels[position]))
            else:
                parts.append(column)
        matrix = assembled("A", parts, A.shape[0])
    return matrix, Layout(library=library_of(A), columns=names_of(A), levels=levels)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return f"column{'s' * (len(names) > 1)} {', '.join(map(repr, names[:LISTED]))}{more}"
