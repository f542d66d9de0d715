import enum

import numpy as np
from numpy.typing import NDArray

from tmap._penalties.penalty import Penalty
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

class Side(enum.IntEnum):
    NEAR_ZERO = 0
    POSITIVE = 1
    NEGATIVE = -1
    UNSIGNED = 2

class Hessian:
    size: int
    def dot(self, v: Vector) -> Vector: ...

def partition(
    penalty: Penalty, x: Vector, g: Vector, metric: Vector, epsilon: float
) -> tuple[NDArray[np.int8], Vector, float]: ...
def trial(
    penalty: Penalty, x: Vector, p: Vector, side: NDArray[np.int8], metric: Vector, step: float
) -> tuple[Vector, float]: ...
def conjugate_gradient(
    hessian: Hessian,
    rhs: Vector,
    l2: Vector,
    metric: Vector,
    mu: float,
    tau: float,
    max_steps: int,
    clock: Clock,
) -> tuple[Vector, int]: ...
