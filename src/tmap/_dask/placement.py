"""Shares the blocks among a few tasks for each thread, and keeps them where they lie."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dask.typing import Key

from tmap._dask.jobs import Jobs

SLICES = 4  # tasks a thread, of blocks that can go anywhere: a slow thread then takes fewer
# A task's inputs cannot be spilled to disk, so together the tasks hold this share of the memory.
PINNED = 0.25
LOCAL_MEMORY = 4 << 30  # assumed where Dask sets no limit

Groups = list[list[int]]


class Homes(NamedTuple):
    """Which workers hold the blocks, when a cluster holds them all."""

    runs: list[tuple[str, list[int]]]  # for each thread, its worker and its blocks
    holders: dict[Key, list[str]]
    nbytes: dict[Key, int]
    room: float  # the bytes that one task may hold


class Placement:
    """Divides the blocks among a cluster's tasks; with no `client`, among local threads."""

    def __init__(self, jobs: Jobs, client: Any, threads: int) -> None:
        self._jobs, self._client = jobs, client
        self._workers: dict[str, int] | None = None  # for which it holds
        self.groups: Groups = []
        self.homes: Homes | None = None
        if client is None:
            sizes, room = [load.computed for load in jobs.loads], PINNED * LOCAL_MEMORY / threads
            self.groups = list(_cut(range(len(sizes)), SLICES * threads, sizes, room))

    def update(self, afresh: bool = False) -> None:
        """Group the blocks anew. One that the cluster has yet to compute gets a task of its own."""
        if (client := self._client) is None:
            return
        if (workers := client.nthreads()) == self._workers and not afresh:
            return
        futures = list(self._jobs.futures.values())
        holders = client.who_has(futures) if futures else {}
        nbytes = client.nbytes([key for key in holders if holders[key]], summary=False)
        held: dict[str, list[int]] = defaultdict(list)
        free: list[int] = []
        missing: list[int] = []
        sizes = []
        for block, load in enumerate(self._jobs.loads):
            sizes.append(load.computed + sum(nbytes.get(key, 0) for key in load.held))
            if load.held and (places := workers.keys() & holders[load.held[0]]):
                held[min(sorted(places), key=lambda place: len(held[place]))].append(block)
            else:
                (free if workers and not load.held else missing).append(block)

        room = min(map(_room, client.scheduler_info()["workers"].values()), default=0)
        self.groups = [[block] for block in missing]
        self.groups += _cut(free, SLICES * sum(workers.values()), sizes, room)
        runs = []
        for worker, blocks in held.items():
            self.groups += _cut(blocks, workers[worker], sizes, room)
            runs += [(worker, run) for run in _cut(blocks, workers[worker], sizes, math.inf)]
        self.homes = None if free or missing else Homes(runs, holders, nbytes, room)
        self._workers = None if missing else workers


def _room(worker: dict[str, Any]) -> float:
    return PINNED * (worker["memory_limit"] or math.inf) / worker["nthreads"]


def _cut(blocks: Sequence[int], count: int, sizes: list[float], room: float) -> Iterator[list[int]]:
    """Cut the blocks into `count` runs of even length, or a multiple if they need more room."""
    if not blocks:
        return
    wanted = sum(sizes[block] for block in blocks) / max(room, 1)
    count = min(count * max(1, math.ceil(wanted / count)), len(blocks))
    for run in range(count):
        yield list(blocks[run * len(blocks) // count : (run + 1) * len(blocks) // count])
