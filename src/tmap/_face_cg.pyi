from tmap._core import Hessian, Penalty
from tmap._runtime import Clock
from tmap._types import Vector

def face_cg(
    hessian: Hessian,
    penalty: Penalty,
    x: Vector,
    g: Vector,
    diagonal: Vector,
    damping: Vector,
    forcing: float,
    target: float,
    max_steps: int,
    clock: Clock,
) -> tuple[Vector, float, int]: ...
