"""Dense logistic regression against dask-glm, on a problem small enough for it to converge."""

from __future__ import annotations

import math
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from dask_glm import algorithms, regularizers
from distributed import wait

import tmap
from benchmarks.harness import timed
from benchmarks.on_dask import common
from benchmarks.report import Report, SpeedUp, seconds, table

GAMMA_SHARE = 0.1  # of gamma_max; at 0.01 both of dask-glm's solvers stall above kkt 1e-2
TARGETS = (1e-2, 1e-3)
RHOS = (0.1, 0.3, 1.0)  # for each row of a block
ADMM_ITERATIONS, PROXIMAL_ITERATIONS = 100, 1000

Trace = list[tuple[float, np.ndarray]]  # the seconds to each iterate


class WatchedL1(regularizers.L1):
    """ADMM shrinks once in each iteration, and what comes out is its iterate."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self.trace: Trace = []

    def proximal_operator(self, beta: Any, t: float) -> Any:
        x = super().proximal_operator(beta, t)
        self.trace.append((time.perf_counter() - self._began, x))
        return x


def dask_glm_traces(A: Any, b: Any, gamma: float) -> dict[str, Trace]:
    # It sums the loss, and by default would solve for standardised columns.
    model, traces = {"lamduh": gamma * len(b), "normalize": False}, {}
    for rho in RHOS:
        limits = {"max_iter": ADMM_ITERATIONS, "abstol": 0, "reltol": 0}
        algorithms.admm(A, b, watched := WatchedL1(), rho=rho * A.chunksize[0], **model, **limits)
        traces[f"`admm`, rho {rho:g} a row"] = watched.trace
    solve = partial(algorithms.proximal_grad, A, b, max_iter=PROXIMAL_ITERATIONS, **model)
    return traces | {"`proximal_grad`": [timed(solve)]}


def main() -> None:
    parser = common.arguments("on_dask.peer", __doc__, block_rows=25_000, rows=100_000)
    given = parser.parse_args()
    page = Report("dask.md", parser, given.update_docs)
    sizes = common.heights(given.rows, given.block_rows)
    with common.cluster(), warnings.catch_warnings(action="ignore"):
        A, b = common.generated(common.dense_block, sizes)
        wait([A, b])
        gamma = GAMMA_SHARE * tmap.gamma_max(A, b, "logistic")
        traces = dask_glm_traces(A, b, gamma)
        runs = [timed(partial(tmap.logistic, A, b, gamma, tol=tol)) for tol in TARGETS]
        traces["tmap"] = [(elapsed, result.x) for elapsed, result in runs]
        checked = {
            name: [(at, common.checked_kkt(A, b, np.asarray(x), gamma)) for at, x in trace]
            for name, trace in traces.items()
        }
    arrivals = {
        name: [min((at for at, kkt in trace if kkt <= goal), default=math.inf) for goal in TARGETS]
        for name, trace in checked.items()
    }
    rows = [
        [name, *map(seconds, arrivals[name]), f"{min(kkt for _, kkt in trace):.0e}"]
        for name, trace in checked.items()
    ]
    leads = [SpeedUp.of(peers, ours, 0.0) for *peers, ours in zip(*arrivals.values(), strict=True)]
    rows.append(["Speed-up", *("-" if lead.is_bound else lead.text() for lead in leads), ""])
    page.section(
        "peer",
        f"{given.rows:,} x {common.COLUMNS} in {len(sizes)} blocks:",
        table(["Solver", *(f"To {goal:.0e}, s" for goal in TARGETS), "Least kkt"], rows),
    )


if __name__ == "__main__":
    main()
