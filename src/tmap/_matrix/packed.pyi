from typing import Any

from numpy.typing import NDArray

from tmap._matrix.tiled import Tiled
from tmap._runtime.types import Vector

class Packed(Tiled):
    table: NDArray[Any]
    facts: Vector
    roundable: bool
    def joined(self, other: Packed) -> Packed: ...
