from tmap._input.options import Options
from tmap._records.iteration import Iteration
from tmap._runtime.native import Clock

COARSE_ROUNDING: float

class Stopping:
    records: list[Iteration]
    iterations: int
    def __init__(self, options: Options, clock: Clock, history: bool = True) -> None: ...
    def insist_on_a_step(self, insist: bool) -> None: ...
    def reached_limit(self) -> int | None: ...
    def log(
        self, objective: float, kkt: float, residual: float, nonzeros: int, cg_steps: int
    ) -> None: ...
