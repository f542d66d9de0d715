"""The check for sorted rows, on a few thousand values of b from the workers."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from tmap._dask.block_inputs import BlockInputs
from tmap._dask.graph import RowBlocks
from tmap._families.family import Family
from tmap._input.row_order import COLUMNS, sampling_step, warn_if_sorted


def check_order(blocks: RowBlocks, family: Family, count: int) -> None:
    """Warn if the rows are sorted by b, and are to be cut into `count` unshuffled folds."""
    if family.has_classes:  # which are stratified
        return
    step = sampling_step(blocks.m, count)
    warn_if_sorted(np.concatenate(blocks.over_vectors(partial(_sample, family, step))), count)


def _sample(family: Family, step: int, inputs: BlockInputs) -> list[Any]:
    b = family.targets(inputs.by_row["b"], inputs.height).values
    return [b.reshape(len(b), -1)[::step, :COLUMNS].copy()]
