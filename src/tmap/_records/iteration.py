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


def print_iteration(r: Iteration) -> None:
    """As a row of a table, whose header comes with the first."""
    if r.iteration == 1:
        print(
            f"{'iter':>5} {'objective':>20} {'kkt':>9} {'residual':>9} {'free':>8} {'nonzero':>8} "
            f"{'step':>8} {'cg':>5} {'seconds':>8}"
        )
    print(
        f"{r.iteration:5} {r.objective:20.13g} {r.kkt:9.2e} {r.residual:9.2e} {r.n_free:8} "
        f"{r.n_nonzero:8} {r.step:8.2g} {r.cg_steps:5} {r.time:8.4f}",
        flush=True,
    )
