from typing import Any

from numpy.typing import NDArray

from tmap._matrix.matrix import Matrix, Tally
from tmap._runtime.types import Indices

def inspect(
    starts: Indices, indices: NDArray[Any], limit: int, threads: int
) -> tuple[bool, bool]: ...
def has_repeats(starts: Indices, indices: NDArray[Any], limit: int) -> bool: ...
def as_scipy(
    arrays: tuple[Indices, NDArray[Any], NDArray[Any]], shape: tuple[int, int], by_column: bool
) -> Any: ...

class Sparse(Matrix):
    arrays: tuple[Indices, NDArray[Any], NDArray[Any]]
    by_column: bool
    def __init__(
        self,
        arrays: tuple[Indices, NDArray[Any], NDArray[Any]],
        shape: tuple[int, int],
        by_column: bool,
        threads: int,
        columns: Indices | None = None,
        tally: Tally | None = None,
    ) -> None: ...
