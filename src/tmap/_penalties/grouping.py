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

    One that has no penalty is alone in its group.
    """

    members: Indices
    starts: Indices
    weights: Vector
    profile: Profile

    @classmethod
    def of(cls, labels: Indices, weights: Vector, profile: Profile) -> Grouping:
        """From each coordinate's label, and a weight for each label."""
        members = np.argsort(labels, kind="stable")
        firsts = np.flatnonzero(np.diff(labels[members], prepend=-1))
        return cls(
            members, np.append(firsts, len(labels)), weights[labels[members[firsts]]], profile
        )

    def labels(self, count: int) -> Indices:
        """The group of each coordinate, among the first so many groups."""
        starts = self.starts[: count + 1]
        labels = np.empty(starts[-1], np.int64)
        labels[self.members[: starts[-1]]] = np.repeat(np.arange(count), np.diff(starts))
        return labels
