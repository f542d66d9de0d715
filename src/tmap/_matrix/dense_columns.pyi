from typing import Any

from numpy.typing import NDArray

from tmap._matrix.dense_base import Dense
from tmap._matrix.matrix import Tally

class DenseColumns(Dense):
    @staticmethod
    def of(array: NDArray[Any], threads: int, tally: Tally | None = None) -> DenseColumns: ...
    def joined(self, other: DenseColumns) -> DenseColumns: ...
