"""Rounds and bytes per round on a local cluster, and an estimate from them for a large one."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest import mock

import cloudpickle
import dask
import numpy as np
from distributed import Client, wait

import tmap
from benchmarks.harness import timed
from benchmarks.on_dask import common
from benchmarks.report import Report, number, table

LARGE_ROWS, LARGE_WORKERS = 10**9, 100
TINY_BLOCKS = [50] * 1024  # as many as show what each costs the client and the scheduler


@dataclass
class Run:
    """A scheduler that passes each round to the client, and notes the bytes each way."""

    client: Client
    sent: list[int] = field(default_factory=list)
    received: list[int] = field(default_factory=list)
    submitted: int = 0  # in this round, ahead of its graph

    def __call__(self, graph: Any, keys: Any, **options: Any) -> Any:
        reply = self.client.get(graph, keys, **options)
        self.sent.append(self.submitted + len(cloudpickle.dumps(graph)))
        self.received.append(len(cloudpickle.dumps(reply)))
        self.submitted = 0
        return reply

    def submit(self, *task: Any, **options: Any) -> Any:
        self.submitted += len(cloudpickle.dumps(task))
        return Client.submit(self.client, *task, **options)

    def solve(self, loss: str, A: Any, b: Any, share: float, **keywords: Any) -> Run:
        gamma = share * tmap.gamma_max(A, b, loss, **keywords)
        with dask.config.set(scheduler=self), mock.patch.object(self.client, "submit", self.submit):
            self.seconds, self.result = timed(partial(getattr(tmap, loss), A, b, gamma, **keywords))
        if not self.result.success:
            raise RuntimeError(self.result.message)
        return self

    def cells(self) -> tuple[Any, ...]:
        kilobytes = np.mean(self.sent), np.mean(self.received), max(self.received)
        counts = len(self.result.support), self.result.nit, self.result.rounds
        return *counts, *(number(size / 1e3) for size in kilobytes), number(self.seconds)


def scheduling_time(sizes: list[int]) -> float:
    """The processor seconds that a round takes in this process, which holds the scheduler too."""
    A, b = common.generated(common.dense_block, sizes)
    gamma, start = common.GAMMA_SHARE * tmap.gamma_max(A, b, "logistic"), time.process_time()
    rounds = tmap.logistic(A, b, gamma).rounds
    return (time.process_time() - start) / rounds


def estimate(dense: Run, few: float, many: float, rows: int, block_rows: int) -> str:
    """`few` and `many` are scheduling times: with a block for each worker, and with tiny ones."""
    rounds, blocks = dense.result.rounds, LARGE_ROWS // block_rows
    per_row = common.WORKERS * dense.seconds / rounds / rows
    per_worker, per_block = few / common.WORKERS, (many - few) / len(TINY_BLOCKS)
    parts = {
        "Computing": (per_row * LARGE_ROWS / LARGE_WORKERS, f"{number(1e6 * per_row)} µs a row"),
        f"Scheduling {LARGE_WORKERS} workers": (
            per_worker * LARGE_WORKERS,
            f"{number(1e3 * per_worker)} ms a worker",
        ),
        f"Keeping track of {blocks:,} blocks": (
            per_block * blocks,
            f"{number(1e3 * per_block)} ms a block",
        ),
    }
    reply = f"{number(np.mean(dense.received) / 1e3)} kB"
    minutes = rounds * sum(seconds for seconds, _ in parts.values()) / 60
    lines = [
        ("Rounds", f"{rounds}", f"{rounds}"),
        *((f"{name}, per round", rate, f"{number(s)} s") for name, (s, rate) in parts.items()),
        ("The reply of each worker, per round", reply, reply),
        ("The solve", "", f"about {minutes:.0f} minutes"),
    ]
    return table(("Quantity", "Measured here", "Estimated"), lines)


def main() -> None:
    parser = common.arguments("on_dask.rounds", __doc__, block_rows=62_500)
    given = parser.parse_args()
    sizes, share = common.heights(given.rows, given.block_rows), common.GAMMA_SHARE
    runs = {}
    with common.cluster() as client:
        A, b = common.generated(common.dense_block, sizes)
        wait([A, b])
        runs["Dense logistic"] = Run(client).solve("logistic", A, b, share)
        runs["With an intercept"] = Run(client).solve("logistic", A, b, share, fit_intercept=True)
        runs["Dense LASSO"] = Run(client).solve("lasso", A, b, share)
        runs["Dense Poisson"] = Run(client).solve("poisson", A, b, share)
        classes = (b + (A[:, 1] > 1)).persist()
        runs["Three classes"] = Run(client).solve("multinomial", A, classes, share)
        A, b = common.generated(common.sparse_block, common.heights(given.rows, 4 * sizes[0]))
        wait([A, b])
        runs["Sparse logistic"] = Run(client).solve("logistic", A, b, share / 10)
        del A, b, classes
        few, many = map(scheduling_time, ([1000] * common.WORKERS, TINY_BLOCKS))

    header = "Problem", "Nonzeros", "Iterations", "Rounds", "kB out", "kB back", "Most kB back"
    report = Report("dask-internals.md", parser, given.update_docs)
    rows = [(name, *run.cells()) for name, run in runs.items()]
    size = (
        f"{given.rows:,} rows, in dense blocks of {sizes[0]:,} or sparse ones of {4 * sizes[0]:,}:"
    )
    report.section("rounds", size, table((*header, "Seconds"), rows))
    large = estimate(runs["Dense logistic"], few, many, given.rows, given.block_rows)
    report.section("estimate", large, signed=False)


if __name__ == "__main__":
    main()
