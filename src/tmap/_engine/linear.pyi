from typing import Any

from tmap._engine.smooth import SmoothTerm
from tmap._families.loss import Loss
from tmap._matrix.matrix import Matrix
from tmap._runtime.types import Vector

class LinearModelTerm(SmoothTerm):
    def __init__(
        self, matrix: Matrix, loss: Loss, offset: Vector | None, has_intercept: bool, moments: Any
    ) -> None: ...
    def predictor(self) -> Vector: ...

def linear_term(
    matrix: Matrix, loss: Loss, offset: Vector | None, has_intercept: bool, moments: Any
) -> LinearModelTerm: ...
