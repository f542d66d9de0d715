from tmap._core import Penalty
from tmap._penalties.grouping import Grouping
from tmap._runtime.types import Vector

class GroupPenalty(Penalty):
    grouping: Grouping
    def __init__(
        self, gamma: float, table: Vector, unit: float, units: Vector | None, grouping: Grouping
    ) -> None: ...
    def proximal_point(self, x: Vector, g: Vector, metric: Vector) -> Vector: ...
