"""A Dask array by its blocks of rows. It is imported only for such input."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from tmap._input.containers import Kind, kind_of, unwrapped
from tmap._input.matrices import check_shape, converted, plain_matrix, side_by_side

# The scheduler already runs a task on every core that it was given.
THREADS = 1
SPARSE_BLOCKS = (Kind.SCIPY_SPARSE, Kind.PYDATA_SPARSE, Kind.SHIFTED_SPARSE)


def dask_array(name: str, value: Any) -> Any:
    value = unwrapped(value)
    if not isinstance(value, da.Array):
        hint = "; convert it with to_dask_array()" if hasattr(value, "to_dask_array") else ""
        if hint and getattr(getattr(value, "dtype", None), "ordered", None) is True:
            hint += ", from its cat.codes if the classes are to keep their order"
        raise TypeError(f"{name} is a Dask {type(value).__name__}, not a Dask array{hint}")
    return value


def joined(pieces: list[Any]) -> Any:
    """The blocks of some rows side by side, sparse if any of them is."""
    for piece in pieces:
        if not (isinstance(piece, np.ndarray) or kind_of(piece) in SPARSE_BLOCKS):
            kind = f"{type(piece).__module__}.{type(piece).__name__}"
            raise TypeError(f"A must have pydata sparse, NumPy or SciPy sparse blocks, not {kind}")
    if len(pieces) == 1:
        return converted("A", pieces[0])
    return side_by_side([plain_matrix(piece, THREADS) for piece in pieces])


def map_rows(function: Callable[[Any], Any], name: str, X: Any, n_features: int) -> Any:
    """A lazy array of `function` of each row block. X's width is checked at once if it is known."""
    X = dask_array(name, X)
    if X.ndim != 2:
        check_shape(X.shape)
    width = n_features if math.isnan(X.shape[1]) else X.shape[1]
    empty = function(np.zeros((1, width), X.dtype))[:0]
    return da.blockwise(
        partial(_on_rows, function, empty),
        "ikl"[: empty.ndim],
        X,
        "ij",
        new_axes=dict(zip("kl", empty.shape[1:], strict=False)),
        meta=empty,
        name=f"tmap-rows-{uuid.uuid4().hex}",
        align_arrays=False,
    )


def _on_rows(function: Callable[[Any], Any], empty: Any, pieces: list[Any]) -> Any:
    if not pieces[0].shape[0]:
        return empty
    return function(joined([piece for piece in pieces if piece.shape[1]]))
