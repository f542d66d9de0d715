"""The rows of a fold, in a form from which each block can find its own."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._dask.block_inputs import BlockInputs
from tmap._dask.graph import RowBlocks
from tmap._input.splits import Split, fold_count
from tmap._runtime.types import Indices

MEMBERSHIP = "cv"  # the name under which the blocks hold what they need for this

Selection = Callable[[BlockInputs], NDArray[Any]]
"""How many times each row counts."""


class Division(NamedTuple):
    training: Selection
    held_out: Selection


def dealt_out(blocks: RowBlocks, cv: numbers.Integral, classes: Any) -> list[Division]:
    """The folds that an integer gives in memory. Only counts of rows travel."""
    count = fold_count(cv, blocks.m)
    sizes, order = np.array(blocks.heights)[:, None], np.zeros(1, np.int64)
    if classes is not None:
        sizes, firsts = np.array(blocks.over_vectors(partial(_census, classes))).swapaxes(0, 1)
        opening = (sizes > 0).argmax(axis=0)
        order = np.lexsort((firsts[opening, np.arange(len(classes))], opening))
    blocks.attach(MEMBERSHIP, list(np.cumsum(sizes, axis=0) - sizes))

    # The classes lie end to end in the order in which they appear, and their rows are dealt out.
    ends = np.cumsum(np.append(0, sizes.sum(axis=0)[order]))
    dealt = np.diff((ends[:, None] - np.arange(count) + count - 1) // count, axis=0)
    dealt = dealt[np.argsort(order)].T
    runs = zip(np.cumsum(dealt, axis=0) - dealt, np.cumsum(dealt, axis=0), strict=True)
    return [
        Division(*(partial(_within, classes, *run, inside) for inside in (False, True)))
        for run in runs
    ]


def listed(blocks: RowBlocks, splits: list[Split]) -> list[Division]:
    counts = (np.bincount(rows, minlength=blocks.m) for split in splits for rows in split)
    table = np.column_stack([column.astype(np.min_scalar_type(column.max())) for column in counts])
    blocks.attach(MEMBERSHIP, blocks.split(table))
    return [
        Division(partial(_column, 2 * fold), partial(_column, 2 * fold + 1))
        for fold in range(len(splits))
    ]


def _census(classes: Any, inputs: BlockInputs) -> list[Indices]:
    """Each class's count of rows, and its first."""
    present, firsts, sizes = np.unique(inputs.codes(classes), return_index=True, return_counts=True)
    census = np.zeros((2, len(classes)), np.int64)
    census[:, present] = sizes, firsts
    return [census]


def _within(
    classes: Any, starts: Indices, stops: Indices, inside: bool, inputs: BlockInputs
) -> Any:
    """Whether a row's rank within its class is in that class's run."""
    codes = np.zeros(inputs.height, np.int64) if classes is None else inputs.codes(classes)
    sizes = np.bincount(codes, minlength=len(starts))
    ranks = np.empty(inputs.height, np.int64)
    ranks[np.argsort(codes.astype(np.uint16), kind="stable")] = np.arange(inputs.height)
    ranks += (inputs.by_row[MEMBERSHIP] - np.cumsum(sizes) + sizes)[codes]
    return ((starts[codes] <= ranks) & (ranks < stops[codes])) == inside


def _column(column: int, inputs: BlockInputs) -> Any:
    return inputs.by_row[MEMBERSHIP][:, column]
