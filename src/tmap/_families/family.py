"""All that the rest of tmap may ask about a loss."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tmap._families.loss import Loss, RowLoss
from tmap._input import checks
from tmap._input.labels import check_classes, encode
from tmap._input.wording import shown
from tmap._results.links import INVERSE_LINKS, likeliest_class
from tmap._runtime.types import Vector

NEGLIGIBLE_LOSS = 1e-10  # a row's logistic loss at a margin of 23


class Targets(NamedTuple):
    """A checked b. If it holds class labels, `values` are indices into `classes`."""

    values: NDArray[Any]
    classes: NDArray[Any] | None = None
    trials: Vector | None = None  # the binomial trials of each row
    strata: NDArray[Any] | None = None  # the labels of the stratum numbers in `values`
    in_days: bool = False  # whether survival times were given as durations

    def weights(self, sample_weight: Any) -> Vector:
        """The checked `sample_weight`, times each row's trials."""
        weights = checks.row_weights(sample_weight, len(self.values))
        if self.trials is not None and not (weights := weights * self.trials).any():
            raise ValueError("b has no trials in the rows that have weight")
        return weights


class Ranking(Protocol):
    """A rank statistic of the linear predictor, such as the AUC. Larger is better."""

    pairs: float  # the weight of the comparable pairs; the score is undefined at zero

    def __call__(self, z: Vector) -> float: ...


class Family:
    """A loss's targets, link and intercept-only fit. Its `kernel` does the arithmetic.

    Throughout, `shares` are row weights that sum to one.
    """

    name: ClassVar[str]
    kernel: ClassVar[type[RowLoss]]
    keywords: ClassVar[tuple[str, ...]] = ()  # of its constructor, which the public calls pass on
    rankings: ClassVar[Mapping[str, Callable[[Targets, Vector], Ranking]]] = {}
    is_mean = True  # over the rows' weights; else a sum, so that gamma grows with the rows
    quadratic = False
    link: ClassVar[str] = "identity"
    unit = 1.0  # a change of the predictor over which the curvature changes markedly
    has_gap = False  # whether the kernel gives its term of the duality gap
    has_classes = False
    predicts_classes = False  # as their probabilities, even if b holds proportions
    has_intercept = True
    takes_several = False  # targets, in the columns of b, each of which has a fit of its own
    takes_complex = False
    predictor_per_class = False  # so that x has a column for each class
    rows_are_coupled = False  # so that blocks of rows cannot be summed apart
    no_minimum: str | None = None  # the reason to report if the infimum is not attained

    @property
    def has_link(self) -> bool:
        """Whether the link is other than the identity."""
        return self.link != "identity"

    def targets(self, b: Any, m: int) -> Targets:
        """Check that b suits the loss and has m rows, or raise ValueError."""
        return Targets(checks.floats("b", b, (m,)))

    def takes_columns(self, count: int) -> bool:
        """Whether b may be a table of `count` columns."""
        return self.takes_several and count > 1

    def outcomes(self, targets: Targets) -> NDArray[Any] | None:
        """The label of each row by which folds are stratified, if they should be."""
        return None if targets.classes is None else targets.classes[targets.values]

    def density(self, targets: Targets, shares: Vector) -> float:
        """The fraction of the weight that the deviance grows with: for Cox, the events'."""
        return 1.0

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        """The sufficient statistics of the intercept-only fit. They are linear in `shares`."""
        return np.atleast_1d((shares * targets.values).sum())

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        """Why targets with these totals have no fit, if they have none."""
        return None

    def null_intercept(self, totals: Vector) -> Vector:
        """The best intercept at x = 0 with no offset, or a start from which to find it."""
        return totals

    def intercept_step(self, newton: Vector) -> Vector:
        """The intercept's Newton step, damped.

        This length lowers any loss whose third derivative is no larger than its second.
        """
        size = float(np.abs(newton).max())
        return newton * (math.log1p(size) / size) if size > 0.1 and self.has_link else newton

    def reported(self, intercepts: Vector) -> Vector:
        """The intercepts to return, of all that fit equally. Classes lie on the last axis."""
        return intercepts

    def least(self, b: Vector, weights: Vector) -> float:
        """The saturated model's loss, so that the deviance is `2 * (loss - least)`."""
        return 0.0

    def separated_below(self, b: Vector, weights: Vector) -> float:
        """The value of `loss - least` below which the data count as separated."""
        return -math.inf

    def sharpness(self, value: float) -> float:
        """The factor by which to widen a near kink, for it to look smooth at this loss."""
        return 0.0

    def smoothed(self, factor: float) -> Family:
        """The same family, with its near kink `factor` times wider."""
        return self

    def inverse_link(self, z: Any) -> Any:
        """The expected target, given the linear predictor."""
        return INVERSE_LINKS[self.link](z)

    def likeliest(self, z: Any) -> Any:
        """The position of each row's most probable class."""
        return likeliest_class(z, self.predictor_per_class)

    def observed(self, targets: Targets) -> NDArray[Any]:
        """b in its usual form, for the user's own code."""
        return targets.values if targets.classes is None else targets.classes[targets.values]

    def predictors(self, targets: Targets) -> tuple[int, ...]:
        """The shape of one row's predictor."""
        return (len(targets.classes),) if self.predictor_per_class else ()  # type: ignore[arg-type]

    def parts(self, targets: Targets, joint: bool) -> int:
        """The number of independent problems that a fit splits into."""
        return math.prod(self.predictors(targets)) if self.takes_several and not joint else 1

    def loss(self, targets: Targets, weights: Vector, threads: int) -> Loss:
        """The weighted sum of the rows' losses. For a mean, the weights must sum to one."""
        b = targets.values.T.ravel().astype(np.float64, copy=False)
        classes = math.prod(self.predictors(targets))
        return self.kernel(self, b, weights, threads, classes)

    def mean_loss(self, targets: Targets, weights: Vector, threads: int) -> Loss:
        return self.loss(targets, shares_of(weights), threads)


class Classifier(Family):
    """A family whose b holds class labels. `totals` gives each class's weight."""

    has_classes = True
    predicts_classes = True
    no_minimum = "the classes are separable"
    b_is_encoded = False  # by a caller that has checked the user's own labels

    def targets(self, b: Any, m: int) -> Targets:
        classes, codes = encode(b, m)
        if self.predictor_per_class and not self.b_is_encoded:
            check_classes(b, classes, m)
        return Targets(codes, classes)

    def totals(self, targets: Targets, shares: Vector) -> Vector:
        assert targets.classes is not None
        totals: Any = np.bincount(targets.values, shares, len(targets.classes))
        return totals

    def separated_below(self, b: Vector, weights: Vector) -> float:
        return NEGLIGIBLE_LOSS

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        if len(classes) == 1:
            return f"b holds only one class, {shown(classes[0])}; {self.name} needs two"
        if not totals.all():
            return f"class {shown(classes[totals.argmin()])} of b has zero total sample_weight"
        return None


class LogLink(Family):
    """A family with a log link, for targets that are not negative."""

    link = "log"
    no_minimum: str | None = "the zero counts are separable"

    def targets(self, b: Any, m: int) -> Targets:
        return Targets(checks.floats("b", b, (m,), negative=False))

    def obstacle(self, classes: Any, totals: Vector, fit_intercept: bool) -> str | None:
        if fit_intercept and not totals.any():
            return "b is zero in every row, so the intercept has no finite value"
        return None

    def null_intercept(self, totals: Vector) -> Vector:
        return np.log(totals)

    def separated_below(self, b: Vector, weights: Vector) -> float:
        if not (weights[b == 0].any() and b.any()):
            return -math.inf
        return NEGLIGIBLE_LOSS * self.loss_scale(b[b > 0].min())

    def loss_scale(self, target: float) -> float:
        """About the loss of predicting this target for a zero."""
        return target


def shares_of(weights: Vector) -> Vector:
    """The weights scaled to sum to one, even if their own sum would overflow."""
    shares = weights / weights.max()
    shares /= shares.sum()
    return shares
