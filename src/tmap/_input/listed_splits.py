"""A split of the rows, and the checks on those that a user or a splitter lists."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence, Sized
from typing import Any

import numpy as np

from tmap._input import checks
from tmap._runtime.types import Indices

MOST_SPLITS = 200_000
# An iterator that cannot tell its length may be endless. It is read for this many splits, or fewer
# if they would come to more row numbers than this.
FEWEST_READ, MOST_READ, MOST_ROWS_READ = 100, 10_000, 10**8


class Split(Sequence[Indices]):
    """The pair (training rows, held-out rows). Training rows of None are all the others."""

    def __init__(self, m: int, training: Indices | None, held_out: Indices) -> None:
        narrow = np.min_scalar_type(m)
        self.m, self._held_out = m, held_out.astype(narrow)
        self._training = None if training is None else training.astype(narrow)

    def __len__(self) -> int:
        return 2

    def __getitem__(self, place: Any) -> Any:
        rows = (self._training, self._held_out)[place]
        return _others(self._held_out, self.m) if rows is None else rows.astype(np.int64)


def _others(rows: Indices, m: int) -> Indices:
    left = np.ones(m, bool)
    left[rows] = False
    return np.flatnonzero(left)


def checked_splits(
    pairs: Iterable[Any], m: int, declared: Callable[[], int] | None = None
) -> list[Split]:
    """The user's pairs of rows as splits. `declared` counts them, and is asked if they are many."""
    splits: list[Split] = []
    limit = min(MOST_READ, max(FEWEST_READ, MOST_ROWS_READ // m))
    if isinstance(pairs, Sized):
        limit = split_count(len(pairs))
    for pair in pairs:
        if len(splits) == limit and declared is not None:
            limit = max(limit, split_count(declared()))
        if len(splits) == limit:
            raise ValueError(
                f"cv yields more than {limit:,} splits, and may never end; "
                "if so many are meant, give them as a list"
            )
        splits.append(_checked_split(pair, m))
    if not splits:
        raise ValueError("cv yields no splits; a generator can be used only once")
    return splits


def split_count(count: int) -> int:
    if count > MOST_SPLITS:
        raise ValueError(f"cv asks for {count:,} splits, but the limit is {MOST_SPLITS:,}")
    return count


def _checked_split(pair: Any, m: int) -> Split:
    try:
        training, held_out = pair
    except (TypeError, ValueError):
        raise ValueError("cv must yield pairs (training rows, held-out rows)") from None
    training, held_out = _checked_rows(training, m), _checked_rows(held_out, m)
    is_rest = np.array_equal(training, _others(held_out, m))
    return Split(m, None if is_rest else training, held_out)


def _checked_rows(given: Any, m: int) -> Indices:
    rows = checks.array("cv", given)
    if rows.dtype == bool and rows.shape == (m,):
        rows = np.flatnonzero(rows)
    if not rows.size:
        raise ValueError("cv yields a split with no training rows or no held-out rows")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError(f"cv must yield vectors of row numbers, or masks of length {m}")
    if (least := rows.min()) < -m or rows.max() >= m:
        raise ValueError(f"cv yields a row number out of range for {m} rows")
    return rows.astype(np.int64) % m if least < 0 else rows
