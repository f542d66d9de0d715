"""Shares the blocks among a few tasks for each thread, and keeps them where they lie."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from tmap._dask.jobs import Load

SLICES = 4  # tasks a thread, of blocks that can go anywhere: a slow thread then takes fewer
# A task's inputs cannot be spilled to disk, so together the tasks hold this share of the memory.
PINNED = 0.25
LOCAL_MEMORY = 4 << 30  # assumed where Dask sets no limit

Groups = list[list[int]]


class Placement:
    """With no `client`, for so many local threads."""

    def __init__(self, loads: Sequence[Load], client: Any, threads: int) -> None:
        self._loads, self._client = loads, client
        self._workers: dict[str, int] | None = None  # for which the groups hold
        self._groups: Groups = []
        if client is None:
            sizes, room = [load.computed for load in loads], PINNED * LOCAL_MEMORY / threads
            self._groups = list(_cut(range(len(loads)), SLICES * threads, sizes, room))

    def groups(self) -> Groups:
        if self._client is not None and (workers := self._client.nthreads()) != self._workers:
            self._groups, settled = self._on_cluster(workers)
            self._workers = workers if settled else None
        return self._groups

    def _on_cluster(self, workers: dict[str, int]) -> tuple[Groups, bool]:
        """With whether every block has been found. One that has not gets a task of its own."""
        futures = [future for load in self._loads for future in load.futures]
        holders = self._client.who_has(futures) if futures else {}
        nbytes = self._client.nbytes([key for key in holders if holders[key]], summary=False)
        held: dict[str, list[int]] = defaultdict(list)
        free: list[int] = []
        missing: list[int] = []
        sizes = []
        for block, load in enumerate(self._loads):
            sizes.append(load.computed + sum(nbytes.get(future.key, 0) for future in load.futures))
            homes = workers.keys() & holders[load.futures[0].key] if load.futures else set()
            if homes:
                held[min(sorted(homes), key=lambda home: len(held[home]))].append(block)
            else:
                (free if workers and not load.futures else missing).append(block)

        room = min(map(_room, self._client.scheduler_info()["workers"].values()), default=0)
        groups = [[block] for block in missing]
        groups += _cut(free, SLICES * sum(workers.values()), sizes, room)
        for worker, blocks in held.items():
            groups += _cut(blocks, workers[worker], sizes, room)
        return groups, not missing


def _room(worker: dict[str, Any]) -> float:
    return PINNED * (worker["memory_limit"] or math.inf) / worker["nthreads"]


def _cut(blocks: Sequence[int], count: int, sizes: list[float], room: float) -> Iterator[list[int]]:
    """Into runs of even length: `count` of them, or a multiple if their sizes need more room."""
    if not blocks:
        return
    wanted = sum(sizes[block] for block in blocks) / max(room, 1)
    count = min(count * max(1, math.ceil(wanted / count)), len(blocks))
    for run in range(count):
        yield list(blocks[run * len(blocks) // count : (run + 1) * len(blocks) // count])
