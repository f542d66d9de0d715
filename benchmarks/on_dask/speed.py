"""Dense logistic regression on a local cluster, against dask-glm and against tmap in memory."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask_glm import algorithms
from distributed import wait

import tmap
from benchmarks.harness import timed
from benchmarks.on_dask import common
from benchmarks.report import Report, number, table

# ADMM's default rho of 1 is negligible beside a loss summed over a block, and x stays at zero.
RHO_PER_ROW = 0.03


def against_peers(A: Any, b: Any, gamma: float, caps: dict[str, int]) -> str:
    rows = []
    for name, cap in caps.items():
        # dask-glm sums the loss, and by default would solve for standardised columns.
        settings = {"lamduh": gamma * len(b), "normalize": False, "max_iter": cap}
        if name == "admm":
            settings["rho"] = RHO_PER_ROW * A.chunksize[0]
        with warnings.catch_warnings(action="ignore"):
            theirs, x = timed(partial(getattr(algorithms, name), A, b, **settings))
        reached = common.checked_kkt(A, b, np.asarray(x), gamma)
        ours, result = timed(partial(tmap.logistic, A, b, gamma, tol=reached))
        if common.checked_kkt(A, b, result.x, gamma) > reached:
            raise RuntimeError(f"tmap fell short of the accuracy of {name}")
        cells = number(theirs), f"{reached:.1e}", number(ours), f"{number(theirs / ours)}x"
        rows.append((f"`{name}`", cap, *cells))
        print(*rows[-1], flush=True)  # the whole run takes minutes
    header = "dask-glm", "Most iterations", "Seconds", "kkt reached", "tmap to that kkt", "Speed-up"
    return table(header, rows)


def best_of_two(A: Any, b: Any, gamma: float) -> tuple[float, tmap.Result]:
    runs = [timed(partial(tmap.logistic, A, b, gamma)) for _ in range(2)]
    return min(runs, key=lambda run: run[0])


def main() -> None:
    parser = common.arguments("on_dask.speed", __doc__, block_rows=62_500)
    parser.add_argument("--proximal-iterations", type=int, default=50)
    parser.add_argument("--admm-iterations", type=int, default=3)
    given = parser.parse_args()
    caps = {"proximal_grad": given.proximal_iterations, "admm": given.admm_iterations}
    sizes = common.heights(given.rows, given.block_rows)

    with common.cluster():
        A, b = common.generated(common.dense_block, sizes)
        wait([A, b])
        gamma = common.GAMMA_SHARE * tmap.gamma_max(A, b, "logistic")
        runs = {f"{common.WORKERS} worker processes": best_of_two(A, b, gamma)}
        peers = against_peers(A, b, gamma, caps)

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
        "On the worker processes, one run each:",
        peers,
        packages=(*common.PACKAGES, "dask-glm"),
    )


if __name__ == "__main__":
    main()
