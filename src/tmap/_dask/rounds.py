"""Runs a task on every block in one round trip."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.threaded
from dask.typing import Key

from tmap._dask.aligned import AlignedPayload
from tmap._dask.annotations import Annotations
from tmap._dask.jobs import BlockTask, Graph, Job, Jobs, Order, fresh_name, run_jobs
from tmap._dask.placement import Placement
from tmap._dask.sums import finished, merged
from tmap._dask.visits import Visits
from tmap._runtime.pools import kept_pool

FAN_IN = 8


class Scheduler(NamedTuple):
    get: Any
    client: Any  # None without a cluster
    threads: int  # of Dask's threaded scheduler
    annotations: Annotations


class Rounds:
    """A round has a task for each group of blocks, and a tree of sums."""

    def __init__(self, graph: Graph, orders: Sequence[Order], scheduler: Scheduler) -> None:
        self._get, client, self._threads, self._annotations = scheduler
        self._jobs = Jobs(graph, orders, self._annotations.keys)
        local = dask.config.get("num_workers", None) or self._threads
        self._placement = Placement(self._jobs, client, local)
        self._visits = Visits(self._jobs, client)

    def run(self, task: BlockTask) -> Any:
        """Run the task on every block, and return the sum of the replies."""
        with dask.annotate(**self._annotations.of_call):
            return self._run(AlignedPayload(task))

    def _run(self, payload: AlignedPayload) -> Any:
        self._placement.update()
        # A visit goes to its blocks' worker, on which the call may not be allowed to run.
        homes = None if self._annotations.restrict_call else self._placement.homes
        if visits := self._visits.submit(payload, homes):
            graph = {visit.key: visit for visit in visits}
            with suppress(CancelledError), self._visits.cancelled_if_stranded(visits):
                total, missed = self._summed(graph, list(graph))
                if not missed:
                    return total
            self._visits.misses += 1
            self._placement.update(afresh=True)

        graph, leaves = dict(self._jobs.graph), []
        for group in self._placement.groups:
            jobs = [self._jobs.jobs[block] for block in group]
            needs = list({key for job in jobs for key in job.needs})
            leaves.append((partial(_run_group, payload, jobs, needs), needs))
        return self._summed(graph, insert(graph, "blocks", leaves))

    def _summed(self, graph: Graph, keys: list[Key]) -> Any:
        while len(keys) > FAN_IN:
            branches = [keys[first : first + FAN_IN] for first in range(0, len(keys), FAN_IN)]
            keys = insert(graph, "sum", [(merged, branch) for branch in branches])
        keys = insert(graph, "total", [(_total, keys)])

        configured = dask.config.get("pool", None) or dask.config.get("num_workers", None)
        if self._get is not dask.threaded.get or configured:
            return self._get(self._annotations.attached(graph), keys)[0].contents
        # Dask's shared pool would ignore n_threads, and hang in a forked child.
        with kept_pool(self._threads, "tmap-dask") as pool:
            return self._get(graph, keys, pool=pool)[0].contents


def insert(graph: Graph, label: str, tasks: list[Any]) -> list[Any]:
    name = fresh_name(label)
    keys = [(name, index) for index in range(len(tasks))]
    graph.update(zip(keys, tasks, strict=True))
    return keys


def _total(sums: list[Any]) -> AlignedPayload:
    return AlignedPayload(finished(sums))


def _run_group(task: AlignedPayload, jobs: list[Job], needs: list[Key], values: list[Any]) -> Any:
    return run_jobs(task.contents, jobs, dict(zip(needs, values, strict=True)))
