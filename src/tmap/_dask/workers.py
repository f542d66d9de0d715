"""Runs rounds, and says what they cost. Costs are nanoseconds, as in `tmap._runtime.cost`.

They depend on the data alone, never on the cluster, so every scheduler takes the same route.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from tmap._dask import block
from tmap._dask.block import Block, ProblemSpec
from tmap._dask.graph import RowBlocks
from tmap._runtime import cost as _cost
from tmap._runtime.native import PANEL

LATENCY = 5e7  # of a round, however small
TASK = 2e6  # taking up one block, and adding its reply
FETCHED_ENTRY = 2.0  # A is not assumed to be in memory
SUMMED_ENTRY = 3.0  # sending and adding one number of one block's reply
GRAM_ENTRIES = 2048**2  # that a reply may hold even when blocks are smaller than that
FEWEST_ADMITTED = 128


class Workers:
    def __init__(self, blocks: RowBlocks, model: ProblemSpec) -> None:
        self.blocks, self.model = blocks, model
        self.size = blocks.n * model.predictors
        self.extends_gram = model.predictors == 1  # or else new rows cost as much as all
        self._count = len(blocks.heights)
        # Entries of A in dense and in sparse blocks, which the first round counts.
        self._dense = self._sparse = 0.0

    def run(self, task: Callable[[Block], Any]) -> Any:
        """One round: the sum of the task's replies."""
        reply, usage = self.blocks.over_blocks(partial(block.run, task, self.model))
        self._dense, self._sparse = float(usage.dense), float(usage.sparse)
        self.blocks.passes += float(usage.read) / max(self._dense + self._sparse, 1)
        return reply

    @property
    def round_cost(self) -> float:
        """The estimated cost of a round before it does any arithmetic."""
        return LATENCY + TASK * self._count + FETCHED_ENTRY * (self._dense + 2 * self._sparse)

    @property
    def product_cost(self) -> float:
        """The cost of one more product with A, and the loss, in a round that runs anyway."""
        entries = _cost.DENSE_ENTRY * self._dense + _cost.SPARSE_ENTRY * self._sparse
        return (entries + _cost.ROW * self.blocks.m) * self.model.predictors

    def gram_cost(self, size: int, start: int, precise: bool) -> float:
        """The cost of adding a Gram matrix's rows `start:` to a round; infinite if too large."""
        # A sum holds several replies at once, in the memory that was meant for a few blocks.
        if size**2 > max(GRAM_ENTRIES, (self._dense + self._sparse) / self._count / 2):
            return math.inf
        start *= self.extends_gram
        fresh, pairs = size - start, (size**2 - start**2) / 2
        dense = (1 + precise) * _cost.GRAM_TERM * pairs * self._dense / self.blocks.n
        if precise:
            sparse = 2 * _cost.PACKED_ENTRY * fresh * self._sparse
        else:
            sparse = _cost.PANEL_ENTRY * pairs / size / PANEL * self._sparse / 2
        return dense + sparse + 2 * self.product_cost + SUMMED_ENTRY * self._count * fresh * size

    def opening_size(self) -> int:
        """The first working set's size: as many columns as have a Gram matrix worth a round."""
        size = FEWEST_ADMITTED
        while size < self.size and self.gram_cost(2 * size, 0, False) < 2 * self.round_cost:
            size *= 2
        return size
