from tmap._penalties.grouping import Grouping
from tmap._penalties.penalty import Penalty
from tmap._runtime.types import Vector

class GroupPenalty(Penalty):
    grouping: Grouping
    def __init__(
        self, gamma: float, table: Vector, unit: float, units: Vector | None, l2: float,
        grouping: Grouping,
    ) -> None: ...  # fmt: skip
    def proximal_point(self, x: Vector, g: Vector, metric: Vector) -> Vector: ...
