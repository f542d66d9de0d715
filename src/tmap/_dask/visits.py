"""Tasks that go to a worker and take their blocks from its memory.

The scheduler spends time on every input that a task declares. These declare one, a `WorkerJobs`
that is sent once. So nothing keeps the blocks where they were, and a task that misses one says so.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from dask.typing import Key

from tmap._dask.aligned import AlignedPayload
from tmap._dask.jobs import Graph, Job, Jobs, fresh_name, run_jobs
from tmap._dask.placement import Homes

MOST_MISSES = 2  # after which the blocks are taken to be spilled or on the move
ROLL_CALL = 1.0  # seconds between two looks at the workers, while a round lasts


class WorkerJobs(NamedTuple):
    """One worker's jobs, the data `carried` from other workers, and the keys that it holds."""

    jobs: list[Job]
    carried: Graph
    local: list[Key]


class Visits:
    def __init__(self, jobs: Jobs, client: Any) -> None:
        self._jobs, self._client, self.misses = jobs, client, 0
        self._homes: Homes | None = None
        self._worker_jobs: list[tuple[str, Any]] = []

    def submit(self, task: AlignedPayload, homes: Homes | None) -> list[Any]:
        """A future of (sum, misses) for each thread, or none if the blocks cannot be visited."""
        if homes is None or self.misses >= MOST_MISSES:
            return []
        if homes is not self._homes:
            self._homes, self._worker_jobs = homes, self._packed(homes)
        return [
            self._send(partial(_visit, task), own, "blocks", worker)
            for worker, own in self._worker_jobs
        ]

    @contextmanager
    def cancelled_if_stranded(self, visits: list[Any]) -> Iterator[None]:
        """Cancel the visits if a worker is lost: Dask may never offer them to a new one."""
        hosts, over = {worker for worker, _ in self._worker_jobs}, threading.Event()

        def watch() -> None:
            while not over.wait(ROLL_CALL):
                if not hosts <= self._client.nthreads().keys():
                    self._client.cancel(visits)
                    return

        threading.Thread(target=watch, name="tmap-roll-call", daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _packed(self, homes: Homes) -> list[tuple[str, Any]]:
        futures, lists = self._jobs.futures, []
        for worker, blocks in homes.runs:
            jobs = [self._jobs.jobs[block] for block in blocks]
            needs = {key for job in jobs for key in job.needs}
            if not needs <= futures.keys():
                return []
            away = [key for key in needs if worker not in homes.holders[key]]
            if sum(homes.nbytes.get(key, 0) for key in away) > homes.room:
                return []
            lists.append((worker, partial(_pack, jobs, away, list(needs.difference(away))), away))
        return [
            (worker, self._send(pack, [futures[key] for key in away], "jobs", worker))
            for worker, pack, away in lists
        ]

    def _send(self, function: Any, argument: Any, label: str, worker: str) -> Any:
        # If it could run nowhere else, it would wait for a lost worker until the roll call.
        where = {"workers": [worker], "allow_other_workers": True}
        return self._client.submit(function, argument, key=fresh_name(label), **where)


def _pack(jobs: list[Job], away: list[Key], local: list[Key], values: list[Any]) -> WorkerJobs:
    return WorkerJobs(jobs, dict(zip(away, values, strict=True)), local)


def _visit(task: AlignedPayload, own: WorkerJobs) -> tuple[Any, int]:
    from distributed import get_worker

    store = get_worker().data
    store = getattr(store, "memory", store)  # only the worker's own thread may read its disk
    try:
        local = {key: store[key] for key in own.local}
    except KeyError:
        return None, 1
    return run_jobs(task.contents, own.jobs, own.carried | local), 0
