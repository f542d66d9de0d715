from typing import Any

from numpy.typing import NDArray

from tmap._core import Hessian
from tmap._sparse import Sparse
from tmap._tiled import Tiled
from tmap._types import Indices, Vector

class Packer:
    nbytes: int
    def __init__(self, source: Sparse, columns: Indices, height: int) -> None: ...
    def pack(self) -> Packed: ...

class Packed(Tiled):
    table: NDArray[Any]
    facts: Vector
    roundable: bool
    def joined(self, other: Packed) -> Packed: ...

class RoundedHessian(Hessian):
    variation: Vector
    means: Vector
    def __init__(
        self, matrix: Packed, shifts: Vector | float, w: Vector, centred: bool
    ) -> None: ...
    def rows(self, chosen: Indices, others: Indices) -> Vector: ...
