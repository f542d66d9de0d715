"""Runs a task on every block in one round trip."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import dask.threaded
import numpy as np
from dask.typing import Key

from tmap._dask.jobs import Graph, Job, Jobs, Order
from tmap._dask.placement import Placement
from tmap._dask.sums import added, finished, merged
from tmap._runtime.pools import kept_pool

FAN_IN = 8

BlockTask = Callable[[Any, list[Any]], Any]
"""Given an order's note and the values of its keys."""


class Rounds:
    """A round has a task for each group of blocks, and a tree of sums."""

    def __init__(self, graph: Graph, orders: Sequence[Order], get: Any, threads: int) -> None:
        self._jobs, self._get, self._threads = Jobs(graph, orders), get, threads
        owner = getattr(get, "__self__", None)
        client = owner if hasattr(owner, "who_has") else self._jobs.client
        local = dask.config.get("num_workers", None) or threads
        self._placement = Placement(self._jobs.loads, client, local)

    def run(self, task: BlockTask) -> Any:
        """The sum of the replies."""
        graph, leaves = dict(self._jobs.graph), []
        for group in self._placement.groups():
            jobs = [self._jobs.jobs[block] for block in group]
            needs = list({key for job in jobs for key in job.needs})
            leaves.append((partial(_run_group, task, jobs, needs), needs))
        keys = insert(graph, "blocks", leaves)
        while len(keys) > FAN_IN:
            branches = [keys[first : first + FAN_IN] for first in range(0, len(keys), FAN_IN)]
            keys = insert(graph, "sum", [(merged, branch) for branch in branches])
        keys = insert(graph, "total", [(finished, keys)])

        configured = dask.config.get("pool", None) or dask.config.get("num_workers", None)
        if self._get is not dask.threaded.get or configured:
            return self._get(graph, keys)[0]
        # Dask's shared pool would ignore n_threads, and hang in a forked child.
        with kept_pool(self._threads, "tmap-dask") as pool:
            return self._get(graph, keys, pool=pool)[0]


def insert(graph: Graph, label: str, tasks: list[Any]) -> list[Any]:
    name = f"tmap-{label}-{uuid.uuid4().hex}"
    keys = [(name, index) for index in range(len(tasks))]
    graph.update(zip(keys, tasks, strict=True))
    return keys


def _run_group(task: BlockTask, jobs: list[Job], needs: list[Key], values: list[Any]) -> Any:
    """One block after another, so that a lazy one is let go before the next is computed."""
    supplied, total = dict(zip(needs, values, strict=True)), None
    for job in jobs:
        total = added(total, _reply(task, job, supplied), job.number)
    return total


def _reply(task: BlockTask, job: Job, supplied: Graph) -> Any:
    values = job.values(supplied)
    # Overflow in a trial step is expected, and NumPy's setting does not follow a task.
    with np.errstate(all="ignore"):
        return task(job.note, values)
