"""One block's rows of every input, as they reach a worker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tmap._input import checks
from tmap._input.dask_rows import THREADS, joined
from tmap._input.matrices import as_matrix, plain_matrix
from tmap._matrix.dense import in_place
from tmap._matrix.matrix import Matrix
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Indices


class InputLayout(NamedTuple):
    """A block's values are its pieces of A, if A is read, and then the `named` ones."""

    widths: list[int]
    named: list[str]
    constants: dict[str, float]


class BlockInputs:
    """One block's rows of A, b, the weights and the offset. The tasks of a round share it."""

    def __init__(self, layout: InputLayout, height: int, values: list[Any]) -> None:
        self.height, self._widths = height, layout.widths
        self._pieces = values[: len(values) - len(layout.named)]
        self.by_row: dict[str, Any] = layout.constants | dict(
            zip(layout.named, values[len(self._pieces) :], strict=True)
        )
        self._codes: Indices | None = None

    @remembered
    def _stored(self) -> Any:
        for piece, width in zip(self._pieces, self._widths, strict=True):
            if np.shape(piece) != (shape := (self.height, width)):
                raise ValueError(
                    f"A has a block of shape {np.shape(piece)} where its chunks say {shape}"
                )
        return joined(self._pieces)

    @property
    def is_dense(self) -> bool:
        return isinstance(self._stored, np.ndarray)

    @remembered
    def matrix(self) -> Matrix:
        """The block of A. A dense one is never compressed, as the copy would serve one round."""
        if self.is_dense:
            return in_place(plain_matrix(self._stored, THREADS), THREADS)
        return as_matrix(self._stored, THREADS)

    def labels(self) -> Any:
        return checks.labels(self.by_row["b"], self.height)

    def codes(self, classes: Any) -> Indices:
        """Each row's position among the classes of all of b."""
        if self._codes is None:
            order = np.argsort(classes)
            self._codes = order[np.searchsorted(classes[order], self.labels())]
        return self._codes


def run_all(
    tasks: Sequence[Callable[[BlockInputs], Any]],
    layout: InputLayout,
    height: int,
    values: list[Any],
) -> tuple[Any, ...]:
    inputs = BlockInputs(layout, height, values)
    return tuple(task(inputs) for task in tasks)
