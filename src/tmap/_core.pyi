import enum

import numpy as np
from numpy.typing import NDArray

from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector

class Side(enum.IntEnum):
    NEAR_ZERO = 0
    POSITIVE = 1
    NEGATIVE = -1
    UNSIGNED = 2

class Penalty:
    gamma: float
    table: Vector
    unit: float
    units: Vector | None
    is_plain: bool
    convex: bool
    def __init__(
        self, gamma: float, table: Vector, unit: float, units: Vector | None = None
    ) -> None: ...
    def like(
        self, gamma: float, table: Vector, unit: float, units: Vector | None = None
    ) -> Penalty: ...
    def completed(self, chosen: Indices, among: Indices) -> Indices: ...
    def idle_below(self) -> Vector: ...
    def gamma_that_holds(self, x: Vector, g: Vector) -> float: ...
    def take(self, columns: Indices | slice) -> Penalty: ...
    def change(self, x: Vector, y: Vector) -> float: ...
    def first_order_change(self, x: Vector, g: Vector, y: Vector) -> float: ...
    def measure(self, x: Vector, g: Vector) -> tuple[float, float, float, int]: ...
    def least_slopes(self, x: Vector, g: Vector) -> Vector: ...
    def candidates(self, x: Vector, g: Vector, margin: float) -> tuple[Indices, Vector]: ...
    def dual_scale(self, g: Vector) -> float: ...
    def gap(self, x: Vector, g: Vector, scale: float) -> float: ...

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
