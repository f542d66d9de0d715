from tmap._linalg.row_weights import RowWeights
from tmap._matrix.matrix import Matrix
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices, Vector

class RowBlockMatrix(Matrix):
    panel_rows: int
    def gram(
        self,
        w: Vector,
        centre: Vector,
        start: int,
        precise: bool,
        clock: Clock,
        with_ones: bool = False,
    ) -> Vector: ...
    def class_gram_cost(self, features: Indices, classes: int, precise: bool) -> float: ...
    def class_gram(
        self,
        features: Indices,
        owners: Indices,
        centre: Vector,
        weights: RowWeights,
        precise: bool,
        clock: Clock,
    ) -> tuple[Vector, bool]: ...
    def coupled_gram_cost(self, weights: RowWeights, start: int) -> float: ...
    def coupled_gram(self, weights: RowWeights, start: int, clock: Clock) -> Vector: ...
    def written_out(self, centre: Vector, scales: Vector, first: int = 0) -> Vector: ...
    def gram_rows(self, classes: int) -> GramRows: ...

class GramRows:
    def __init__(self, m: int, classes: int, threads: int) -> None: ...
