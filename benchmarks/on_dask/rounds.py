"""Rounds and bytes per round on a local cluster, and an estimate from them for a large one."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import dask
import numpy as np
from distributed import Client, wait

import tmap
from benchmarks.harness import timed
from benchmarks.on_dask import common
from benchmarks.report import Report, number, table

LARGE_ROWS, LARGE_WORKERS = 10**9, 100
TINY_BLOCKS = [50] * 256  # whose rounds are nearly all overhead


@dataclass
class Run:
    """A scheduler that passes each round to the client, and notes the bytes each way."""

    client: Client
    sent: list[int] = field(default_factory=list)
    received: list[int] = field(default_factory=list)

    def __call__(self, graph: Any, keys: Any, **options: Any) -> Any:
        reply = self.client.get(graph, keys, **options)
        self.sent.append(len(cloudpickle.dumps(graph)))
        self.received.append(len(cloudpickle.dumps(reply)))
        return reply

    def solve(self, loss: str, A: Any, b: Any, share: float, **keywords: Any) -> Run:
        gamma = share * tmap.gamma_max(A, b, loss, **keywords)
        with dask.config.set(scheduler=self):
            self.seconds, self.result = timed(partial(getattr(tmap, loss), A, b, gamma, **keywords))
        if not self.result.success:
            raise RuntimeError(self.result.message)
        return self

    def cells(self) -> tuple[Any, ...]:
        kilobytes = np.mean(self.sent), np.mean(self.received), max(self.received)
        counts = len(self.result.support), self.result.nit, self.result.rounds
        return *counts, *(number(size / 1e3) for size in kilobytes), number(self.seconds)


def estimate(dense: Run, tiny: Run, rows: int, block_rows: int) -> str:
    rounds, blocks = dense.result.rounds, LARGE_ROWS // block_rows
    per_row = common.WORKERS * dense.seconds / rounds / rows
    per_block = tiny.seconds / tiny.result.rounds / len(TINY_BLOCKS)
    computing, scheduling = per_row * LARGE_ROWS / LARGE_WORKERS, per_block * blocks
    reply = np.mean(dense.received)
    lines = [
        ("Rounds", f"{rounds}", f"{rounds}"),
        ("Computing, per round", f"{number(1e6 * per_row)} µs a row", f"{number(computing)} s"),
        (
            f"Scheduling {blocks:,} blocks, per round",
            f"{number(1e3 * per_block)} ms a block",
            f"{number(scheduling)} s",
        ),
        (
            "Replies from each worker, per round",
            f"{number(reply / 1e3)} kB a block",
            f"{number(reply * blocks / LARGE_WORKERS / 1e6)} MB",
        ),
        ("The solve", "", f"about {rounds * (computing + scheduling) / 60:.0f} minutes"),
    ]
    return table(("Quantity", "Measured here", "Estimated"), lines)


def main() -> None:
    parser = common.arguments("dask_rounds", __doc__, block_rows=62_500)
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
        A, b = common.generated(common.sparse_block, common.heights(given.rows, 4 * sizes[0]))
        wait([A, b])
        runs["Sparse logistic"] = Run(client).solve("logistic", A, b, share / 10)
        A, b = common.generated(common.dense_block, TINY_BLOCKS)
        tiny = Run(client).solve("logistic", A, b, 0.9)

    header = "Problem", "Nonzeros", "Iterations", "Rounds", "kB out", "kB back", "Most kB back"
    report = Report("dask.md", parser, given.update_docs)
    rows = [(name, *run.cells()) for name, run in runs.items()]
    size = (
        f"{given.rows:,} rows, in dense blocks of {sizes[0]:,} or sparse ones of {4 * sizes[0]:,}:"
    )
    report.section("rounds", size, table((*header, "Seconds"), rows), packages=common.PACKAGES)
    large = estimate(runs["Dense logistic"], tiny, given.rows, given.block_rows)
    report.section("estimate", large, packages=None)


if __name__ == "__main__":
    main()
