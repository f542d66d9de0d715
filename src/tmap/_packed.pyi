from typing import Any

from numpy.typing import NDArray

from tmap._tiled import Tiled
from tmap._types import Vector

class Packed(Tiled):
    table: NDArray[Any]
    facts: Vector
    roundable: bool
    def joined(self, other: Packed) -> Packed: ...
