"""Text and categorical columns as the numbers of their levels."""

from __future__ import annotations

from decimal import Decimal
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._input.coding import Coded, checked_codes, objects
from tmap._input.columns import Column, Entries
from tmap._input.levels import Levels, as_level, positions, warn_of_lookalikes, with_suggestion
from tmap._input.misread_text import FEW, diagnosis
from tmap._input.reals import TIMES, NotRealError
from tmap._input.wording import counted, listed, shown
from tmap._records.warn import MismatchWarning, warn


class Indicators(NamedTuple):
    """A column for each level. A row whose code is -1 has none of them."""

    codes: NDArray[Any]
    width: int

    def narrow_type(self) -> str:
        return "bool"

    def entries(self) -> Entries:
        counts = np.bincount(self.codes + 1, minlength=self.width + 1)
        # NumPy sorts 16-bit integers by radix.
        keys = self.codes.astype(np.int16) if self.width < 2**15 else self.codes
        rows = np.argsort(keys, kind="stable")[counts[0] :]
        return Entries(rows, np.broadcast_to(np.True_, len(rows)), 0.0, counts[1:])


class Factor:
    """A column of the fit; or one of new rows, where numbers may have lost their categories."""

    def __init__(self, column: Column) -> None:
        self._title, self._is_text = column.title("A"), column.is_text()
        self._coded = _coded_text(column) if self._is_text else column.coded("A")
        self._found = self._coded.items()
        for kind in set(map(type, self._found)):
            if issubclass(kind, TIMES):
                raise NotRealError(f"{self._title} must not hold a {kind.__name__}")

    def levels(self) -> Levels:
        """The levels that occur: in the order of ordered categories, or else sorted."""
        if not (order := self._found):
            raise ValueError(f"{self._title} is missing in every row; drop it")
        if not self._coded.ordered:
            order = sorted(order, key=lambda value: (type(value).__name__, value))
        return tuple(dict.fromkeys(map(as_level, order)))

    def doubt(self) -> str | None:
        """Says why its text may not be categories, or else warns of levels that look alike."""
        if self._is_text and (found := diagnosis(self._coded)):
            return f"{self._title} is text that gave {len(self._found)} indicators, but {found}."
        if not self._coded.ordered:
            warn_of_lookalikes(self._title, self._found)
        return None

    def indicators(self, levels: Levels) -> Indicators:
        places, m = positions(self._found, levels), len(self._coded.codes)
        if not places and m > FEW:
            warn(f"{self._title} is missing in all {m} rows, unlike in the fit", MismatchWarning)
        if unseen := [index for index, place in enumerate(places) if place < 0]:
            self._refuse_other_type(levels)
            self._warn_of_unseen(unseen, levels)
        return Indicators(self._coded.recoded(places), len(levels))

    def _refuse_other_type(self, levels: Levels) -> None:
        """Refuse a column whose type is not the levels': every row would pass for an unseen one."""
        if any(isinstance(value, Decimal) for value in self._found):  # stored as text
            return
        is_text = {not isinstance(value, (Number, np.bool_)) for value in self._found}
        if not is_text & {isinstance(level, str) for level in levels}:
            now, then = ("text", "numbers") if True in is_text else ("numbers", "text")
            raise NotRealError(
                f"{self._title} holds {now}, but its levels were {then} in the fit: it has "
                f"{listed(self._found)}, and the fit had {shown(levels[0])}"
            )

    def _warn_of_unseen(self, unseen: list[int], levels: Levels) -> None:
        counts = self._coded.counts()
        values = [self._found[index] for index in sorted(unseen, key=lambda index: -counts[index])]
        warn(
            f"{self._title} has {counted(len(unseen), 'level')} that the fit did not see, in "
            f"{counts[unseen].sum()} of {counted(len(self._coded.codes), 'row')}: "
            f"{listed(values, lambda value: with_suggestion(value, levels))}. Such a row counts "
            "as none of the known levels",
            MismatchWarning,
        )


def _coded_text(column: Column) -> Coded:
    title = column.title("A")
    try:
        import narwhals.stable.v2 as narwhals
    except ImportError as error:
        raise ImportError(
            f"{title} holds text or categories, which need narwhals: pip install narwhals"
        ) from error
    series = narwhals.from_native(column.series(), series_only=True)
    if not (found := sorted(series.unique().drop_nulls().to_list())):
        return Coded(objects(found), np.full(len(series), -1))
    places = list(range(len(found)))
    codes = series.replace_strict(found, places, default=-1, return_dtype=narwhals.Int32)
    return Coded(objects(found), checked_codes(title, codes.to_numpy(), len(found)))
