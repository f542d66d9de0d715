"""Notices rows that are sorted by b, which unshuffled folds would divide into unlike parts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.splits import stratified_folds
from tmap._records.warn import InputWarning, warn
from tmap._runtime.types import Indices

ROWS, ROWS_PER_FOLD, COLUMNS = 5000, 20, 10  # of b, that are enough to look at
CHANCE = 1e-4  # that a test passes on shuffled rows
# Shares of the variance between folds that sorted rows would give. Real tables often come grouped
# by some factor, and reach the second without being sorted.
NEARLY_SORTED, SORTED_IN_BLOCKS = 0.75, 0.2


def sampling_step(m: int, count: int) -> int:
    """The distance between the rows to look at, among m rows in `count` folds."""
    return max(1, m // max(ROWS, ROWS_PER_FOLD * count))


def warn_if_sorted(
    b: NDArray[Any], count: int, outcomes: Any = None, name: str = "b", remedy: str = "random_state"
) -> None:
    """Warn if b is sorted, for `count` folds that are runs of rows within each of `outcomes`."""
    step = sampling_step(len(b), count)
    if not 2 <= count <= len(b := b[::step]) / 2:  # folds of one row are the same in any order
        return
    folds = stratified_folds(np.zeros(len(b)) if outcomes is None else outcomes[::step], count)
    if any(_is_sorted(column, folds) for column in b.reshape(len(b), -1).T[:COLUMNS]):
        warn(
            f"the rows are sorted by {name}, or nearly so, and an integer cv does not shuffle "
            f"them, so each fold is unlike the rest and the scores mislead: pass {remedy}",
            InputWarning,
        )


def _is_sorted(values: NDArray[Any], folds: Indices) -> bool:
    _, codes, ties = np.unique(values, return_inverse=True, return_counts=True)
    m, sizes = len(values), np.bincount(folds)
    if m - ties.max() < 10:  # so few could share a fold by chance
        return False
    ranks = (ties.cumsum() - ties / 2 - m / 2)[codes]

    def between(ranks: NDArray[Any], folds: Indices) -> float:
        return float((np.bincount(folds, ranks) ** 2 / sizes).sum())

    found = between(ranks, folds)
    share = found / between(np.sort(ranks), np.sort(folds))
    if share < SORTED_IN_BLOCKS:
        return False
    from scipy.special import bdtr, chdtrc

    # Kruskal and Wallis's test that the folds are alike, and a sign test of rises against falls.
    unlike = chdtrc(len(sizes) - 1, (m - 1) * found / (ranks**2).sum()) < CHANCE
    steps = np.diff(ranks)
    fewer, more = sorted([int((steps > 0).sum()), int((steps < 0).sum())])
    one_way = more >= 4 * fewer and 2 * bdtr(fewer, fewer + more, 0.5) < CHANCE
    return bool((unlike or one_way) if share >= NEARLY_SORTED else (unlike and one_way))
