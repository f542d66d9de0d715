from typing import Any

from numpy.typing import NDArray

from tmap._matrix.dense_base import Dense
from tmap._matrix.dense_columns import DenseColumns
from tmap._matrix.matrix import Tally
from tmap._runtime.types import Indices

class DenseRows(Dense):
    def __init__(
        self,
        array: NDArray[Any],
        threads: int,
        columns: Indices | None = None,
        tally: Tally | None = None,
    ) -> None: ...
    def transposed(self) -> DenseColumns: ...
