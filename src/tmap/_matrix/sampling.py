"""The Gram matrix of very tall data, estimated from some of its rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tmap._linalg.row_weights import RowWeights
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector

if TYPE_CHECKING:
    from tmap._matrix.row_blocks import RowBlockMatrix

AGREEMENT = 1.3  # the most by which the two halves of a sample may differ on the diagonal


def sampled_gram(
    matrix: RowBlockMatrix, shifts: Vector | float, weights: RowWeights, every: int, clock: Clock
) -> Vector | None:
    """From one run of rows in `every`; None if a few rows matter too much for a sample to tell."""
    w, run = weights.w, matrix.panel_rows
    centre = np.zeros(matrix.n) - shifts
    if weights.centred:  # any row lies near enough to the mean to keep float32's digits
        centre = matrix.written_out(np.zeros(matrix.n), np.ones(1), int(w.argmax()))[:, 0]
    halves, period = [], 2 * every * run
    for first in (0, every * run):
        kept = np.zeros(matrix.m)
        for start in range(first, matrix.m, period):
            kept[start : start + run] = w[start : start + run]
        halves.append(matrix.gram(kept, centre, 0, False, clock, with_ones=True))
    if weights.centred:
        diagonals = [half.diagonal()[1:] - half[1:, 0] ** 2 / half[0, 0] for half in halves]
    else:
        diagonals = [half.diagonal()[1:] for half in halves]
    ratios = diagonals[0] / diagonals[1]
    if not np.all((ratios > 1 / AGREEMENT) & (ratios < AGREEMENT)):
        return None
    whole = halves[0] + halves[1]
    rows, sums = whole[1:, 1:], whole[1:, 0]
    if weights.centred:
        rows = rows - np.outer(sums, sums / whole[0, 0])
    return rows * (w.sum() / whole[0, 0])
