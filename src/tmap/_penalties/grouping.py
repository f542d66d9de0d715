"""Which coordinates belong together, and how their norms are penalised."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tmap._runtime.types import Indices, Vector


class Profile(NamedTuple):
    """The penalty of a group, whose coordinates v are the coefficients times the table's weights.

    Its slope in ``norm(v)`` starts at ``t = ratio * gamma * weight``. From ``knee * t`` on, it
    falls by `bend` for each unit of the norm, to zero. ``(1 - ratio) * gamma * sum(abs(v))`` is
    added.
    """

    ratio: float = 1.0
    bend: float = 0.0
    knee: float = 0.0


class Grouping(NamedTuple):
    """Group g has the coordinates `members[starts[g] : starts[g + 1]]`, in ascending order.

    A coordinate that has no penalty is alone in its group.
    """

    members: Indices
    starts: Indices
    labels: Indices  # the group of each coordinate
    weights: Vector
    profile: Profile

    @classmethod
    def of(cls, labels: Indices, weights: Vector, profile: Profile) -> Grouping:
        """From each coordinate's label, and a weight for each label. Unused labels are dropped."""
        members = np.argsort(labels, kind="stable")
        is_first = np.diff(labels[members], prepend=-1) != 0
        firsts, numbers = np.flatnonzero(is_first), np.empty(len(labels), np.int64)
        numbers[members] = np.cumsum(is_first) - 1
        starts = np.append(firsts, len(labels))
        return cls(members, starts, numbers, weights[labels[members[firsts]]], profile)
