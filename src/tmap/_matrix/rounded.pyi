import numpy as np
from numpy.typing import NDArray

from tmap._core import Hessian
from tmap._linalg.row_weights import RowWeights
from tmap._matrix.packed import Packed
from tmap._runtime.types import Indices, Vector

class RoundedHessian(Hessian):
    variation: Vector
    means: Vector
    squares: Vector
    def __init__(
        self, matrix: Packed, shifts: Vector | float, w: Vector, centred: bool
    ) -> None: ...
    def rows(self, chosen: Indices, others: Indices) -> Vector: ...

class Roundable(Packed):
    def split_hessian(
        self, w: Vector, full: Indices, values: NDArray[np.float32], scale: float, means: Vector
    ) -> Hessian: ...
    def rounded_hessian(self, shifts: Vector | float, weights: RowWeights) -> RoundedHessian: ...
