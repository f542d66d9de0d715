from typing import Any

from numpy.typing import NDArray

from tmap._matrix.tiled import Tiled
from tmap._runtime.types import Indices, Vector

class Packed(Tiled):
    table: NDArray[Any]
    counts: Indices
    facts: Vector
    roundable: bool
    def joined(self, other: Packed) -> Packed: ...
