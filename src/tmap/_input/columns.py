"""One view of the columns of pandas, polars and Arrow. A library is imported once it is met."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._input.arrow_dictionaries import dictionary_categories
from tmap._input.coding import Coded, checked_codes, distinct, objects
from tmap._input.containers import Kind, kind_of, library_of, unwrapped
from tmap._input.reals import NotRealError, real_values

UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class Entries(NamedTuple):
    """A sparse column's stored entries. The rows ascend, and all others hold `fill`."""

    rows: NDArray[Any]
    values: NDArray[Any]
    fill: Any
    counts: NDArray[Any] | None = None  # if these are of several columns, one after another


class Column:
    """A table's column; `data` is the library's own vector. This base class suits any array."""

    def __init__(self, data: Any, name: Any = None) -> None:
        self.data, self.name = data, name

    @staticmethod
    def split(frame: Any) -> Iterable[Column]:
        raise NotImplementedError

    @staticmethod
    def as_block(frame: Any) -> NDArray[Any] | None:
        """The frame as one array, if its library converts it exactly and perhaps with no copy."""
        return None

    @staticmethod
    def names(frame: Any) -> Iterable[Any]:
        return frame.columns

    @classmethod
    def stored_index(cls, frame: Any) -> set[str]:
        """The names of the columns in which pandas, by way of Arrow, has left its index."""
        return {name for name in cls.names(frame) if "__" in name and UNNAMED_INDEX.fullmatch(name)}

    @staticmethod
    def without(frame: Any, names: Collection[str]) -> Any:
        return frame.drop(list(names))

    def title(self, argument: str) -> str:
        return argument if self.name is None else f"column {self.name!r} of {argument}"

    def narrow_type(self) -> str:
        """NumPy's name for the column's type, which matters only if float32 can hold it."""
        return str(self.data.dtype)

    def values(self, argument: str) -> NDArray[Any]:
        """The column as an array of any type. A missing entry is NaN, or an object not a number."""
        return np.asarray(self.data)

    def numbers(self, argument: str, parse_text: bool) -> NDArray[Any]:
        return real_values(self.title(argument), self.values(argument))

    def entries(self) -> Entries | None:
        return None

    def exact(self, argument: str) -> NDArray[Any]:
        """Like `values`, but integers beside a gap stay integers."""
        return self.values(argument)

    def categories(self, argument: str) -> Coded | None:
        """A categorical column's codes and categories, some of which may not occur; or None."""
        return None

    def coded(self, argument: str) -> Coded:
        """The values that occur, and each row's code."""
        if (categories := self.categories(argument)) is not None:
            return categories.only(categories.counts() > 0)
        values = self.exact(argument)
        try:
            return distinct(values)
        except TypeError as error:
            raise NotRealError(f"{self.title(argument)} must hold labels: {error}") from None

    def is_factor(self) -> bool:
        """Whether it holds text or categories. Ordered numbers count as numbers."""
        return False

    def is_text(self) -> bool:
        """Whether it holds text that has no categorical type."""
        return False

    def series(self) -> Any:
        """Text, in a form that narwhals reads quickly."""
        return self.data

    def fields(self) -> Any:
        """The frame that a column of records stands for, or None."""
        return None


class PandasColumn(Column):
    @staticmethod
    def split(frame: Any) -> Iterable[Column]:
        return (_from_pandas(series, name) for name, series in frame.items())

    @staticmethod
    def as_block(frame: Any) -> NDArray[Any] | None:
        types = frame.dtypes.tolist()
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in types):
            return None
        # Left to itself, pandas would box every entry of a frame that mixes bool with numbers.
        common = np.result_type(bool, *set(types))
        return frame.to_numpy(common if np.can_cast(common, np.float32) else np.float64)

    @classmethod
    def stored_index(cls, frame: Any) -> set[str]:
        return set()  # pandas has made it an index again

    def narrow_type(self) -> str:
        return str(self.data.sp_values.dtype if self._is_sparse else self.data.dtype)

    def values(self, argument: str) -> NDArray[Any]:
        self.categories(argument)  # pandas trusts their codes
        nullable = getattr(self.data.dtype, "numpy_dtype", None)
        if nullable is None or nullable.kind not in "biuf":
            return np.asarray(self.data)
        if self.data.isna().any():
            return self.data.to_numpy(np.float64, na_value=np.nan)
        return self.data.to_numpy(nullable)

    def numbers(self, argument: str, parse_text: bool) -> NDArray[Any]:
        from pandas.api.types import is_string_dtype

        parse_text = parse_text and is_string_dtype(self.data.dtype)
        return real_values(self.title(argument), self.values(argument), parse_text)

    @property
    def _is_sparse(self) -> bool:
        return hasattr(self.data, "sp_index")

    def entries(self) -> Entries | None:
        if not self._is_sparse:
            return None
        rows = self.data.sp_index.to_int_index().indices
        return Entries(rows, self.data.sp_values, self.data.fill_value)

    def exact(self, argument: str) -> NDArray[Any]:
        has_gaps = hasattr(self.data.dtype, "numpy_dtype") and self.data.isna().any()
        return self.data.to_numpy(object) if has_gaps else self.values(argument)

    def categories(self, argument: str) -> Coded | None:
        if (categories := getattr(self.data, "categories", None)) is None:
            return None
        codes = checked_codes(self.title(argument), self.data.codes, len(categories))
        return Coded(np.asarray(categories), codes, bool(self.data.ordered))

    def is_factor(self) -> bool:
        if (categories := getattr(self.data, "categories", None)) is not None:
            return not (self.data.ordered and categories.dtype.kind in "biuf")
        return self.is_text()

    def is_text(self) -> bool:
        from pandas.api.types import infer_dtype

        return self.data.dtype.kind in "OU" and infer_dtype(self.data) in ("string", "empty")

    def series(self) -> Any:
        import pandas as pd

        return pd.Series(self.data, dtype="category")


class PolarsColumn(Column):
    @staticmethod
    def split(frame: Any) -> Iterable[Column]:
        return map(PolarsColumn, frame.get_columns(), frame.columns)

    @staticmethod
    def as_block(frame: Any) -> NDArray[Any] | None:
        # Given several types, polars would turn dates and times into numbers.
        types = {_polars_type(dtype) for dtype in set(frame.dtypes)}
        return frame.to_numpy() if len(types) == 1 and types <= {*NARROW, "float64"} else None

    def narrow_type(self) -> str:
        return _polars_type(self.data.dtype)

    def values(self, argument: str) -> NDArray[Any]:
        # NumPy's own conversion would pad every row's text to the longest.
        return self.data.to_numpy() if self.is_factor() else super().values(argument)

    def numbers(self, argument: str, parse_text: bool) -> NDArray[Any]:
        dtype = self.data.dtype
        if dtype.is_decimal() or dtype.is_integer():  # NumPy has no decimals, nor 128-bit integers
            return self.data.cast(float).to_numpy()
        return super().numbers(argument, parse_text)

    def exact(self, argument: str) -> NDArray[Any]:
        if self.data.dtype.is_integer() and (self.data.has_nulls() or "128" in self.narrow_type()):
            return objects(self.data.to_list())
        return self.values(argument)

    def categories(self, argument: str) -> Coded | None:
        import polars as pl

        if not isinstance(dtype := self.data.dtype, (pl.Categorical, pl.Enum)):
            return None
        codes = self.data.to_physical().cast(int).fill_null(-1).to_numpy()
        if isinstance(dtype, pl.Enum):
            values = dtype.categories.to_numpy()
            return Coded(values, checked_codes(self.title(argument), codes, len(values)), True)
        # These codes may be shared with other columns, and so have holes.
        found = self.data.unique().drop_nulls()
        places = np.full(codes.max(initial=0) + 2, -1)
        places[found.to_physical().to_numpy()] = np.arange(len(found))
        return Coded(found.cast(pl.String).to_numpy(), places[codes])

    def is_factor(self) -> bool:
        import polars as pl

        return isinstance(self.data.dtype, (pl.String, pl.Categorical, pl.Enum))

    def is_text(self) -> bool:
        import polars as pl

        return isinstance(self.data.dtype, pl.String)

    def fields(self) -> Any:
        import polars as pl

        return self.data.struct.unnest() if isinstance(self.data.dtype, pl.Struct) else None


class ArrowColumn(Column):
    @staticmethod
    def split(frame: Any) -> Iterable[Column]:
        return map(ArrowColumn, frame.columns, frame.schema.names)

    @staticmethod
    def names(frame: Any) -> Iterable[Any]:
        return frame.schema.names

    @classmethod
    def stored_index(cls, frame: Any) -> set[str]:
        recorded = (frame.schema.pandas_metadata or {}).get("index_columns", ())
        named = {name for name in recorded if isinstance(name, str)}  # a range is not stored
        return super().stored_index(frame) | named.intersection(frame.schema.names)

    @staticmethod
    def without(frame: Any, names: Collection[str]) -> Any:
        return frame.select([j for j, name in enumerate(frame.schema.names) if name not in names])

    def narrow_type(self) -> str:
        name = str(self.data.type)
        return {"float": "float32", "halffloat": "float16"}.get(name, name)

    @property
    def _is_dictionary(self) -> bool:
        return hasattr(self.data.type, "index_type")

    def values(self, argument: str) -> NDArray[Any]:
        # Arrow's own conversion of a dictionary would give one of its categories for a null.
        categories = self.categories(argument)
        return np.asarray(self.data) if categories is None else categories.decoded()

    def exact(self, argument: str) -> NDArray[Any]:
        has_gaps = self.data.null_count and "int" in self.narrow_type()
        return objects(self.data.to_pylist()) if has_gaps else self.values(argument)

    def categories(self, argument: str) -> Coded | None:
        if not self._is_dictionary:
            return None
        return dictionary_categories(self.title(argument), self.data)

    def is_factor(self) -> bool:
        if not self._is_dictionary:
            return self.is_text()
        from pyarrow import types

        kind = self.data.type.value_type
        numeric = types.is_boolean, types.is_integer, types.is_floating, types.is_decimal
        return not (self.data.type.ordered and any(test(kind) for test in numeric))

    def is_text(self) -> bool:
        return str(self.data.type) in ARROW_TEXT

    def series(self) -> Any:
        import pyarrow as pa

        data = self.data if hasattr(self.data, "chunks") else pa.chunked_array([self.data])
        # Few of Arrow's functions take views.
        return data.cast(pa.large_string()) if str(data.type) == "string_view" else data


ARROW_TEXT = ("string", "large_string", "string_view")
NARROW = frozenset({"bool", "int8", "uint8", "int16", "uint16", "float16", "float32"})
READERS: dict[str, type[Column]] = {
    "pandas": PandasColumn,
    "polars": PolarsColumn,
    "pyarrow": ArrowColumn,
}


def column_of(vector: Any) -> Column:
    library = library_of(vector := unwrapped(vector))
    if library == "pandas":
        return _from_pandas(vector, getattr(vector, "name", None))
    return READERS[library](vector, getattr(vector, "name", None) or None)


def native_frame(frame: Any, keep: Collection[str] = ()) -> Any:
    """The library's own frame, less columns that store a pandas index and are not in `keep`."""
    reader = READERS[library_of(frame := unwrapped(frame))]
    index = reader.stored_index(frame).difference(keep)
    return reader.without(frame, index) if index else frame


def columns_of(frame: Any) -> list[Column]:
    """The columns of a frame that came from `native_frame`."""
    return list(READERS[library_of(frame)].split(frame))


def names_of(frame: Any) -> tuple[str, ...]:
    """The columns' names as text, for a frame that came from `native_frame`."""
    return tuple(map(str, READERS[library_of(frame)].names(frame)))


def block_of(frame: Any) -> NDArray[Any] | None:
    """A `native_frame` as one array, or None if its library cannot convert it exactly."""
    return READERS[library_of(frame)].as_block(frame)


def only_column(value: Any) -> Column | None:
    """The column that `value` is, or that is all of the frame `value`."""
    kind = kind_of(value)
    if kind is Kind.FRAME and (frame := native_frame(value)).shape[1] == 1:
        return columns_of(frame)[0]
    return column_of(value) if kind is Kind.COLUMN else None


def _from_pandas(vector: Any, name: Any) -> Column:
    if isinstance(vector.dtype, np.dtype):
        return PandasColumn(np.asarray(vector), name)
    data = getattr(vector, "array", vector)
    if hasattr(data.dtype, "pyarrow_dtype") and data.dtype.kind != "U":
        return ArrowColumn(data.__arrow_array__(), name)
    return PandasColumn(data, name)


def _polars_type(dtype: Any) -> str:
    return str(dtype).lower().replace("boolean", "bool")
