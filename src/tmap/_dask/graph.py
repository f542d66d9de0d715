"""Lines up the rows of the inputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten, keys_in_tasks
from dask.highlevelgraph import HighLevelGraph

from tmap._dask.annotations import Annotations
from tmap._dask.block_inputs import BlockInputs, InputLayout, run_all
from tmap._dask.jobs import Graph, Order, client_of, futures_named
from tmap._dask.lockstep import Lockstep
from tmap._dask.rounds import Rounds, Scheduler, insert
from tmap._input import checks
from tmap._input.containers import is_dask
from tmap._input.dask_rows import dask_array
from tmap._input.labels import encode_ordered
from tmap._input.matrices import check_shape

UNKNOWN_BYTES = 128 << 20  # assumed of a block whose shape is not known: the size that Dask aims at

Chunks = tuple[tuple[int, ...], ...]
Task = Callable[[BlockInputs], Any]


class Request(NamedTuple):
    task: Task
    reads_matrix: bool


class RowBlocks:
    """The non-empty row blocks of A, each with its share of b, the weights and the offset.

    `rounds` and `passes` count all that has been done on them.
    """

    def __init__(self, A: Any, b: Any, weights: Any, offset: Any, threads: int) -> None:
        A = dask_array("A", A)
        if A.ndim != 2:
            check_shape(A.shape)
        self.class_order = None  # that of b's categories, if it has one
        if not is_dask(b) and (ordered := encode_ordered(b)):
            self.class_order, b = ordered[0], ordered[0][ordered[1]]
        vectors = {"b": b, "sample_weight": weights, "offset": offset}
        lazy = {
            name: dask_array(name, value)
            for name, value in {"A": A, **vectors}.items()
            if is_dask(value) and getattr(value, "ndim", None) != 0
        }
        self.rounds, self.passes, self.has_offset = 0, 0.0, offset is not None
        self.lockstep = Lockstep(self._serve)
        self._graph, self._scheduler = _prepared(list(lazy.values()), threads)
        self._chunks = chunks = self._known_chunks(lazy)

        heights, widths = chunks["A"]
        self.m, self.n = check_shape((sum(heights), sum(widths)))
        self.heights = [height for height in heights if height]
        self._widths, self._itemsize = [width for width in widths if width], A.dtype.itemsize
        self._matrix_keys = [
            [key for key, width in zip(row, widths, strict=True) if width]
            for row, height in zip(A.__dask_keys__(), heights, strict=True)
            if height
        ]
        self.shapes: dict[str, tuple[int, ...]] = {}  # of those that are not constants
        self._keys: dict[str, list[Any]] = {}
        self._constants = {"sample_weight": 1.0, "offset": 0.0}
        self._rounds: dict[bool, Rounds] = {}
        for name, value in vectors.items():
            if name in lazy:
                self._keys[name] = self._cut(name, lazy[name], chunks[name])
            elif name == "b" or value is not None:
                self._take(name, value)
        self.expect("sample_weight", ())

    def expect(self, name: str, columns: tuple[int, ...]) -> None:
        """Raise an error unless each row of this input has this shape."""
        shape, wanted = self.shapes.get(name), (self.m, *columns)
        if shape not in (None, wanted, (*wanted, 1)):
            raise ValueError(f"{name} must have shape {wanted}, not {shape}")

    def sized(self, name: str, value: Any) -> Any:
        """The argument of this name; if it is a Dask array, a new one that knows its chunks."""
        if name not in self._chunks:
            return value
        array = dask_array(name, value)
        return da.Array(array.dask, array.name, self._chunks[name], meta=array)

    def split(self, values: Any) -> list[Any]:
        return np.split(values, np.cumsum(self.heights)[:-1])

    def attach(self, name: str, pieces: Sequence[Any]) -> None:
        """Send each block a value, once."""
        # Unlike scattered data, these can be restored by the scheduler when a worker is lost.
        held = dask.persist(*(dask.delayed(piece, traverse=False) for piece in pieces))
        for piece in held:
            self._graph.update(piece.__dask_graph__())
        self._keys[name], self._rounds = [piece.key for piece in held], {}

    def over_blocks(self, task: Task) -> Any:
        """The sum of the task's replies."""
        return self.lockstep.ask(Request(task, True))

    def over_vectors(self, task: Task) -> Any:
        """As `over_blocks`, for a task that does not read A."""
        return self.lockstep.ask(Request(task, False))

    def _serve(self, requests: list[Request]) -> Any:
        reads = any(request.reads_matrix for request in requests)
        if reads not in self._rounds:
            rows = zip(self.heights, self._matrix_keys, *self._keys.values(), strict=True)
            row_bytes = self.n * self._itemsize if reads else 8
            orders = [
                Order(height, pieces if reads else [], rest, height * row_bytes)
                for height, pieces, *rest in rows
            ]
            self._rounds[reads] = Rounds(self._graph, orders, self._scheduler)
        layout = InputLayout(self._widths, list(self._keys), self._constants)
        self.rounds += 1
        return self._rounds[reads].run(partial(run_all, [task for task, _ in requests], layout))

    def _known_chunks(self, arrays: dict[str, Any]) -> dict[str, Chunks]:
        """Each array's chunks. Unlike compute_chunk_sizes, it takes one round and alters none."""
        chunks = {name: array.chunks for name, array in arrays.items()}
        unknown = {name: array for name, array in arrays.items() if math.isnan(sum(array.shape))}
        if not unknown:
            return chunks
        keys = [key for array in unknown.values() for key in flatten(array.__dask_keys__())]
        orders = [Order(None, [key], [], UNKNOWN_BYTES) for key in keys]
        listed = Rounds(self._graph, orders, self._scheduler).run(_listed_shape)
        shapes, self.rounds = dict(zip(keys, listed, strict=True)), 1
        for name, array in unknown.items():
            found = [shapes[key] for key in flatten(array.__dask_keys__())]
            if any(len(shape) != array.ndim for shape in found):
                raise ValueError(f"{name} has a block that is not {array.ndim}-dimensional")
            grid = np.reshape(found, (*array.numblocks, array.ndim))
            chunks[name] = tuple(
                tuple(np.moveaxis(grid[..., axis], axis, 0).reshape(count, -1)[:, 0].tolist())
                for axis, count in enumerate(array.numblocks)
            )
        return chunks

    def _note_shape(self, name: str, shape: tuple[int, ...]) -> None:
        self.shapes[name] = shape
        self.expect(name, shape[1:] if len(shape) == 2 and shape[1] > 1 else ())

    def _cut(self, name: str, vector: Any, chunks: Chunks) -> list[Any]:
        """A key for each block's rows of a Dask array, however that is chunked."""
        self._note_shape(name, shape := tuple(map(sum, chunks)))
        keys = vector.__dask_keys__()
        if len(shape) > 1:
            filled = [
                [key for key, width in zip(flatten(row), chunks[1], strict=True) if width]
                for row in keys
            ]
            keys = [row[0] for row in filled]
            if len(filled[0]) > 1:
                keys = insert(self._graph, "columns", [(np.hstack, row) for row in filled])
        sources = [(key, size) for key, size in zip(keys, chunks[0], strict=True) if size]
        if [size for _, size in sources] == self.heights:
            return [key for key, _ in sources]

        joins, source, start = [], 0, 0
        for missing in self.heights:
            slices = []
            while missing:
                key, size = sources[source]
                stop = min(size, start + missing)
                slices.append((partial(_rows_of, name, (size, *shape[1:]), start, stop), key))
                missing -= stop - start
                source, start = (source + 1, 0) if stop == size else (source, stop)
            joins.append(slices)
        pieces = iter(insert(self._graph, "slice", [task for join in joins for task in join]))
        tasks = [(np.concatenate, [next(pieces) for _ in join]) for join in joins]
        return insert(self._graph, "join", tasks)

    def _take(self, name: str, value: Any) -> None:
        """Record an input that is in memory and not on Dask."""
        values = (checks.numbers_or_text if name == "b" else checks.real_array)(name, value)
        if name != "b" and values.ndim == 0:
            self._constants[name] = float(checks.floats(name, values.reshape(1), (1,))[0])
            return
        self._note_shape(name, values.shape)
        self.attach(name, self.split(values))


def _prepared(arrays: list[Any], threads: int) -> tuple[Graph, Scheduler]:
    """The arrays' tasks as one graph, so that what they share is computed once in a round."""
    merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    get = get_scheduler(collections=arrays[:1])
    layers = (layer for layer in merged.layers.values() if layer.is_materialized())
    client = client_of(get, (task for layer in layers for task in layer.values()))
    annotations = Annotations(merged, client)
    # The optimiser would fuse annotated tasks with others, under new keys.
    graph = dict(merged) if annotations.keys else _optimised(merged, arrays)
    if client is not None:
        graph |= futures_named(graph, client)
    return graph, Scheduler(get, client, threads, annotations)


def _optimised(merged: HighLevelGraph, arrays: list[Any]) -> Graph:
    keys = [key for array in arrays for key in flatten(array.__dask_keys__())]
    graph = dict(arrays[0].__dask_optimize__(merged, keys))
    # The optimiser drops persisted blocks, yet a task can name only the keys in its graph.
    named = {*keys, *keys_in_tasks(merged.keys(), list(graph.values()))}
    return graph | {key: merged[key] for key in named - graph.keys()}


def _listed_shape(note: None, values: list[Any]) -> list[tuple[int, ...]]:
    return [np.shape(values[0])]


def _rows_of(name: str, shape: tuple[int, ...], start: int, stop: int, block: Any) -> Any:
    return checks.shaped(name, checks.array(name, block), shape)[start:stop]
