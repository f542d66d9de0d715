"""All that the rest of tmap may ask about a loss. The defaults suit a robust regression."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmap._families.loss import Loss
from tmap._input import checks
from tmap._input.labels import encode
from tmap._runtime.types import Vector

NEGLIGIBLE_LOSS = 1e-10  # of a row: its predictor is then 23 past where it would be in doubt


class Targets(NamedTuple):
    """A checked b. Where it holds classes, `values` are positions among them."""

    values: NDArray[Any]
    classes: NDArray[Any] | None = None


class Family:
    name: ClassVar[str]
    kernel: ClassVar[type[Loss]]
    is_mean = True  # over the rows' weights; else a sum, so that gamma grows with the rows
    quadratic = False
    has_gap = False  # whether the kernel gives its share of the duality gap
    has_classes = False
    predictor_per_class = False  # so that x has a column for each class
    rows_are_coupled = False  # so that blocks of rows cannot be summed apart
    no_minimum: str | None = None  # what it means if the loss levels off along a ray, where it can

    def targets(self, b: Any, m: int) -> Targets:
        """Raises an error for a b that the loss does not allow."""
        return Targets(checks.floats("b", b, (m,)))

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        """What the null fit depends on. It is linear in the rows' shares of the weight."""
        return np.atleast_1d((shares * targets.values).sum())

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        """Why targets with these totals have no fit, if they have none."""
        return None

    def null_intercept(self, totals: Vector) -> Vector:
        """The best intercept at x = 0 with no offset, or a start from which to find it."""
        return totals

    def intercept_step(self, newton: Vector) -> Vector:
        """The intercept's Newton step, at a length that is sure to lower the loss.

        This length suits any loss whose third derivative is no larger than its second.
        """
        size = float(np.abs(newton).max())
        return newton * (math.log1p(size) / size) if size > 0.1 else newton

    def least(self, b: Vector, weights: Vector) -> float:
        """The loss of a perfect fit. The deviance is twice the loss above it."""
        return 0.0

    def separated_below(self, b: Vector, weights: Vector) -> float:
        """So small a loss above `least` shows a perfect fit that lies at infinity."""
        return -math.inf

    def inverse_link(self, z: Any) -> Any:
        """The expected target, given the linear predictor."""
        return z

    def for_kernel(self, values: NDArray[Any]) -> Vector:
        return values.astype(np.float64, copy=False)

    def predictors(self, targets: Targets) -> tuple[int, ...]:
        """The shape of one row's predictor."""
        return (len(targets.classes),) if self.predictor_per_class else ()  # type: ignore[arg-type]

    def loss(self, targets: Targets, weights: Vector, threads: int) -> Loss:
        """The sum under these weights. For a mean, they must be the rows' shares."""
        b, classes = self.for_kernel(targets.values), math.prod(self.predictors(targets))
        return self.kernel(self, b, weights, threads, classes)


class Classifier(Family):
    """Its totals are the classes' weights."""

    has_classes = True
    no_minimum = "the classes are separable"

    def targets(self, b: Any, m: int) -> Targets:
        classes, codes = encode(b, m)
        return Targets(codes, classes)

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        assert targets.classes is not None
        totals: Any = np.bincount(targets.values, shares, len(targets.classes))
        return totals

    def separated_below(self, b: Vector, weights: Vector) -> float:
        return NEGLIGIBLE_LOSS

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        if len(classes) == 1:
            return f"b holds only one class, {classes[0].item()!r}; {self.name} needs two"
        if not totals.all():
            return f"class {classes[totals.argmin()].item()!r} of b has zero total sample_weight"
        return None


def shares_of(weights: Vector) -> Vector:
    """Scaled to sum to one, even if their own sum would overflow."""
    shares = weights / weights.max()
    shares /= shares.sum()
    return shares
