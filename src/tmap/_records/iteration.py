"""What a callback is shown, and a result's history is made of."""

from __future__ import annotations

from dataclasses import dataclass

from tmap._records.stored import Stored


@dataclass(frozen=True, kw_only=True)
class Iteration(Stored):
    """The state after one Newton iteration.

    Between checks of all columns, the tuned method's `residual` and `kkt` cover its working set.
    `n_free` is the size of I-, the coordinates that took the Newton step. `time` is in seconds
    since the solve began.
    """

    iteration: int
    objective: float
    residual: float
    kkt: float
    n_free: int
    n_nonzero: int
    step: float
    cg_steps: int
    time: float
