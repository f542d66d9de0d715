from collections.abc import Callable

from tmap._core import Hessian
from tmap._runtime.types import Vector

class FunctionHessian(Hessian):
    def __init__(self, function: Callable[[Vector], Vector], size: int) -> None: ...
