"""Notices a concave penalty whose bend is lost beside the curvature of a sum of squares."""

from __future__ import annotations

import numpy as np

from tmap._penalties.groups import GroupPenalty
from tmap._penalties.penalty import Penalty
from tmap._records.warn import InputWarning, warn
from tmap._terms.term import Term

SAMPLED = 64  # columns, which give the median well enough
STEEP = 10.0  # a curvature far over the one that the default concavities suit
LOST = 30.0  # the curvature over the bend, from which the answer is much like l1's


def warn_if_like_l1(term: Term, penalty: Penalty) -> None:
    """Warn if MCP or SCAD acts much like l1. `term` has been evaluated; `penalty` has gamma 1."""
    if not (term.quadratic and isinstance(penalty, GroupPenalty)) or penalty.convex:
        return
    weights = penalty.weights
    if not len(columns := np.flatnonzero(weights)):
        return
    columns = columns[:: 1 + len(columns) // SAMPLED].copy()
    curvature = float(np.median((term.scales(columns).curvatures / weights[columns]) ** 2))
    if curvature > STEEP and curvature > LOST * penalty.grouping.profile.bend:
        warn(
            "the concave penalty acts much like l1 here: lasso is a sum over rows, and a typical "
            f"column's squares sum to {curvature:.3g}, where concavity suits 1; pass "
            "standardize=True with sample_weight=1/m for m rows, or columns of unit norm",
            InputWarning,
        )
