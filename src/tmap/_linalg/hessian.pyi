from collections.abc import Callable

from tmap._core import Hessian
from tmap._runtime.types import Indices, Vector

class FunctionHessian(Hessian):
    def __init__(self, function: Callable[[Vector], Vector], size: int) -> None: ...

def padded(rows: int, columns: int) -> Vector: ...

class RepeatedHessian(Hessian):
    def __init__(
        self, gram: Vector, features: Indices, owners: Indices, tasks: int, threads: int
    ) -> None: ...
