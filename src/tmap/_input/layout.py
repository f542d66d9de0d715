"""How a table's columns become features, remembered so that new rows are read alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.by_feature import Features
from tmap._input.columns import Column, block_of, columns_of, names_of, native_frame
from tmap._input.containers import is_frame, library_of
from tmap._input.factors import Factor, Indicators
from tmap._input.frames import assembled
from tmap._input.keywords import Keywords
from tmap._input.levels import Levels, with_suggestion
from tmap._input.matrices import as_matrix, check_shape
from tmap._input.wording import LISTED, listed, shown
from tmap._matrix.moments import not_finite
from tmap._records.stored import Stored
from tmap._records.warn import InputWarning, warn
from tmap._runtime.types import Indices

CSV_INDEX_NAMES = ("Unnamed: 0", "")  # what pandas and polars call a first column with no header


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

    def by_feature(self, keywords: Keywords) -> Keywords:
        """The keywords, with what goes by column or by name put in the order of the features."""
        return Features(self.columns, self._sources(), self.feature_names).keywords(keywords)

    def read(self, frame: Any) -> Any:
        """The features of new rows. Columns are found by name, and others are ignored."""
        frame = native_frame(frame, keep=self.columns)
        names = names_of(frame)
        in_place = names == self.columns
        if in_place and not self.levels and (block := block_of(frame)) is not None:
            return block
        columns = columns_of(frame)
        if not in_place:
            columns = [columns[position] for position in self._positions(names)]
        parts = [
            Factor(column).indicators(self.levels[position]) if position in self.levels else column
            for position, column in enumerate(columns)
        ]
        return assembled("A", parts, frame.shape[0])

    def _positions(self, names: tuple[str, ...]) -> list[int]:
        counts = Counter(names)
        if missing := [name for name in self.columns if name not in counts]:
            fitted = set(self.columns)
            spare = [name for name in counts if name not in fitted]
            named = _listed(missing, lambda name: with_suggestion(name, spare, "A has {}"))
            others = f"; it has only {_listed(spare)}" if len(spare) == len(counts) > 0 else ""
            raise ValueError(f"A lacks {named}, which the model was fitted on{others}")
        counts.update(self.columns)
        if repeated := [name for name in dict.fromkeys(self.columns) if counts[name] > 2]:
            raise ValueError(
                f"the name of {_listed(repeated)} is not unique, so A needs the columns of the "
                "fit in their order"
            )
        positions = {name: position for position, name in enumerate(names)}
        return [positions[name] for name in self.columns]

    def refuse_gaps(self, A: Any) -> None:
        """Name the column at fault, once a product with these features has proved not finite."""
        if len(features := not_finite(as_matrix(A, 1))):
            names = [self.columns[position] for position in self._sources()[features]]
            others = f"; see also {_listed(names[1:])}" if len(names) > 1 else ""
            raise ValueError(
                f"column {names[0]!r} of A contains NaN, infinity or a missing number{others}"
            ) from None


def read_table(A: Any) -> tuple[Any, Layout | None]:
    """A table as a matrix of features. Anything else comes back as it is."""
    if not is_frame(A):
        return A, None
    check_shape((A := native_frame(A)).shape)
    levels: dict[int, Levels] = {}
    if (matrix := block_of(A)) is None:
        parts: list[Column | Indicators] = []
        doubts = []
        for position, column in enumerate(columns_of(A)):
            if column.is_factor():
                factor = Factor(column)
                levels[position] = factor.levels()
                parts.append(factor.indicators(levels[position]))
                if doubt := factor.doubt():
                    doubts.append((column.name, doubt))
            else:
                parts.append(column)
        _warn_of_text(doubts)
        matrix = assembled("A", parts, A.shape[0])
    if (names := names_of(A))[0] in CSV_INDEX_NAMES and 0 not in levels:
        warn(
            f"column {names[0]!r} of A seems to be the row numbers that a file was saved with, "
            "but it counts as a feature. Drop it, or give it a name",
            InputWarning,
        )
    return matrix, Layout(library=library_of(A), columns=names, levels=levels)


def _warn_of_text(doubts: list[tuple[Any, str]]) -> None:
    """One warning for a table's doubtful text columns, given each one's name and the reason."""
    if not doubts:
        return
    lines = [doubt for _, doubt in doubts[:LISTED]]
    if others := [name for name, _ in doubts[LISTED:]]:
        lines.append(f"See also {_listed(others)}.")
    lines.append("To have a column's indicators without this warning, give it a categorical type.")
    warn("\n".join(lines), InputWarning)


def _listed(names: list[str], show: Callable[[Any], str] = shown) -> str:
    return f"column{'s' * (len(names) > 1)} {listed(names, show)}"
