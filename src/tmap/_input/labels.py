"""Vectors of labels: the classes of b, strata and groups."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.coding import Coded, is_missing, objects
from tmap._input.columns import Column, column_of, columns_of, native_frame, only_column
from tmap._input.containers import Kind, in_memory, kind_of, unwrapped
from tmap._input.label_types import sorted_labels
from tmap._input.levels import lookalikes, warn_of_lookalikes
from tmap._input.wording import listed
from tmap._records.warn import InputWarning, warn

Encoded = tuple[NDArray[Any], NDArray[Any]]
"""The classes that occur, in order, and each row's position among them."""

FEW_CLASSES, MANY_CLASSES, MOST_CLASSES = 20, 100, 1000


def encode(b: Any, m: int) -> Encoded:
    """The classes of b and each row's code. Ordered categories keep their order; others sort."""
    column = Column(b) if type(b) is np.ndarray else checks.label_column("b", b)
    if isinstance(column.data, np.ndarray):
        labels = checks.shaped("b", column.data, (m,))
        if labels.dtype.kind in "biuf":  # two classes need no sort
            low, high = labels.min(), labels.max()
            is_high = labels == high
            if -np.inf < low < high < np.inf and (is_high | (labels == low)).all():
                dtype = np.float64 if labels.dtype.kind == "f" else labels.dtype
                return np.array([low, high], dtype), is_high.view(np.uint8)
    classes, codes, _ = sorted_labels("b", column, keep_order=True)
    return classes, checks.shaped("b", codes, (m,))


def encode_ordered(b: Any) -> Encoded | None:
    """As `encode` if b holds ordered categories, and otherwise None."""
    column = only_column(in_memory(b))
    if column is None or (categories := column.categories("b")) is None or not categories.ordered:
        return None
    return encode(b, len(categories.codes))


def check_classes(b: Any, classes: NDArray[Any], m: int) -> None:
    """Warn or raise if b seems continuous, for a model that has coefficients for each class."""
    warn_of_lookalikes("b", classes.tolist())
    if (count := len(classes)) <= FEW_CLASSES or classes.dtype.kind not in "iuf":
        return
    fractions = classes.dtype.kind == "f" and bool((classes % 1).any())
    if 2 * count <= m and not (fractions and count > MANY_CLASSES):
        return
    if (column := only_column(unwrapped(b))) and column.categories("b") is not None:
        return
    message = (
        f"b holds {count} distinct numbers in {m} rows, so it seems continuous, but each would be "
        "a class. Use a regression such as lasso; or, if they are classes, pass them as text or "
        "as a categorical type"
    )
    if 10 * count > m if fractions else count > MOST_CLASSES:
        raise ValueError(message)
    if not np.array_equal(classes, np.arange(count)):  # which are the codes of some classes
        warn(message, InputWarning)


def why_not_binary(classes: NDArray[Any]) -> str:
    """The error for a logistic model's b that has more than two."""
    if classes.dtype.kind == "f" and classes.min() >= 0 and classes.max() <= 1:
        return "b holds proportions; logistic needs two labels, so use binomial"
    labels, remedy = classes.tolist(), "use multinomial"
    if found := lookalikes(labels):
        remedy = f"correct those that {found}"
    elif classes.dtype.kind in "iuf" and len(labels) > FEW_CLASSES:
        remedy = "use multinomial, or a regression such as lasso if b is continuous"
    return f"b holds {len(labels)} classes ({listed(labels)}); logistic needs two, so {remedy}"


def encode_vector(name: str, value: Any, m: int) -> Coded:
    """Sorted labels of any type, from one column."""
    return _encoded(name, checks.label_column(name, value), m)


def _encoded(name: str, column: Column, m: int, coded: Coded | None = None) -> Coded:
    labels = sorted_labels(name, column, coded, times=True)
    return labels._replace(codes=checks.shaped(name, labels.codes, (m,)))


def encode_labels(name: str, value: Any, m: int) -> Coded:
    """Sorted labels, from one column or several. Those of several are tuples."""
    return _combined([_encoded(name, column, m) for column in _columns(name, value, m)], m)


def _combined(parts: list[Coded], m: int) -> Coded:
    if len(parts) == 1:
        return parts[0]
    codes = np.zeros(m, np.int64)
    for part in parts:
        _, rows, codes = np.unique(
            codes * len(part.values) + part.codes, return_index=True, return_inverse=True
        )
    entries = [objects(part.items())[part.codes[rows]] for part in parts]
    return Coded(objects(list(zip(*entries, strict=True))), codes)


def row_labels(name: str, value: Any, m: int) -> Coded:
    """As `encode_labels`, with a warning of labels that seem to be one label spelt in two ways."""
    return _screened(name, encode_labels(name, value, m))


def _screened(name: str, labels: Coded) -> Coded:
    if labels.values.dtype.kind in "UO":
        items = labels.items()
        for own in zip(*items, strict=True) if isinstance(items[0], tuple) else [items]:
            warn_of_lookalikes(name, dict.fromkeys(own))
    return labels


def group_labels(groups: Any, m: int) -> NDArray[Any]:
    """Each row's group, for a splitter. Objects such as dates are kept, if they can be sorted."""
    column, *others = _columns("groups", groups, m)
    own = column.coded("groups")
    parts = [_encoded("groups", column, m, own), *(_encoded("groups", c, m) for c in others)]
    labels = _screened("groups", _combined(parts, m))
    if not others and own.values.dtype == object:
        with suppress(TypeError):
            if not isinstance(min(own.values), str):
                return own.decoded().ravel()
    return labels.decoded()


def _columns(name: str, value: Any, m: int) -> list[Column]:
    value = in_memory(value)
    if kind_of(value) is Kind.COLUMN and (fields := column_of(value).fields()) is not None:
        value = fields
    if kind_of(value) is Kind.FRAME and value.shape[1] > 1:
        return columns_of(native_frame(value))
    if isinstance(value, (list, tuple)) and value:
        if len(value) != m and all(np.shape(item) == (m,) for item in value[:2]):
            return [checks.label_column(name, item) for item in value]
        if isinstance(value[0], (list, tuple)):
            return _unzipped(name, value)
    column = checks.label_column(name, value)
    if not isinstance(data := column.data, np.ndarray):
        return [column]
    if data.dtype.names:
        return [Column(data[field], field) for field in data.dtype.names]
    if data.ndim == 2 and len(data) == m and data.size:
        return [Column(own, column.name) for own in data.T]
    if data.shape == (m,) and m and isinstance(data[0], tuple):
        return _unzipped(name, data.tolist())
    return [column]


def _unzipped(name: str, rows: Any) -> list[Column]:
    width = len(rows[0])
    for place, row in enumerate(rows):
        if not (isinstance(row, (list, tuple)) and len(row) == width > 0):
            fault = "a missing entry" if is_missing(row) else "entries of different lengths"
            raise ValueError(f"{name} has {fault}: see row {place}")
    return [checks.label_column(name, own) for own in zip(*rows, strict=True)]
