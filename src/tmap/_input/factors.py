"""Text and categorical columns as the numbers of their levels, through narwhals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._input.columns import Column, Entries
from tmap._input.reals import TIMES, NotRealError

Level = str | int | float
Levels = tuple[Level, ...]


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
    def __init__(self, column: Column) -> None:
        self._column, self._title = column, column.title("A")
        try:
            import narwhals.stable.v2 as narwhals
        except ImportError as error:
            raise ImportError(
                f"{self._title} holds text or categories, which need narwhals: pip install narwhals"
            ) from error
        self._series = narwhals.from_native(column.series(), series_only=True)
        self._code_type = narwhals.Int32
        self._found = self._series.unique().drop_nulls().to_list()
        for value in self._found:
            if isinstance(value, TIMES):
                raise NotRealError(f"{self._title} must not hold a {type(value).__name__}")

    def levels(self) -> Levels:
        """Those that occur: in the order of ordered categories, or else sorted."""
        if not self._found:
            raise ValueError(f"{self._title} is missing in every row")
        if (categories := self._column.categories()) is None:
            order = sorted(self._found, key=lambda value: (type(value).__name__, value))
        else:
            found = set(self._found)
            order = [value for value in categories.ordered.tolist() if value in found]
        return tuple(dict.fromkeys(map(_level, order)))

    def indicators(self, levels: Levels) -> Indicators:
        if not self._found:
            return Indicators(np.full(len(self._series), -1), len(levels))
        places = _places(self._title, list(map(_level, self._found)), levels)
        codes = self._series.replace_strict(
            self._found, places, default=-1, return_dtype=self._code_type
        )
        return Indicators(codes.to_numpy(), len(levels))


def indicators_of(column: Column, levels: Levels) -> Indicators:
    """Of new rows, in which a factor's numbers may have lost their categorical type."""
    if column.is_factor():
        return Factor(column).indicators(levels)
    values = column.numbers("A", parse_text=False)
    found, codes = np.unique(values, return_inverse=True)
    present = found[~np.isnan(found)].tolist()  # NaN sorts last
    places = np.array([*_places(column.title("A"), present, levels), -1])
    return Indicators(places[np.minimum(codes, len(present))], len(levels))


def _level(value: Any) -> Level:
    """A built-in value, since it is stored. Others, such as intervals, go by their names."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if type(value) in (str, int, float, bool) else str(value)


def _places(title: str, found: list[Level], levels: Levels) -> list[int]:
    is_text, was_text = ({isinstance(level, str) for level in some} for some in (found, levels))
    if is_text and not is_text & was_text:  # every row would pass for an unseen level
        now, then = ("text", "numbers") if True in is_text else ("numbers", "text")
        raise NotRealError(f"{title} holds {now}, but its levels were {then} in the fit")
    known = {level: place for place, level in enumerate(levels)}
    return [known.get(level, -1) for level in found]
