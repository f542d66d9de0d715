"""Dense logistic regression on a local cluster and on Dask's threads, against tmap in memory."""

from __future__ import annotations

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from distributed import wait

import tmap
from benchmarks.harness import timed
from benchmarks.on_dask import common
from benchmarks.report import Report, number, table


def best_of_two(A: Any, b: Any, gamma: float) -> tuple[float, tmap.Result]:
    runs = [timed(partial(tmap.logistic, A, b, gamma)) for _ in range(2)]
    return min(runs, key=lambda run: run[0])


def main() -> None:
    parser = common.arguments("on_dask.speed", __doc__, block_rows=62_500)
    given = parser.parse_args()
    sizes = common.heights(given.rows, given.block_rows)

    with common.cluster():
        A, b = common.generated(common.dense_block, sizes)
        wait([A, b])
        gamma = common.GAMMA_SHARE * tmap.gamma_max(A, b, "logistic")
        runs = {f"{common.WORKERS} worker processes": best_of_two(A, b, gamma)}

    whole, labels = np.empty(A.shape), np.empty(len(A))
    for index, (rows, end) in enumerate(zip(sizes, np.cumsum(sizes), strict=True)):
        whole[end - rows : end], labels[end - rows : end] = common.dense_block(index, rows)
    cuts = np.cumsum(sizes)[:-1]
    A = da.concatenate([da.from_array(part, -1, name=False) for part in np.split(whole, cuts)])
    b = da.from_array(labels, A.chunks[:1])
    runs["Dask's default threads"] = best_of_two(A, b, gamma)
    in_memory, _ = runs["In memory, without Dask"] = best_of_two(whole, labels, gamma)

    rows = [
        (
            name,
            number(seconds),
            f"{seconds / in_memory:.2f}x",
            result.rounds,
            f"{common.checked_kkt(A, b, result.x, gamma):.1e}",
        )
        for name, (seconds, result) in runs.items()
    ]
    Report("dask.md", parser, given.update_docs).section(
        "speed",
        f"{given.rows:,} x {common.COLUMNS} in {len(sizes)} blocks, the better of two runs:",
        table(("tmap", "Seconds", "Against memory", "Rounds", "kkt"), rows),
    )


if __name__ == "__main__":
    main()
