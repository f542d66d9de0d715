from typing import Any

from numpy.typing import NDArray

from tmap._matrix.row_blocks import RowBlockMatrix
from tmap._runtime.types import Indices, Vector

class Packed(RowBlockMatrix):
    table: NDArray[Any]
    counts: Indices
    facts: Vector
    roundable: bool
    def joined(self, other: Packed) -> Packed: ...
