"""A vector as its distinct values, and each row's position among them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Coded(NamedTuple):
    """A vector as its distinct `values` and a code for each row. A missing entry's code is -1."""

    values: NDArray[Any]
    codes: NDArray[Any]
    ordered: bool = False  # whether the order of `values` is that of ordered categories

    def items(self) -> list[Any]:
        """The values as Python objects. `tolist` would turn some times into integers."""
        return list(self.values) if self.values.dtype.kind in "mM" else self.values.tolist()

    def counts(self) -> NDArray[Any]:
        """The number of rows that hold each value."""
        return np.bincount(self.codes.ravel() + 1, minlength=len(self.values) + 1)[1:]

    def recoded(self, places: Any) -> NDArray[Any]:
        """The codes, if each value moves to its entry of `places`."""
        if np.array_equal(places, np.arange(len(places))):
            return self.codes
        return np.append(np.asarray(places, np.intp), -1)[self.codes]

    def decoded(self) -> NDArray[Any]:
        """Each row's value. A gap is NaN among numbers, and otherwise None."""
        values = self.values
        if (self.codes < 0).any():
            numeric = values.dtype.kind in "biuf"
            values = np.append(values, np.nan) if numeric else objects([*self.items(), None])
        return values[self.codes]

    def only(self, kept: NDArray[np.bool_]) -> Coded:
        """The same vector, with the values that are not `kept` made missing."""
        if kept.all():
            return self
        places = np.where(kept, np.cumsum(kept) - 1, -1)
        return Coded(self.values[kept], self.recoded(places), self.ordered)


def checked_codes(title: str, codes: Any, count: int, least: int = -1) -> NDArray[Any]:
    """Category codes, checked for range. Libraries may skip that, and then read past an end."""
    codes = np.asarray(codes)
    if codes.size and (codes.min() < least or codes.max() >= count):
        raise ValueError(f"{title} is corrupt: a code is out of range for its {count} categories")
    return codes if codes.dtype == np.int32 else codes.astype(np.intp, copy=False)


def distinct(values: NDArray[Any]) -> Coded:
    """Encode an array. Objects come in the order of their first rows, and other values sorted."""
    if values.dtype.kind not in "OT":
        found, codes = np.unique(values, return_inverse=True)
        return Coded(found, codes.reshape(values.shape)).only(found == found)  # not NaN or NaT
    entries = values.ravel().tolist()
    places = {entry: place for place, entry in enumerate(dict.fromkeys(entries))}
    codes = np.fromiter(map(places.__getitem__, entries), np.intp, len(entries))
    present = np.array([not is_missing(entry) for entry in places], bool)
    return Coded(objects(places), codes.reshape(values.shape)).only(present)


def objects(items: Any) -> NDArray[np.object_]:
    """A one-dimensional array of these objects, even if they are tuples."""
    return np.fromiter(items, object, len(items))


def is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(value != value)
