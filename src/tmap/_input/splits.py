"""Turns the `cv` argument into checked pairs of training and held-out rows."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from tmap._input import checks
from tmap._input.labels import group_labels
from tmap._input.listed_splits import Split, checked_splits, split_count
from tmap._input.matrices import is_opaque
from tmap._runtime.types import Indices

Shuffler = np.random.Generator | np.random.RandomState


class _CountableOperator:
    """An operator for a splitter. scikit-learn counts the rows only of what can be indexed."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_operator"), name)

    def __len__(self) -> int:
        return int(self._operator.shape[0])

    def __matmul__(self, other: Any) -> Any:
        return self._operator @ other

    def __getitem__(self, rows: Any) -> Any:
        raise TypeError("cv reads the entries of A, which is an operator; list the splits instead")


class SplitPlan:
    """The arguments that decide the folds, and the splits once they have been made."""

    def __init__(self, cv: Any, groups: Any, random_state: Any) -> None:
        self.cv, self.groups, self.shuffler = cv, groups, _shuffler(cv, random_state)
        self._splits: list[Split] = []

    @property
    def is_in_order(self) -> bool:
        """Whether the folds are runs of rows, which the user did not choose."""
        return isinstance(self.cv, numbers.Integral) and self.groups is self.shuffler is None

    def splits(self, A: Any, b: Any, stratify: bool) -> list[Split]:
        self._splits = make_splits(self.cv, A, b, self.groups, stratify, self.shuffler)
        return self._splits

    def repeats(self, scored: Sequence[bool]) -> float:
        """How many of the scored splits hold out a row, on average over their held-out rows."""
        if isinstance(self.cv, numbers.Integral):
            return 1.0
        counts = np.zeros(self._splits[0].m)
        for split in compress(self._splits, scored):
            counts[split[1]] += 1
        return float((counts**2).sum() / counts.sum())


def _shuffler(cv: Any, random_state: Any) -> Shuffler | None:
    if random_state is None:
        return None
    if not isinstance(cv, numbers.Integral):
        raise ValueError("random_state shuffles only an integer cv; give the splitter its own")
    if isinstance(random_state, Shuffler):
        return random_state
    if checks.integer("random_state", random_state, 0) >= 2**32:
        raise ValueError(f"random_state must be below 2**32, not {random_state}")
    # Its stream never changes, and gives the folds that scikit-learn's splitters would.
    return np.random.RandomState(random_state)


def make_splits(
    cv: Any, A: Any, b: Any, groups: Any, stratify: bool, shuffler: Shuffler | None = None
) -> list[Split]:
    m = A.shape[0]
    if groups is not None:
        groups = group_labels(groups, m)
    if isinstance(cv, numbers.Integral):
        count = fold_count(cv, m)
        if groups is not None:
            return _splits(_grouped_folds(groups, count, shuffler), count)
        folds = stratified_folds(
            b if stratify else np.zeros(m), count, shuffler if stratify else None
        )
        if shuffler is not None and not stratify:
            folds[shuffler.permutation(m)] = folds.copy()
        return _splits(folds, count)
    if not isinstance(cv, (str, bytes)):
        if hasattr(cv, "split"):
            A = _CountableOperator(A) if is_opaque(A) else A
            arguments = (A, b) if groups is None else (A, b, groups)
            return checked_splits(cv.split(*arguments), m, partial(_declared, cv, arguments))
        if isinstance(cv, Iterable):
            if groups is not None:
                raise ValueError("groups has no use when cv already lists the splits")
            return checked_splits(cv, m)
    raise TypeError(f"cv must be an integer, a splitter or an iterable of splits, not {cv!r}")


def fold_count(cv: numbers.Integral, m: int) -> int:
    if (count := checks.integer("cv", cv, 2)) > m:
        raise ValueError(f"cv asks for {count} folds, but A has only {m} rows")
    return split_count(count)


def _declared(splitter: Any, arguments: tuple[Any, ...]) -> int:
    """The splitter's count of splits, or zero if it does not tell."""
    try:
        return int(splitter.get_n_splits(*arguments))
    except (AttributeError, TypeError):
        return 0


def _splits(folds: Indices, count: int) -> list[Split]:
    ends = np.bincount(folds, minlength=count).cumsum()[:-1]
    held_out = np.split(np.argsort(folds, kind="stable"), ends)
    return [Split(len(folds), None, rows) for rows in held_out]


def stratified_folds(labels: Any, count: int, shuffler: Shuffler | None = None) -> Indices:
    """Each row's fold. A class is cut into consecutive runs, as even as dealing cards would be."""
    _, first_rows, codes = np.unique(labels, return_index=True, return_inverse=True)
    strata = first_rows[codes]
    order = np.argsort(strata, kind="stable")
    dealt = np.arange(len(order)) % count
    folds = np.empty(len(order), np.int64)
    dealt = dealt[np.lexsort((dealt, strata[order]))]
    if shuffler is not None:
        for own in np.split(dealt, np.flatnonzero(np.diff(strata[order])) + 1):
            shuffler.shuffle(own)
    folds[order] = dealt
    return folds


def _grouped_folds(groups: Any, count: int, shuffler: Shuffler | None) -> Indices:
    """Each row's fold. Groups go whole, largest first or shuffled, to the smallest fold so far."""
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if count > len(sizes):
        raise ValueError(f"cv asks for {count} folds, but groups holds only {len(sizes)} groups")
    loads, folds = np.zeros(count, np.int64), np.empty(len(sizes), np.int64)
    order = (
        np.argsort(-sizes, kind="stable") if shuffler is None else shuffler.permutation(len(sizes))
    )
    for group in order:
        folds[group] = lightest = loads.argmin()
        loads[lightest] += sizes[group]
    return folds[codes]
