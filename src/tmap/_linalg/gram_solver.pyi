from tmap._penalties.penalty import Penalty
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

ENTER_SHARE: float
RELEASED_SHARE: float

class GramSolver:
    size: int
    def __init__(self, threads: int) -> None: ...
    def append(self, rows: Vector, capacity: int) -> None: ...
    def solve(
        self, penalty: Penalty, x: Vector, g: Vector, shift: Vector, target: float, clock: Clock
    ) -> Vector: ...
