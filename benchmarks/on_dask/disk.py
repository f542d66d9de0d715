"""Logistic regression on files several times the size of the workers' memory. It needs Linux."""

from __future__ import annotations

import os
import re
import tempfile
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np

import tmap
from benchmarks.harness import timed
from benchmarks.on_dask import common
from benchmarks.report import Report, number, table


def write(folder: Path, index: int, rows: int) -> None:
    for name, values in zip("Ab", common.dense_block(index, rows), strict=True):
        with open(folder / f"{name}{index}.npy", "wb") as file:
            np.save(file, values)
            file.flush()
            os.fsync(file)


def read(path: Path) -> np.ndarray:
    """The file leaves the page cache afterwards, so that every round reads the disk."""
    with open(path, "rb") as file:
        values = np.load(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return values


def stored(folder: Path, name: str, sizes: list[int], *width: int) -> da.Array:
    files = [dask.delayed(read)(folder / f"{name}{index}.npy") for index in range(len(sizes))]
    pairs = zip(files, sizes, strict=True)
    return da.concatenate([da.from_delayed(file, (rows, *width), float) for file, rows in pairs])


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def main() -> None:
    parser = common.arguments("on_dask.disk", __doc__, block_rows=15_625)
    parser.add_argument("--worker-megabytes", type=int, default=500)
    parser.add_argument("--folder", help="where the temporary files go")
    given = parser.parse_args()
    sizes, limit = common.heights(given.rows, given.block_rows), given.worker_megabytes * 10**6

    with tempfile.TemporaryDirectory(dir=given.folder) as name, common.cluster(limit) as client:
        folder, pids = Path(name), client.run(os.getpid)
        dask.compute(*(dask.delayed(write)(folder, *block) for block in enumerate(sizes)))
        A, b = stored(folder, "A", sizes, common.COLUMNS), stored(folder, "b", sizes)
        gamma = common.GAMMA_SHARE * tmap.gamma_max(A, b, "logistic")
        seconds, result = timed(partial(tmap.logistic, A, b, gamma))
        peaks = max(client.run(peak_bytes).values()), peak_bytes()
        if client.run(os.getpid) != pids:
            raise RuntimeError("a worker was restarted for lack of memory")
        kkt = common.checked_kkt(A, b, result.x, gamma)

    rows = [
        ("A on disk", f"{A.nbytes / 1e6:,.0f} MB in {len(sizes)} files"),
        ("Workers' memory limit", f"{common.WORKERS} x {given.worker_megabytes} MB"),
        ("A over the combined limit", f"{A.nbytes / (common.WORKERS * limit):.1f}x"),
        ("Peak memory of a worker", f"{peaks[0] / 1e6:.0f} MB"),
        ("Peak memory of the client and scheduler", f"{peaks[1] / 1e6:.0f} MB"),
        ("Rounds", result.rounds),
        ("Seconds", number(seconds)),
        ("kkt", f"{kkt:.1e}"),
    ]
    report = Report("dask.md", parser, given.update_docs)
    report.section("disk", table(("Quantity", "Value"), rows))


if __name__ == "__main__":
    main()
