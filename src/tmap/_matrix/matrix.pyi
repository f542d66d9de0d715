from collections.abc import Callable, Sequence
from typing import Self

from tmap._runtime.types import Indices, Vector

class Tally:
    entries: float
    whole: float
    coarse: bool

class Matrix:
    m: int
    n: int
    threads: int
    entries: float
    tally: Tally
    @property
    def shape(self) -> tuple[int, int]: ...
    def dot(self, v: Vector) -> Vector: ...
    def tdot(self, u: Vector) -> Vector: ...
    def take(self, columns: Indices) -> Self: ...
    def means(self, w: Vector) -> Vector: ...
    def squares(self, w: Vector, centre: Vector) -> Vector: ...
    def sizes(self, w: Vector, centre: Vector) -> Vector: ...

class Operator(Matrix):
    width: int
    def __init__(
        self,
        matvec: Callable[[Vector], Vector],
        rmatvec: Callable[[Vector], Vector],
        shape: tuple[int, int],
        columns: Indices | None = None,
        tally: Tally | None = None,
    ) -> None: ...

class Shifted(Matrix):
    inner: Matrix
    shifts: Vector
    def __init__(self, inner: Matrix, shifts: Vector) -> None: ...

class BlockDiagonal(Matrix):
    def __init__(self, blocks: Sequence[Matrix], owners: Indices) -> None: ...
