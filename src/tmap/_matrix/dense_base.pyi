from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._matrix.row_blocks import RowBlockMatrix
from tmap._runtime.types import Indices, Vector

DTYPES: tuple[np.dtype[Any], ...]

class Dense(RowBlockMatrix):
    itemsize: int
    by_column: bool
    @property
    def array(self) -> NDArray[Any]: ...
    def in_bytes(self) -> NDArray[Any] | None: ...
    def differences(
        self, shifts: Vector, limit: float
    ) -> tuple[Indices, NDArray[Any], Vector] | None: ...
