from tmap._matrix import Matrix
from tmap._runtime import Clock
from tmap._types import Vector

class Tiled(Matrix):
    def gram(
        self, w: Vector, centre: Vector, start: int, precise: bool, clock: Clock
    ) -> Vector: ...
