"""Input checks. Each returns a clean value or raises an error naming the argument.

None changes its input, and an array is copied only if it cannot be read as it is.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.coding import is_missing, objects
from tmap._input.columns import Column, columns_of, native_frame, only_column
from tmap._input.containers import Kind, in_memory, is_frame, kind_of
from tmap._input.frames import frame_numbers
from tmap._input.label_types import LONGEST_PADDED, sorted_labels
from tmap._input.reals import real_values
from tmap._input.spelling import suggestion
from tmap._input.wording import rows_where
from tmap._runtime.types import Vector


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    """A scalar that is not negative."""
    if type(value) is float and 0 <= value < math.inf:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not float(value) >= 0 or (value == math.inf and not infinite):
        finite = "" if infinite else "finite and "
        raise ValueError(f"{name} must be {finite}non-negative, not {value}")
    return float(value)


def integer(name: str, value: Any, least: int) -> int:
    if not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not (isinstance(value, (bool, np.bool_, numbers.Integral)) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not (isinstance(value, str) and value in allowed):
        listed, hint = ", ".join(map(repr, allowed)), suggestion(value, allowed)
        raise ValueError(f"{name} must be one of {listed}, not {value!r}{hint}")
    return value


def array(name: str, value: Any) -> NDArray[Any]:
    """A plain array of any type, with nothing masked."""
    if type(value) is np.ndarray:
        return value
    value = in_memory(value)
    kind = kind_of(value)
    if kind is Kind.SCIPY_SPARSE:
        return value.toarray()
    if kind is Kind.PYDATA_SPARSE:
        return value.todense()
    if type(value).__name__ == "LazyFrame":
        raise TypeError(f"{name} is a LazyFrame; collect it first")
    if column := only_column(value):
        return column.values(name)[:, None] if kind is Kind.FRAME else column.values(name)
    if isinstance(value, Mapping):
        raise TypeError(
            f"{name} must be an array. Keywords that go by feature may be dicts, but only if A is "
            "a table"
        )
    value = native_frame(value) if kind is Kind.FRAME else value
    pieces = value if isinstance(value, (list, tuple)) else [value]
    if any(isinstance(piece, np.ma.MaskedArray) and np.ma.is_masked(piece) for piece in pieces):
        raise ValueError(f"{name} has masked entries; fill them or remove them")
    if pieces is value and any(type(p) is str and len(p) > LONGEST_PADDED for p in pieces):
        return objects(pieces)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def real_array(name: str, value: Any) -> NDArray[Any]:
    """An array of booleans, integers or floats."""
    if type(value) is not np.ndarray:
        value = in_memory(value)
        if kind_of(value) in (Kind.FRAME, Kind.COLUMN):
            value = frame_numbers(name, value)
        value = array(name, value)
    elif value.dtype.kind == "f":
        return value
    return real_values(name, value)


def finite_array(name: str, value: Any) -> NDArray[Any]:
    """A `real_array` with no NaN or infinity."""
    if np.count_nonzero(np.isfinite(values := real_array(name, value))) < values.size:
        _refuse_gaps(name, value, values)
    return values


def as_float64(values: NDArray[Any]) -> Vector:
    clean = np.ascontiguousarray(values, np.float64)
    return clean if clean.flags.aligned else clean.copy()


def shaped(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """`values` in this shape; a column stands for a vector."""
    if values.shape not in (shape, (*shape, 1)):
        raise ValueError(f"{name} must have shape {shape}, not {values.shape}")
    return values.reshape(shape)


def floats(
    name: str,
    value: Any,
    shape: tuple[int, ...],
    *,
    scalar: bool = False,
    infinite: bool = False,
    negative: bool = True,
) -> Vector:
    """A float64 array of this shape. The flags say what else is allowed."""
    values = real_array(name, value)
    if scalar and values.ndim == 0:
        values = np.broadcast_to(values, shape)
    clean = as_float64(shaped(name, values, shape))
    if np.isnan(clean).any() if infinite else not np.isfinite(clean).all():
        _refuse_gaps(name, value, clean)
    if not negative and (clean < 0).any():
        raise ValueError(f"{name} must not be negative")
    return clean


def _refuse_gaps(name: str, value: Any, values: NDArray[Any]) -> None:
    """Raise the error for NaN or infinity. For a column or a frame it names the column and row."""
    bad = np.isnan(values) if np.isnan(values).any() else np.isinf(values)
    columns = columns_of(native_frame(value)) if is_frame(value) else [only_column(value)]
    if values.ndim and values.size == len(values) * len(columns):
        for column, own in zip(columns, bad.reshape(len(bad), -1).T, strict=True):
            if column and own.any():
                kind = "NaN" if np.isnan(values).any() else "infinity"
                raise ValueError(f"{column.title(name)} contains {kind} in {rows_where(own)}")
    finite(name, values)


def finite(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains {'NaN' if np.isnan(values).any() else 'infinity'}")
    return values


def row_weights(value: Any, m: int) -> Vector:
    if value is None:
        return np.ones(m)
    weights = floats("sample_weight", value, (m,), scalar=True, negative=False)
    if not weights.any():
        raise ValueError("sample_weight is zero for every row")
    return weights


def label_column(name: str, value: Any) -> Column:
    """Labels, kept exact. NumPy would turn a list's gaps into text, and round its integers."""
    value = in_memory(value)
    if column := only_column(value):
        is_plain = column.categories(name) is None
        return Column(column.exact(name), column.name) if is_plain else column
    if isinstance(value, (list, tuple)):
        kinds = set(map(type, value))
        if any(issubclass(kind, str) for kind in kinds):
            if len(kinds) > 1:
                value = [item if is_missing(item) else str(item) for item in value]
            return Column(objects(value))
        if (values := array(name, value)).dtype.kind == "f" and (abs(values) >= 2**53).any():
            return Column(np.array(value, object))
        return Column(values)
    return Column(array(name, value))


def numbers_or_text(name: str, value: Any, rows: bool = True) -> NDArray[Any]:
    """An array of numbers or of text. With `rows`, an error says where a label is missing."""
    if is_frame(value) and only_column(value) is None:
        return real_array(name, value)
    column = label_column(name, value)
    if isinstance(column.data, np.ndarray) and column.data.dtype.kind in "USbiuf":
        return column.data
    return sorted_labels(name, column, rows=rows).decoded()


def labels(value: Any, m: int) -> NDArray[Any]:
    """Class labels of some rows, such as a block's: numbers or text, none missing."""
    values = shaped("b", numbers_or_text("b", value, rows=False), (m,))
    return floats("b", values, (m,)) if values.dtype.kind == "f" else values


def stored_dtype(dtype: np.dtype[Any]) -> type:
    """The narrower float type, if it holds every value exactly."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64
