"""Hides from Dask the tasks that serve one block alone, so that they need no scheduling."""

from __future__ import annotations

import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from dask.core import get, get_dependencies
from dask.typing import Key

from tmap._dask.sums import added

Graph = dict[Key, Any]
BlockTask = Callable[[Any, list[Any]], Any]
"""Given an order's note and the values of its keys."""


class Order(NamedTuple):
    """The keys of the Dask graph that one block is made from."""

    note: Any  # passed to the task as it is
    heavy: list[Key]  # the keys of the matrix
    light: list[Key]  # and those of the vectors
    nbytes: float  # at most, of the matrix


class Job(NamedTuple):
    """The part of an order that goes to a worker."""

    number: int
    note: Any
    keys: list[Key]
    recipe: Graph
    needs: list[Key]  # from the scheduler

    def reply(self, task: BlockTask, supplied: Graph) -> Any:
        known = {key: supplied[key] for key in self.needs}
        if own := [key for key in self.keys if key not in known]:
            known |= dict(zip(own, get(self.recipe, own, dict(known)), strict=True))
        # Overflow in a trial step is expected, and NumPy's setting does not follow a task.
        with np.errstate(all="ignore"):
            return task(self.note, [known[key] for key in self.keys])


def run_jobs(task: BlockTask, jobs: list[Job], supplied: Graph) -> Any:
    """Run the task on one block after another, so that only one lazy block is held at a time."""
    total = None
    for job in jobs:
        total = added(total, job.reply(task, supplied), job.number)
    return total


def fresh_name(label: str) -> str:
    return f"tmap-{label}-{uuid.uuid4().hex}"


class Load(NamedTuple):
    """The memory that a job holds while it waits for its turn in a task."""

    held: list[Key]  # on a cluster
    computed: float


class Jobs:
    """A job for each block. `graph` keeps what blocks share, a cluster's data, and `exposed`."""

    def __init__(self, graph: Graph, orders: Sequence[Order], exposed: Iterable[Key]) -> None:
        self._full_graph = graph
        self._sources = {key: get_dependencies(graph, key) for key in graph}
        found = {key: _futures_in(value) for key, value in graph.items()}
        self._shared: set[Key] = set()
        self._share(key for key in graph if found[key])
        self._share(exposed)
        self._share_common(orders)

        self.jobs = [
            self._job(i, order.note, order.heavy + order.light) for i, order in enumerate(orders)
        ]
        needed = self._ancestors((key for job in self.jobs for key in job.needs), set())
        self.graph = {key: graph[key] for key in needed}
        self.futures = {future.key: future for key in needed for future in found[key]}
        waits = [self._job(0, None, order.heavy or order.light).needs for order in orders]
        users = Counter(key for keys in waits for key in keys)
        self.loads = []
        for order, keys in zip(orders, waits, strict=True):
            own = [key for key in keys if users[key] < max(len(orders), 2)]
            computed = order.nbytes * any(not found[key] for key in own)
            self.loads.append(Load([future.key for key in own for future in found[key]], computed))

    def _ancestors(self, keys: Iterable[Key], barred: set[Key]) -> set[Key]:
        """The keys and all that they depend on. The search stops at those that are barred."""
        reached, waiting = set(), list(keys)
        while waiting:
            key = waiting.pop()
            if key not in reached and key not in barred and key in self._full_graph:
                reached.add(key)
                waiting += self._sources[key]
        return reached

    def _share(self, keys: Iterable[Key]) -> None:
        self._shared |= self._ancestors(keys, self._shared)

    def _share_common(self, orders: Sequence[Order]) -> None:
        taken: set[Key] = set()
        for order in orders:
            reached = self._ancestors(order.heavy + order.light, self._shared)
            self._share(reached & taken)
            taken |= reached

    def _job(self, number: int, note: Any, keys: list[Key]) -> Job:
        recipe = {key: self._full_graph[key] for key in self._ancestors(keys, self._shared)}
        named = set(keys).union(*(self._sources[key] for key in recipe))
        return Job(number, note, keys, recipe, list(named & self._shared))


def is_future(task: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(task, distributed.Future)


def client_of(get: Any, tasks: Iterable[Any]) -> Any:
    """The client of the scheduler `get`, or else of a future among the tasks; or None."""
    if hasattr(owner := getattr(get, "__self__", None), "who_has"):
        return owner
    return next((future.client for task in tasks for future in _futures_in(task)), None)


def futures_named(graph: Graph, client: Any) -> Graph:
    """The futures that tasks take as arguments, however nested. A graph has no entry for them."""
    named = {key for task in graph.values() for key in _dependencies(task)}
    return {key: sys.modules["distributed"].Future(key, client) for key in named - graph.keys()}


def _dependencies(task: Any) -> frozenset[Key]:
    """The keys that a `Task` needs. Older Dask has only tuples, which `_futures_in` searches."""
    found = getattr(task, "dependencies", None)
    return found if isinstance(found, frozenset) else frozenset()


def _futures_in(task: Any) -> list[Any]:
    distributed = sys.modules.get("distributed")
    return distributed.futures_of(task) if distributed else []
