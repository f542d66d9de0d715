"""What `dask.annotate` asked of a cluster's scheduler: on the arrays' steps, or on the call."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.typing import Key

from tmap._dask.jobs import Graph, is_future

PLACING = {"workers", "resources"}
LABELS = {"span"}  # which only name tasks for the dashboard, and are not worth their scheduling


class Annotations:
    """The user's task annotations. Only the scheduler can honour one, so it runs those tasks.

    Only a cluster's does, so with no `client` no task is left to it.
    """

    def __init__(self, graph: HighLevelGraph, client: Any) -> None:
        self.of_call = dask.get_annotations()  # kept, since the folds' threads do not inherit them
        self.restrict_call = not PLACING.isdisjoint(self.of_call)
        self._layers: dict[str, tuple[list[Key], dict[str, Any]]] = {}
        for name, layer in graph.layers.items() if client else ():
            asked = dict(layer.annotations or {})
            # A call's retries are for each block, and a task of a round serves many.
            if asked.keys() - LABELS or self.of_call.get("retries"):
                keys = [key for key, task in layer.items() if not is_future(task)]
                self._layers[name] = keys, asked
        self.keys: Collection[Key] = {key for keys, _ in self._layers.values() for key in keys}

    def attached(self, graph: Graph) -> Graph | HighLevelGraph:
        """A round's graph, in which the arrays' tasks have their annotations again."""
        if not self.keys:
            return graph
        layers, rest = {}, dict(graph)
        for name, (keys, asked) in self._layers.items():
            tasks = {key: rest.pop(key) for key in keys if key in rest}
            layers[name] = MaterializedLayer(tasks, asked)
        layers["tmap-round"] = MaterializedLayer(rest)
        return HighLevelGraph(layers, {name: set() for name in layers})
