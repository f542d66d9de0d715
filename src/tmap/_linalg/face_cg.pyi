from tmap._core import Hessian
from tmap._linalg.preconditioner import Preconditioner
from tmap._penalties.penalty import Penalty
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

class FaceCG:
    ratio: float
    def gradient(self) -> Vector: ...
    def __init__(
        self,
        hessian: Hessian,
        preconditioner: Preconditioner | None,
        penalty: Penalty,
        x: Vector,
        g: Vector,
        diagonal: Vector,
        shift: Vector,
    ) -> None: ...
    def solve(
        self, forcing: float, target: float, max_steps: int, clock: Clock
    ) -> tuple[Vector, int]: ...
