"""Turns the `cv` argument into checked pairs of training and held-out rows."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tmap._input import checks
from tmap._input.containers import is_operator
from tmap._runtime.types import Indices

Split = tuple[Indices, Indices]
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


class Dealing(NamedTuple):
    """The arguments that decide the folds."""

    cv: Any
    groups: Any
    shuffler: Shuffler | None


def dealing(cv: Any, groups: Any, random_state: Any) -> Dealing:
    if random_state is None:
        return Dealing(cv, groups, None)
    if not isinstance(cv, numbers.Integral):
        raise ValueError("random_state shuffles only an integer cv; give the splitter its own")
    if not isinstance(random_state, Shuffler):
        if checks.integer("random_state", random_state, 0) >= 2**32:
            raise ValueError(f"random_state must be below 2**32, not {random_state}")
        # Its stream never changes, and gives the folds that scikit-learn's splitters would.
        random_state = np.random.RandomState(random_state)
    return Dealing(cv, groups, random_state)


def make_splits(
    cv: Any, A: Any, b: Any, groups: Any, stratify: bool, shuffler: Shuffler | None = None
) -> list[Split]:
    m = A.shape[0]
    if groups is not None:
        groups = checks.shaped("groups", checks.array("groups", groups), (m,))
        if groups.dtype.kind == "T":  # scikit-learn does not know NumPy's StringDType
            groups = checks.numbers_or_text("groups", groups)
    if isinstance(cv, numbers.Integral):
        count = fold_count(cv, m)
        if groups is not None:
            return list(_pairs(_grouped_folds(groups, count, shuffler), count))
        folds = _stratified_folds(
            b if stratify else np.zeros(m), count, shuffler if stratify else None
        )
        if shuffler is not None and not stratify:
            folds[shuffler.permutation(m)] = folds.copy()
        return list(_pairs(folds, count))
    if not isinstance(cv, (str, bytes)):
        if hasattr(cv, "split"):
            A = _CountableOperator(A) if is_operator(A) else A
            return checked_splits(cv.split(A, b) if groups is None else cv.split(A, b, groups), m)
        if isinstance(cv, Iterable):
            if groups is not None:
                raise ValueError("groups has no use when cv already lists the splits")
            return checked_splits(cv, m)
    raise TypeError(f"cv must be an integer, a splitter or an iterable of splits, not {cv!r}")


def fold_count(cv: numbers.Integral, m: int) -> int:
    if (count := checks.integer("cv", cv, 2)) > m:
        raise ValueError(f"cv asks for {count} folds, but A has only {m} rows")
    return count


def checked_splits(pairs: Iterable[Any], m: int) -> list[Split]:
    splits = []
    for pair in pairs:
        try:
            train, test = pair
        except (TypeError, ValueError):
            raise ValueError("cv must yield pairs (training rows, held-out rows)") from None
        splits.append((_checked_rows(train, m), _checked_rows(test, m)))
    if not splits:
        raise ValueError("cv yields no splits; a generator can be used only once")
    return splits


def _checked_rows(given: Any, m: int) -> Indices:
    rows = checks.array("cv", given)
    if rows.dtype == bool and rows.shape == (m,):
        rows = np.flatnonzero(rows)
    if not rows.size:
        raise ValueError("cv yields a split with no training rows or no held-out rows")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError(f"cv must yield vectors of row numbers, or masks of length {m}")
    if rows.min() < -m or rows.max() >= m:
        raise ValueError(f"cv yields a row number out of range for {m} rows")
    return rows.astype(np.int64) % m


def _pairs(folds: Indices, count: int) -> Iterator[Split]:
    for fold in range(count):
        yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def _stratified_folds(labels: Any, count: int, shuffler: Shuffler | None) -> Indices:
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
