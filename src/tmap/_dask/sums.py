"""Adds up the blocks' replies, so that the bits do not depend on which blocks shared a task.

Numbers are summed in twice the precision and rounded once. Tuples add field by field, and None
adds nothing. Anything else is kept until the end, and added in the order of the blocks.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from tmap._input.checks import as_float64
from tmap._runtime.native import add_exactly
from tmap._runtime.types import Vector


class Wide:
    """The sum `high + low`."""

    def __init__(self, first: Any) -> None:
        self.high = np.array(first, np.float64, order="C")
        self.low: Vector | None = None

    def add(self, terms: Any) -> None:
        if self.low is None:
            self.low = np.zeros(self.high.size)
        add_exactly(self.high.reshape(-1), self.low, as_float64(terms).ravel())

    def rest(self) -> Vector | None:
        """`low`, without the NaN that an overflow leaves there."""
        if self.low is None:
            return None
        return np.where(np.isfinite(self.low), self.low, 0).reshape(self.high.shape)

    def rounded(self) -> Any:
        rest = self.rest()
        return (self.high if rest is None else self.high + rest)[()]


def added(total: Any, reply: Any, block: int = 0) -> Any:
    """Add `reply`, which may itself be a total, into `total`, which starts as None."""
    if reply is None:
        return total
    if isinstance(reply, tuple):
        pairs = zip(total or [None] * len(reply), reply, strict=True)
        return _like(reply, (added(*pair, block) for pair in pairs))
    if isinstance(reply, Wide):
        return added(added(total, reply.high), reply.rest())
    if isinstance(reply, (float, int, np.ndarray)):
        if total is None:
            return Wide(reply)
        total.add(reply)
        return total
    total = {} if total is None else total
    total.update(reply if isinstance(reply, dict) else {block: reply})
    return total


def merged(totals: Iterable[Any]) -> Any:
    return reduce(added, totals, None)


def finished(totals: Iterable[Any]) -> Any:
    with np.errstate(all="ignore"):
        return _plain(merged(totals))


def _plain(total: Any) -> Any:
    if isinstance(total, tuple):
        return _like(total, map(_plain, total))
    if isinstance(total, dict):
        return reduce(operator.add, (total[block] for block in sorted(total)))
    return None if total is None else total.rounded()


def _like(pattern: tuple[Any, ...], fields: Iterable[Any]) -> tuple[Any, ...]:
    return getattr(pattern, "_make", tuple)(fields)
