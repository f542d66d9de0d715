"""Lines up the rows of the inputs, and runs a task on every block in one round trip."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Hashable
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten, get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from tmap._input import checks
from tmap._input.containers import is_dask, unwrapped
from tmap._input.labels import encode_ordered
from tmap._input.matrices import check_shape
from tmap._runtime.pools import kept_pool

FAN_IN = 8

Graph = dict[Hashable, Any]
Chunks = tuple[tuple[int, ...], ...]


def dask_array(name: str, value: Any) -> Any:
    value = unwrapped(value)
    if not isinstance(value, da.Array):
        hint = "; convert it with to_dask_array()" if hasattr(value, "to_dask_array") else ""
        if hint and getattr(getattr(value, "dtype", None), "ordered", None) is True:
            hint += ", from its cat.codes if the classes are to keep their order"
        raise TypeError(f"{name} is a Dask {type(value).__name__}, not a Dask array{hint}")
    return value


def add(left: Any, right: Any) -> Any:
    """Tuples add field by field, and a field that either side lacks is left out."""
    if left is None or right is None:
        return None
    if isinstance(left, tuple):
        return getattr(left, "_make", tuple)(map(add, left, right))
    with np.errstate(all="ignore"):  # a trial step may have overflowed
        return left + right


class RowBlocks:
    """The non-empty row blocks of A, each with its share of b, the weights and the offset.

    The inputs' graphs are optimised once; a round adds a task for each block and a tree of sums.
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
        self.rounds, self.has_offset = 0, offset is not None
        self._get, self._threads = get_scheduler(collections=[A]), threads
        self._graph = _optimised(list(lazy.values()))
        self._chunks = chunks = self._known_chunks(lazy)

        heights, widths = chunks["A"]
        self.m, self.n = check_shape((sum(heights), sum(widths)))
        self.heights = [height for height in heights if height]
        self._widths = [width for width in widths if width]
        self._matrix_keys = [
            [key for key, width in zip(row, widths, strict=True) if width]
            for row, height in zip(A.__dask_keys__(), heights, strict=True)
            if height
        ]
        self._vector_keys = [
            self._cut(name, lazy[name], chunks[name]) if name in lazy else self._send(name, value)
            for name, value in vectors.items()
        ]

    def sized(self, name: str, value: Any) -> Any:
        """The argument of this name; if it is a Dask array, a new one that knows its chunks."""
        if name not in self._chunks:
            return value
        array = dask_array(name, value)
        return da.Array(array.dask, array.name, self._chunks[name], meta=array)

    def over_blocks(self, task: Callable[..., Any]) -> Any:
        """The sum of task(shapes, pieces of A, b, weights, offset) over the blocks."""
        leaves = [
            (partial(task, [(height, width) for width in self._widths]), *keys)
            for height, *keys in zip(
                self.heights, self._matrix_keys, *self._vector_keys, strict=True
            )
        ]
        return self._round(leaves, self._graph)

    def over_vectors(self, task: Callable[..., Any]) -> Any:
        """The sum of task(height, b, weights, offset) over the blocks. A is not read."""
        leaves = [
            (partial(task, height), *keys)
            for height, *keys in zip(self.heights, *self._vector_keys, strict=True)
        ]
        wanted = [key for keys in self._vector_keys for key in keys if key in self._graph]
        return self._round(leaves, cull(self._graph, wanted)[0])

    def _round(self, leaves: list[Any], inputs: Graph) -> Any:
        """The tree's shape depends on the number of blocks alone, and so do the sum's bits."""
        graph = dict(inputs)
        keys = _insert(graph, "block", leaves)
        while len(keys) > 1:
            groups = [keys[first : first + FAN_IN] for first in range(0, len(keys), FAN_IN)]
            keys = _insert(graph, "sum", [(partial(reduce, add), group) for group in groups])
        self.rounds += 1
        configured = dask.config.get("pool", None) or dask.config.get("num_workers", None)
        if self._get is not dask.threaded.get or configured:
            return self._get(graph, keys)[0]
        # Dask's shared pool would ignore n_threads, and hang in a forked child.
        with kept_pool(self._threads, "tmap-dask") as pool:
            return self._get(graph, keys, pool=pool)[0]

    def _known_chunks(self, arrays: dict[str, Any]) -> dict[str, Chunks]:
        """Unlike Dask's compute_chunk_sizes, this takes one round and changes no array."""
        chunks = {name: array.chunks for name, array in arrays.items()}
        unknown = {name: array for name, array in arrays.items() if math.isnan(sum(array.shape))}
        if not unknown:
            return chunks
        keys = [key for array in unknown.values() for key in flatten(array.__dask_keys__())]
        leaves = [(_listed_shape, key) for key in keys]
        shapes = dict(zip(keys, self._round(leaves, cull(self._graph, keys)[0]), strict=True))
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

    def _cut(self, name: str, vector: Any, chunks: Chunks) -> list[Any]:
        """A key for each block's rows of a Dask vector, however that is chunked."""
        shape = tuple(map(sum, chunks))
        if shape not in ((self.m,), (self.m, 1)):
            raise ValueError(f"{name} must have shape {(self.m,)}, not {shape}")
        keys = vector.__dask_keys__()
        if len(shape) == 2:
            keys = [row[chunks[1].index(1)] for row in keys]
        sources = [(key, size) for key, size in zip(keys, chunks[0], strict=True) if size]
        if [size for _, size in sources] == self.heights:
            return [key for key, _ in sources]

        # Slices are tasks of their own, so that a long chunk is cut before it travels.
        joins, source, start = [], 0, 0
        for missing in self.heights:
            slices = []
            while missing:
                key, size = sources[source]
                stop = min(size, start + missing)
                slices.append((partial(_rows_of, name, size, start, stop), key))
                missing -= stop - start
                source, start = (source + 1, 0) if stop == size else (source, stop)
            joins.append(slices)
        pieces = iter(_insert(self._graph, "slice", [task for join in joins for task in join]))
        tasks = [(np.concatenate, [next(pieces) for _ in join]) for join in joins]
        return _insert(self._graph, "join", tasks)

    def _send(self, name: str, value: Any) -> list[Any]:
        """The same for a vector in memory, which goes to the workers once. A scalar is its key."""
        if name != "b" and value is None:
            return [None] * len(self.heights)
        values = (checks.numbers_or_text if name == "b" else checks.real_array)(name, value)
        if name != "b" and values.ndim == 0:
            return [float(checks.floats(name, values.reshape(1), (1,))[0])] * len(self.heights)
        pieces = np.split(checks.shaped(name, values, (self.m,)), np.cumsum(self.heights)[:-1])
        # Unlike scattered data, these can be restored by the scheduler when a worker is lost.
        held = dask.persist(*(dask.delayed(piece, traverse=False) for piece in pieces))
        for piece in held:
            self._graph.update(piece.__dask_graph__())
        return [piece.key for piece in held]


def _optimised(arrays: list[Any]) -> Graph:
    """Taken together, so that what the arrays share is computed once in a round."""
    merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    keys = [key for array in arrays for key in flatten(array.__dask_keys__())]
    graph = dict(arrays[0].__dask_optimize__(merged, keys))
    # The optimiser drops persisted blocks, yet a task can name only the keys in its graph.
    named = set(keys).union(*(get_dependencies(graph, key) for key in graph))
    return graph | {key: merged[key] for key in named - graph.keys()}


def _insert(graph: Graph, label: str, tasks: list[Any]) -> list[Any]:
    name = f"tmap-{label}-{uuid.uuid4().hex}"
    keys = [(name, index) for index in range(len(tasks))]
    graph.update(zip(keys, tasks, strict=True))
    return keys


def _listed_shape(block: Any) -> list[tuple[int, ...]]:
    return [np.shape(block)]


def _rows_of(name: str, size: int, start: int, stop: int, block: Any) -> Any:
    return checks.shaped(name, checks.array(name, block), (size,))[start:stop]
