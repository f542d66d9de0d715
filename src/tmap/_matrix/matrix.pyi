from collections.abc import Callable, Sequence
from typing import Self

from tmap._core import Hessian
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.curvature import LinearCurvature
from tmap._matrix.screening import Screen
from tmap._runtime.types import Indices, Vector

class Tally:
    entries: float
    whole: float
    coarse: bool
    uneven: bool
    def __init__(self, whole: float) -> None: ...

class Matrix:
    m: int
    n: int
    threads: int
    entries: float
    tally: Tally
    exact_squares: bool
    gram_needs_packing: bool
    in_strips: bool
    reads_all: bool
    scatter_cost: float
    product_cost: float
    packing_budget: float
    def __init__(
        self, m: int, n: int, entries: float, threads: int, tally: Tally | None
    ) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    def dot(self, v: Vector) -> Vector: ...
    def tdot(self, u: Vector) -> Vector: ...
    def dot_many(self, vectors: Vector) -> Vector: ...
    def tdot_many(self, vectors: Vector) -> Vector: ...
    def take(self, columns: Indices) -> Self: ...
    def view(self, threads: int) -> Self: ...
    def unshifted(self) -> tuple[Matrix, Vector]: ...
    def means(self, w: Vector) -> Vector: ...
    def squares(self, w: Vector, centre: Vector) -> Vector: ...
    def sizes(self, w: Vector, centre: Vector) -> Vector: ...
    def working_set_growth(self) -> tuple[int, int]: ...
    def worth_packing(self, count: int) -> bool: ...
    def for_many_solves(self) -> Matrix: ...
    def packing(
        self, columns: Indices, in_strips: bool = False
    ) -> tuple[int, Callable[[], Matrix]]: ...
    def hessian(self, weights: RowWeights) -> MatrixHessian: ...
    def curvature(
        self, weights: RowWeights, precise: bool, shifted: Shifted | None = None
    ) -> LinearCurvature: ...
    def screen(self, slopes: Vector) -> Screen | None: ...
    def summary_pays(self, solves: int) -> bool: ...

class Operator(Matrix):
    width: int
    def __init__(
        self,
        matvec: Callable[[Vector], Vector],
        rmatvec: Callable[[Vector], Vector],
        shape: tuple[int, int],
        threads: int,
        columns: Indices | None = None,
        tally: Tally | None = None,
    ) -> None: ...

class Shifted(Matrix):
    inner: Matrix
    shifts: Vector
    def __init__(self, inner: Matrix, shifts: Vector) -> None: ...

def places_by_owner(owners: Indices, count: int) -> list[Indices]: ...

class BlockDiagonal(Matrix):
    owners: Indices
    source: tuple[Matrix, Indices] | None
    def __init__(
        self,
        blocks: Sequence[Matrix],
        owners: Indices,
        repeated: bool = False,
        source: tuple[Matrix, Indices] | None = None,
    ) -> None: ...
    @staticmethod
    def repeating(block: Matrix, classes: int) -> BlockDiagonal: ...

class MatrixHessian(Hessian):
    travelled: Vector
    def __init__(self, matrix: Matrix, weights: RowWeights) -> None: ...
