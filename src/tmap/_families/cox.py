"""Cox's proportional hazards model."""

import math
from typing import Any, ClassVar

import numpy as np

from tmap._families.family import Family, Targets, shares_of
from tmap._families.kernels import (
    Concordance,
    CoxLoss,
)
from tmap._families.risk_sets import LEAST_SHARE
from tmap._input import checks
from tmap._input.labels import row_labels
from tmap._input.survival import EVENT, START, STRATUM, survival_table
from tmap._runtime.types import Indices, Vector


class Cox(Family):
    """The targets are a `survival_table`, and `totals` gives the events' share of the weight."""

    name, link, keywords = "cox", "log", ("ties", "strata")
    rows_are_coupled, has_intercept = True, False
    no_minimum = "the events are separable from the others at risk"
    rankings: ClassVar = {"concordance": Concordance}

    def __init__(self, ties: str = "efron", strata: Any = None) -> None:
        self.ties, self.strata = checks.choice("ties", ties, ("efron", "breslow")), strata

    def targets(self, b: Any, m: int) -> Targets:
        (table, in_days), labels = survival_table(b, m), None
        if self.strata is not None:
            labels, table[:, STRATUM], _ = row_labels("strata", self.strata, m)
        return Targets(table, strata=labels, in_days=in_days)

    def outcomes(self, targets: Targets) -> Indices:
        return targets.values[:, EVENT].astype(np.int64)

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        return np.atleast_1d(shares[(targets.values[:, EVENT] > 0) & (shares > LEAST_SHARE)].sum())

    def density(self, targets: Targets, shares: Vector) -> float:
        return self.totals(targets, shares)[0]

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        return None if totals.any() else "b has no events in the rows that have weight"

    def observed(self, targets: Targets) -> Vector:
        return targets.values[:, int(np.isinf(targets.values[0, START])) : STRATUM]

    def loss(self, targets: Targets, weights: Vector, threads: int) -> CoxLoss:
        return CoxLoss(self, targets, weights, threads)

    def mean_loss(self, targets: Targets, weights: Vector, threads: int) -> CoxLoss:
        loss = self.loss(targets, shares_of(weights), threads)
        loss.log_weight = math.log(weights.max()) + math.log((weights / weights.max()).sum())
        return loss
