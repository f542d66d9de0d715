"""Decides what kind of container an argument is. No optional library is imported to do so."""

from __future__ import annotations

import enum
import functools
from typing import Any

import numpy as np


class Kind(enum.Enum):
    ARRAY = enum.auto()  # whatever is left to np.asarray
    SCIPY_SPARSE = enum.auto()
    PYDATA_SPARSE = enum.auto()
    SHIFTED_SPARSE = enum.auto()
    FRAME = enum.auto()
    COLUMN = enum.auto()
    XARRAY = enum.auto()  # in memory; on Dask it is DASK
    OPERATOR = enum.auto()
    DASK = enum.auto()


# By package and name, since the libraries move their classes between modules.
BASE_CLASSES = {
    ("scipy", "sparray"): Kind.SCIPY_SPARSE,
    ("scipy", "spmatrix"): Kind.SCIPY_SPARSE,
    ("sparse", "SparseArray"): Kind.PYDATA_SPARSE,
    ("tmap", "ShiftedSparse"): Kind.SHIFTED_SPARSE,
    ("pandas", "DataFrame"): Kind.FRAME,
    ("pandas", "Series"): Kind.COLUMN,
    ("pandas", "Index"): Kind.COLUMN,
    ("pandas", "ExtensionArray"): Kind.COLUMN,
    ("polars", "DataFrame"): Kind.FRAME,
    ("polars", "Series"): Kind.COLUMN,
    ("pyarrow", "Table"): Kind.FRAME,
    ("pyarrow", "RecordBatch"): Kind.FRAME,
    ("pyarrow", "Array"): Kind.COLUMN,
    ("pyarrow", "ChunkedArray"): Kind.COLUMN,
    ("narwhals", "DataFrame"): Kind.FRAME,
    ("narwhals", "Series"): Kind.COLUMN,
    ("xarray", "DataArray"): Kind.XARRAY,
    ("xarray", "Variable"): Kind.XARRAY,
}
# Looking a member up on an Enum is slow enough to show in a tiny solve.
ARRAY, SCIPY_SPARSE, OPERATOR, DASK = Kind.ARRAY, Kind.SCIPY_SPARSE, Kind.OPERATOR, Kind.DASK
FRAME = Kind.FRAME


@functools.lru_cache(maxsize=128)
def _known_base(cls: type) -> tuple[str, Kind | None]:
    for base in cls.__mro__:
        package = str(base.__module__).partition(".")[0]
        if kind := BASE_CLASSES.get((package, base.__name__)):
            return package, kind
    return "", None


def kind_of(value: Any) -> Kind:
    cls: type = type(value)
    if cls is np.ndarray:
        return ARRAY
    package, kind = _known_base(cls)
    if kind is not None and package != "xarray":
        return kind
    # Every xarray has this method, which gives None for data in memory.
    if hasattr(cls, "__dask_graph__") and value.__dask_graph__() is not None:
        return DASK
    return kind or (OPERATOR if hasattr(value, "matvec") and hasattr(value, "rmatvec") else ARRAY)


def library_of(value: Any) -> str:
    """The package that a frame, a column or an xarray belongs to."""
    cls: type = type(value)
    return _known_base(cls)[0]


def is_sparse(value: Any) -> bool:
    """Whether it is a SciPy sparse array or matrix."""
    return kind_of(value) is SCIPY_SPARSE


def is_frame(value: Any) -> bool:
    return kind_of(value) is FRAME


def is_operator(value: Any) -> bool:
    return kind_of(value) is OPERATOR


def is_dask(value: Any) -> bool:
    return kind_of(value) is DASK


def refuse_dask(function: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if is_dask(value):
            raise TypeError(f"{function} does not accept Dask input; compute {name} first")


def unwrapped(value: Any) -> Any:
    """What narwhals wraps, or what an xarray holds, which may be sparse, categorical or on Dask.

    Others pass through.
    """
    if (library := library_of(value)) == "narwhals":
        native = value.to_native()
        return native if library_of(native) else value.to_arrow()
    if library != "xarray":
        return value
    data = value.data
    # Older versions leave their own wrapper on a pandas array.
    return data.array if type(data).__name__ == "PandasExtensionArray" else data


def in_memory(value: Any) -> Any:
    """The value `unwrapped`, and computed if it is on Dask."""
    value = unwrapped(value)
    return value.compute() if is_dask(value) else value
