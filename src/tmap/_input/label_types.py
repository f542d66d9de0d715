"""Gives a column's labels one plain type, in which distinct values stay distinct."""

from __future__ import annotations

from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.coding import Coded, objects
from tmap._input.columns import Column
from tmap._input.levels import as_time
from tmap._input.reals import TIMES, NotRealError
from tmap._input.wording import rows_where, shown

# NumPy pads all text to the longest, in every row. Beyond this, Python's strings are kept.
LONGEST_PADDED = 100
NUMBERS = (Real, Decimal, np.bool_)


def sorted_labels(
    name: str, column: Column, coded: Coded | None = None, *,
    keep_order: bool = False, times: bool = False, rows: bool = True,
) -> Coded:  # fmt: skip
    """The column's distinct labels in order, and each row's code. `coded` saves encoding it again.

    Ordered numbers and text are sorted too, unless `keep_order`. Dates and durations are refused,
    unless `times`. A missing label is an error, which with `rows` says where it is.
    """
    title, coded = column.title(name), coded or column.coded(name)
    if (gaps := coded.codes < 0).any():
        where = f" in {rows_where(gaps)}" if rows and gaps.ndim else ""
        raise ValueError(f"{title} {_gap(coded)}{where}; drop or fill such rows")
    values, has_own_order = coded.values, False
    if values.dtype.kind in "OT":
        values, has_own_order = _typed(title, coded)
    if values.dtype.kind not in "USObiuf" + "mM" * times:
        raise NotRealError(f"{title} must hold real numbers or text, not {values.dtype}")
    if values.dtype.kind == "f" and np.isinf(values := values.astype(np.float64)).any():
        raise ValueError(f"{title} contains infinity")
    is_sorted = values.dtype != object and (values[:-1] < values[1:]).all()
    if is_sorted or (coded.ordered and (keep_order or has_own_order)):
        return coded._replace(values=values)
    values, places = np.unique(values, return_inverse=True)
    return Coded(values, places[coded.codes])


def _gap(coded: Coded) -> str:
    if not coded.ordered and coded.values.dtype.kind == "f":
        return "contains NaN (a missing label)"
    if not coded.ordered and any(isinstance(value, str) for value in coded.values):
        return "mixes text labels with missing values"
    return "has a missing entry"


def _typed(title: str, coded: Coded) -> tuple[NDArray[Any], bool]:
    """Objects as numbers, times or text; and whether that text is only their names."""
    items = coded.items()
    kinds = set(map(type, items))
    if all(issubclass(kind, TIMES) for kind in kinds) and items:
        converted = [as_time(item) for item in items]
        if set(map(type, converted)) in ({np.datetime64}, {np.timedelta64}):
            return np.array(converted), False
    elif all(issubclass(kind, NUMBERS) for kind in kinds):
        return _numbers(items, coded.ordered), False
    is_text = {issubclass(kind, str) for kind in kinds}
    if not coded.ordered and any(issubclass(kind, Complex) for kind in kinds):
        if True not in is_text:
            raise NotRealError(f"{title} must hold real numbers or text, not {_types(kinds)}")
        number, text = (next(i for i in items if isinstance(i, kind)) for kind in (Complex, str))
        raise ValueError(
            f"{title} mixes text labels with numbers, such as {shown(text)} and {shown(number)}"
        )
    if kinds == {bytes}:
        return np.array(items), False
    names = [item if isinstance(item, str) else str(item) for item in items]
    padded = max(map(len, names)) <= LONGEST_PADDED
    return np.array(names, str) if padded else objects(names), is_text != {True}


def _types(kinds: set[type]) -> str:
    return " and ".join(sorted(kind.__name__ for kind in kinds))


def _numbers(items: list[Any], ordered: bool) -> NDArray[Any]:
    """Numbers as floats, unless those could round an integer. Ordered integers stay integers."""
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not (ordered and all(isinstance(item, int) for item in items)):
        if all(isinstance(item, float) or abs(item) <= 2**53 for item in items):
            return np.array(items, np.float64)
        items = [
            int(item) if isinstance(item, Decimal) and item == int(item) else item for item in items
        ]
    return values if (values := np.array(items)).dtype.kind in "biu" else objects(items)
