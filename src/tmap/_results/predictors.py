"""The linear predictors of one fit or several, on new rows."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.complex_data import complex_array, is_complex, joined, real_matrix, split
from tmap._input.containers import is_dask
from tmap._input.matrices import as_matrix, converted
from tmap._input.operators import with_true_dtype
from tmap._input.options import thread_count
from tmap._matrix.moments import check_finite
from tmap._runtime.types import Indices


class Coefficients(NamedTuple):
    """Fits to predict from. x's axes are the features, the fits if several, and the classes."""

    n_features: int
    used: Indices
    x: NDArray[Any]  # on those features
    intercepts: NDArray[Any]
    several: bool

    @property
    def per_class(self) -> bool:
        """Whether the family gave each class or target a predictor of its own."""
        return self.intercepts.ndim > self.several

    def predictors(self, A: Any, offset: Any, threads: int | None = None) -> Any:
        threads = thread_count(threads)
        x, used = self.x.reshape(len(self.x), self.intercepts.size), self.used
        A = with_true_dtype(A)
        if doubled := is_complex(A) or is_complex(x):
            A, x = real_matrix(A, threads), split(x)
            used = np.column_stack([2 * used, 2 * used + 1]).ravel()
        matrix = as_matrix(converted("A", A), threads)
        if (n := matrix.n // (1 + doubled)) != self.n_features:
            raise ValueError(f"A has {n} columns, but the model has {self.n_features} features")
        check_finite(matrix)
        z = matrix.take(used).dot_many(checks.as_float64(x.T)).T
        z = joined(z) if doubled else z
        z = z.reshape(len(z), *self.intercepts.shape) + self.intercepts
        return z if offset is None else z + self._by_row(self._checked(offset, len(z)))

    def on_dask(self, A: Any, offset: Any) -> Any:
        """The linear predictors as a lazy Dask array. The offset may be on Dask too."""
        from tmap._input.dask_rows import THREADS, dask_array, map_rows

        z = map_rows(
            partial(self.predictors, offset=None, threads=THREADS), "A", A, self.n_features
        )
        if offset is None:
            return z
        if is_dask(offset):
            return z + self._by_row(dask_array("offset", offset))
        if math.isnan(z.shape[0]) and np.ndim(offset):
            raise ValueError("offset must be a Dask array or a number if A's chunks are unknown")
        return z + self._by_row(self._checked(offset, z.shape[0] if np.ndim(offset) else 1))

    def _checked(self, offset: Any, m: int) -> Any:
        shape = m, *self.intercepts.shape[self.several :]
        if not is_complex(offset):
            return checks.floats("offset", offset, shape, scalar=True)
        values = complex_array("offset", offset)
        return checks.shaped("offset", values, shape) if values.ndim else np.full(shape, values)

    def _by_row(self, offset: Any) -> Any:
        return offset[:, None] if self.several else offset
