from typing import Any

from numpy.typing import NDArray

from tmap._matrix import Matrix, Tally
from tmap._runtime import Clock
from tmap._types import Indices, Vector

class Dense(Matrix):
    itemsize: int
    by_column: bool
    def tdot_and_moments(self, u: Vector) -> Vector: ...
    def differences(
        self, shifts: Vector, limit: float
    ) -> tuple[Indices, NDArray[Any], Vector] | None: ...
    def gram(
        self, w: Vector, centre: Vector, start: int, precise: bool, clock: Clock
    ) -> Vector: ...

class DenseColumns(Dense):
    @staticmethod
    def of(array: NDArray[Any], threads: int, tally: Tally | None = None) -> DenseColumns: ...
    def joined(self, other: DenseColumns) -> DenseColumns: ...

class DenseRows(Dense):
    def __init__(
        self,
        array: NDArray[Any],
        threads: int,
        columns: Indices | None = None,
        tally: Tally | None = None,
    ) -> None: ...
    def transposed(self) -> DenseColumns: ...
