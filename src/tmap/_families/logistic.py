"""The logistic, binomial and negative binomial families, which share the logit kernel."""

from typing import Any, ClassVar

import numpy as np

from tmap._families.auc import AreaUnderCurve
from tmap._families.family import NEGLIGIBLE_LOSS, Classifier, Family, LogLink, Targets
from tmap._families.kernels import LogitLoss, NegativeBinomialLoss
from tmap._input import checks
from tmap._input.labels import why_not_binary
from tmap._runtime.types import Vector


class Logistic(Classifier):
    name, kernel, link = "logistic", LogitLoss, "logit"
    rankings: ClassVar = {"auc": AreaUnderCurve}
    has_gap = True

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        if len(classes) <= 2:
            return super().obstacle(classes, totals, fit_intercept)
        return why_not_binary(classes)

    def null_intercept(self, totals: Vector) -> Vector:
        return np.diff(np.log(totals))


class Binomial(Family):
    """Proportions of successes. `totals` gives the weight of failures, then of successes."""

    name, kernel, link = "binomial", LogitLoss, "logit"
    rankings: ClassVar = {"auc": AreaUnderCurve}
    predicts_classes = True
    no_minimum = "the proportions of 0 and 1 are separable"

    def targets(self, b: Any, m: int) -> Targets:
        values = checks.finite_array("b", b)
        if values.shape[1:] == (2,):
            successes, failures = checks.floats("b", values, (m, 2), negative=False).T
            trials = checks.floats("the sum of b's columns", successes + failures, (m,))
            return Targets(successes / np.where(trials > 0, trials, 1), None, trials)
        values = checks.floats("b", values, (m,), negative=False)
        if values.max() > 1:
            raise ValueError(
                "b must hold proportions of at most 1, or a column of successes and one of failures"
            )
        return Targets(values)

    def takes_columns(self, count: int) -> bool:
        return count == 2

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        return np.array([(shares * (1 - targets.values)).sum(), (shares * targets.values).sum()])

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        if fit_intercept and not totals.all():
            missing = "successes" if totals[0] else "failures"
            return f"b has no {missing}, so the intercept has no finite value"
        return None

    def null_intercept(self, totals: Vector) -> Vector:
        return np.diff(np.log(totals))

    def least(self, b: Vector, weights: Vector) -> float:
        mixed = (b > 0) & (b < 1)
        b = b[mixed]
        return -float((weights[mixed] * (b * np.log(b) + (1 - b) * np.log1p(-b))).sum())

    def separated_below(self, b: Vector, weights: Vector) -> float:
        return NEGLIGIBLE_LOSS if weights[(b == 0) | (b == 1)].any() else -np.inf


class NegativeBinomial(LogLink):
    name, kernel, keywords = "negative_binomial", NegativeBinomialLoss, ("dispersion",)

    def __init__(self, dispersion: float = 1.0) -> None:
        self.dispersion = checks.number("dispersion", dispersion)
        if not self.dispersion:
            raise ValueError("dispersion must be positive; with none, use poisson")

    def loss_scale(self, target: float) -> float:
        return min(target, 1 / self.dispersion)
