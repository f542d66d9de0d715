"""The data and the cluster that the Dask benchmarks share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from distributed import Client, LocalCluster
from scipy.special import expit

from benchmarks.report import command_line

COLUMNS, SPARSE_COLUMNS, WORDS_IN_A_ROW = 200, 100_000, 20
WORKERS = 2
GAMMA_SHARE = 0.01  # of gamma_max

Block = tuple[Any, np.ndarray]


def arguments(
    module: str, description: str | None, block_rows: int, rows: int = 2_000_000
) -> argparse.ArgumentParser:
    parser = command_line(module, description)
    parser.add_argument("--rows", type=int, default=rows)
    parser.add_argument("--block-rows", type=int, default=block_rows)
    return parser


@contextmanager
def cluster(memory_limit: Any = None) -> Iterator[Client]:
    """Worker processes of one thread each, on loopback."""
    with (
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs="ERROR",
        ) as local,
        Client(local) as client,
    ):
        client.run(lambda: __import__("tmap._dask").__name__)  # so that no solve times the import
        yield client


def dense_block(index: int, rows: int) -> Block:
    """Gaussian columns that all correlate by 0.2, of which one in ten matters."""
    rng = np.random.default_rng([0, index])
    A = rng.standard_normal((rows, COLUMNS))
    A += 0.5 * rng.standard_normal((rows, 1))
    return A, _labels(A, 10, 0.5, rng)


def sparse_block(index: int, rows: int) -> Block:
    """Word counts with frequencies by Zipf's law; one word in five matters."""
    rng = np.random.default_rng([1, index])
    words = (SPARSE_COLUMNS ** rng.random(rows * WORDS_IN_A_ROW)).astype(np.int32)
    starts = np.arange(rows + 1, dtype=np.int32) * WORDS_IN_A_ROW
    A = sp.csr_array((np.ones(len(words)), words, starts), shape=(rows, SPARSE_COLUMNS))
    A.sum_duplicates()
    return A, _labels(A, 5, 1.0, rng)


def _labels(A: Any, spacing: int, size: float, rng: np.random.Generator) -> np.ndarray:
    truth = np.zeros(A.shape[1])
    truth[::spacing] = size * np.random.default_rng(2).standard_normal(len(truth[::spacing]))
    return 1.0 * (rng.random(A.shape[0]) < expit(A @ truth))


def heights(rows: int, block_rows: int) -> list[int]:
    return [min(block_rows, rows - first) for first in range(0, rows, block_rows)]


def generated(make: Callable[[int, int], Block], sizes: list[int]) -> tuple[Any, Any]:
    """(A, b), persisted on the active scheduler."""
    meta = make(0, 1)[0]
    pairs = [(dask.delayed(make, nout=2)(index, rows), rows) for index, rows in enumerate(sizes)]
    A = [da.from_delayed(pair[0], (rows, meta.shape[1]), meta=meta) for pair, rows in pairs]
    b = [da.from_delayed(pair[1], (rows,), float) for pair, rows in pairs]
    return dask.persist(da.concatenate(A), da.concatenate(b))


def checked_kkt(A: Any, b: Any, x: np.ndarray, gamma: float) -> float:
    """Of logistic regression on dense Dask arrays, without tmap."""

    def gradient(block: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return (expit(block @ x) - labels) @ block

    pairs = zip(A.to_delayed().ravel(), b.to_delayed(), strict=True)
    g = sum(dask.compute(*(dask.delayed(gradient)(*pair) for pair in pairs))) / len(b)
    return float(np.where(x == 0, np.abs(g) - gamma, np.abs(g + gamma * np.sign(x))).max() / gamma)
