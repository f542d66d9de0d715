from tmap._linalg.row_weights import RowWeights
from tmap._matrix.matrix import Matrix
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

class Tiled(Matrix):
    def gram(
        self,
        w: Vector,
        centre: Vector,
        start: int,
        precise: bool,
        clock: Clock,
        with_ones: bool = False,
    ) -> Vector: ...
    def coupled_gram_cost(self, weights: RowWeights, start: int) -> float: ...
    def coupled_gram(self, weights: RowWeights, start: int, clock: Clock) -> Vector: ...
    def written_out(self, centre: Vector, scales: Vector, first: int = 0) -> Vector: ...
    def gram_rows(self, classes: int) -> GramRows: ...

class GramRows: ...
