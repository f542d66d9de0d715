"""One view of the columns of pandas, polars and Arrow. A library is imported once it is met."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._input.containers import Kind, kind_of, library_of
from tmap._input.reals import real_values


class Entries(NamedTuple):
    """Of a sparse column. The rows ascend, and all others hold `fill`."""

    rows: NDArray[Any]
    values: NDArray[Any]
    fill: Any
    counts: NDArray[Any] | None = None  # if these are of several columns, one after another


class Categories(NamedTuple):
    """Of an ordered categorical column. A missing entry has the code -1."""

    ordered: NDArray[Any]
    codes: NDArray[Any]


class Column:
    """`data` is the library's own vector. What `Column` itself does suits any array."""

    def __init__(self, data: Any, name: Any = None) -> None:
        self.data, self.name = data, name

    @staticmethod
    def split(frame: Any) -> Iterable[Column]:
        raise NotImplementedError

    @staticmethod
    def as_block(frame: Any) -> NDArray[Any] | None:
        """The whole frame, if its library converts it exactly and perhaps without a copy."""
        return None

    @staticmethod
    def names(frame: Any) -> Iterable[Any]:
        return frame.columns

    def title(self, argument: str) -> str:
        return argument if self.name is None else f"column {self.name!r} of {argument}"

    def narrow_type(self) -> str:
        """NumPy's name for the column's type, which matters only if float32 can hold it."""
        return str(self.data.dtype)

    def values(self) -> NDArray[Any]:
        """Of any type. A missing entry is NaN or an object that is no number."""
        return np.asarray(self.data)

    def numbers(self, argument: str, parse_text: bool) -> NDArray[Any]:
        return real_values(self.title(argument), self.values())

    def entries(self) -> Entries | None:
        return None

    def categories(self) -> Categories | None:
        return None

    def is_factor(self) -> bool:
        """Whether it holds text or categories. Ordered numbers count as numbers."""
        return False

    def series(self) -> Any:
        """A factor, in a form that narwhals reads quickly."""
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

    def narrow_type(self) -> str:
        return str(self.data.sp_values.dtype if self._is_sparse else self.data.dtype)

    def values(self) -> NDArray[Any]:
        nullable = getattr(self.data.dtype, "numpy_dtype", None)
        if nullable is None or nullable.kind not in "biuf":
            return np.asarray(self.data)
        if self.data.isna().any():
            return self.data.to_numpy(np.float64, na_value=np.nan)
        return self.data.to_numpy(nullable)

    def numbers(self, argument: str, parse_text: bool) -> NDArray[Any]:
        from pandas.api.types import is_string_dtype

        parse_text = parse_text and is_string_dtype(self.data.dtype)
        return real_values(self.title(argument), self.values(), parse_text)

    @property
    def _is_sparse(self) -> bool:
        return hasattr(self.data, "sp_index")

    def entries(self) -> Entries | None:
        if not self._is_sparse:
            return None
        rows = self.data.sp_index.to_int_index().indices
        return Entries(rows, self.data.sp_values, self.data.fill_value)

    def categories(self) -> Categories | None:
        if not getattr(self.data.dtype, "ordered", False):
            return None
        return Categories(np.asarray(self.data.categories), self.data.codes)

    def is_factor(self) -> bool:
        from pandas.api.types import infer_dtype

        if (categories := getattr(self.data, "categories", None)) is not None:
            return not (self.data.ordered and categories.dtype.kind in "biuf")
        return self.data.dtype.kind in "OU" and infer_dtype(self.data) in ("string", "empty")

    def series(self) -> Any:
        import pandas as pd

        return pd.Series(self.data, dtype="category")


class PolarsColumn(Column):
    @staticmethod
    def split(frame: Any) -> Iterable[Column]:
        return map(column_of, frame.get_columns())

    @staticmethod
    def as_block(frame: Any) -> NDArray[Any] | None:
        # Given several types, polars would turn dates and times into numbers.
        types = {_polars_type(dtype) for dtype in set(frame.dtypes)}
        return frame.to_numpy() if len(types) == 1 and types <= {*NARROW, "float64"} else None

    def narrow_type(self) -> str:
        return _polars_type(self.data.dtype)

    def numbers(self, argument: str, parse_text: bool) -> NDArray[Any]:
        dtype = self.data.dtype
        if dtype.is_decimal() or dtype.is_integer():  # NumPy has no decimals, nor 128-bit integers
            return self.data.cast(float).to_numpy()
        return super().numbers(argument, parse_text)

    def categories(self) -> Categories | None:
        import polars as pl

        if not isinstance(self.data.dtype, pl.Enum):
            return None
        codes = self.data.to_physical().cast(int).fill_null(-1)
        return Categories(self.data.dtype.categories.to_numpy(), codes.to_numpy())

    def is_factor(self) -> bool:
        import polars as pl

        return isinstance(self.data.dtype, (pl.String, pl.Categorical, pl.Enum))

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

    def narrow_type(self) -> str:
        name = str(self.data.type)
        return {"float": "float32", "halffloat": "float16"}.get(name, name)

    @property
    def _is_dictionary(self) -> bool:
        return hasattr(self.data.type, "index_type")

    def values(self) -> NDArray[Any]:
        # A chunked dictionary would give one of its categories in place of a null.
        plain = self.data.cast(self.data.type.value_type) if self._is_dictionary else self.data
        return np.asarray(plain)

    def categories(self) -> Categories | None:
        if not (self._is_dictionary and self.data.type.ordered):
            return None
        chunks = getattr(self.data, "chunks", [self.data])
        orders = [chunk.dictionary.drop_null().to_pylist() for chunk in chunks]
        longest: list[Any] = max(orders, key=len, default=[])
        ordered = list(dict.fromkeys([*longest, *(item for order in orders for item in order)]))
        ranks = {category: rank for rank, category in enumerate(ordered)}
        if any(order != sorted(order, key=ranks.__getitem__) for order in orders):
            raise ValueError("the chunks of an ordered Arrow dictionary disagree on its order")
        codes = [np.zeros(0, np.intp)]
        for chunk in chunks:
            table = np.array([ranks.get(item, -1) for item in chunk.dictionary.to_pylist()] + [-1])
            codes.append(table[np.asarray(chunk.indices.cast("int64").fill_null(-1))])
        return Categories(np.fromiter(ordered, object), np.concatenate(codes))

    def is_factor(self) -> bool:
        kind = self.data.type
        if self._is_dictionary:
            return not kind.ordered or str(kind.value_type) in ARROW_TEXT
        return str(kind) in ARROW_TEXT

    def series(self) -> Any:
        import pyarrow as pa

        data = self.data if hasattr(self.data, "chunks") else pa.chunked_array([self.data])
        kind = data.type.value_type if self._is_dictionary else data.type
        if str(kind) == "string_view":  # which few of Arrow's functions take
            plain = pa.large_string()
            data = data.cast(pa.dictionary(pa.int32(), plain) if self._is_dictionary else plain)
        return data


ARROW_TEXT = ("string", "large_string", "string_view")
NARROW = frozenset({"bool", "int8", "uint8", "int16", "uint16", "float16", "float32"})
READERS: dict[str, type[Column]] = {
    "pandas": PandasColumn,
    "polars": PolarsColumn,
    "pyarrow": ArrowColumn,
}


def column_of(vector: Any) -> Column:
    library = library_of(vector)
    if library == "pandas":
        return _from_pandas(vector, getattr(vector, "name", None))
    return READERS[library](vector, getattr(vector, "name", None) or None)


def columns_of(frame: Any) -> list[Column]:
    return list(READERS[library_of(frame)].split(frame))


def names_of(frame: Any) -> tuple[str, ...]:
    return tuple(map(str, READERS[library_of(frame)].names(frame)))


def block_of(frame: Any) -> NDArray[Any] | None:
    return READERS[library_of(frame)].as_block(frame)


def only_column(value: Any) -> Column | None:
    """The column that `value` is, or that is all of the frame `value`."""
    kind = kind_of(value)
    if kind is Kind.FRAME and value.shape[1] == 1:
        return columns_of(value)[0]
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
