"""The smooth term of a linear model in memory: loss(A x + offset + intercept)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tmap._engine.linear import LinearModelTerm, linear_term
from tmap._engine.smooth import GramTerm, SmoothTerm
from tmap._families.loss import Loss
from tmap._linalg.curvature import Curvature
from tmap._matrix.curvature import LinearCurvature
from tmap._matrix.design import ClassDesign, Design
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import check_finite
from tmap._penalties.penalty import Penalty
from tmap._results.result import Result
from tmap._runtime import cost as _cost
from tmap._runtime.native import dot
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Indices, Vector
from tmap._terms.centring import Centring
from tmap._terms.data import Data
from tmap._terms.intercept_search import MOST_ATTEMPTS, SETTLED, InterceptSearch, as_reported
from tmap._terms.separation import separates
from tmap._terms.term import Scales, Term, beyond_rounding

LARGEST_PROGRAM = 500_000  # entries of the columns that a linear program is given


class LinearTerm(Term):
    def __init__(
        self, data: Data, design: Design, loss: Loss, offset: Vector | None,
        null_intercept: Vector | None,
    ) -> None:  # fmt: skip
        """`null_intercept` is None if there is to be no intercept."""
        self.data, self.classes, self._given_loss = data, loss.classes, loss
        design = ClassDesign(design, loss.classes) if loss.classes > 1 else design
        self._design, self._loss, self._offset = design, loss, offset
        self._null_intercept, self._centred = null_intercept, null_intercept is not None
        self._exact_null = null_intercept if loss.family.quadratic else None
        self._whole = design.matrix
        self.size, self.quadratic = self._whole.n, loss.family.quadratic
        self.rank, self.no_minimum = self._whole.m, loss.family.no_minimum
        self.prediction_pays = not self.quadratic  # whose one step is exact anyway
        self.brittle = loss.family.rows_are_coupled
        self.opening_size, self.growth = self._whole.working_set_growth()
        self.pass_cost = (
            self._whole.product_cost + _cost.ROW * self._whole.m + _cost.COLUMN * self.size
        )
        self._sizes: tuple[Vector, Vector] | None = None  # the columns' means and spreads
        self._trial: Vector | None = None
        self._z: Vector | None = None  # the predictor; `_bare_z` lacks the intercept
        self._centring: Centring | None = None
        self._may_centre, self._is_first_pass = True, not data.needs_moments

    @property
    def passes(self) -> float:
        return self._whole.tally.entries / self._whole.tally.whole

    @remembered
    def least(self) -> float:
        return self._loss.least()

    @remembered
    def separated_below(self) -> float:
        return self._loss.separated_below()

    @property
    def slopes(self) -> Vector:
        """Of the loss in each row's predictor, at the current point."""
        return self._slopes

    def move_offset(self, offset: Vector) -> None:
        """It holds from the next `evaluate` on."""
        self._offset, self._trial = offset, None

    def sharpness(self, value: float) -> float:
        return self._given_loss.family.sharpness(value)

    def smooth(self, factor: float) -> None:
        self._loss = self._given_loss if factor == 1 else self._given_loss.smoothed(factor)

    def has_spent_rows(self, share: float) -> bool:
        return bool(self._weights.w.min() < share * self._weights.w.mean())

    def has_ray(self, down: NDArray[np.bool_], up: NDArray[np.bool_]) -> bool:
        free, loss = np.flatnonzero(down | up), self._loss
        too_large = len(free) * max(self._whole.m, len(free)) > LARGEST_PROGRAM
        if too_large or loss.classes > 1 or loss.family.rows_are_coupled:
            return False
        columns = self._whole.take(free).dot_many(np.eye(len(free)))
        down, up = (np.append(way[free], self._centred) for way in (down, up))
        return separates(loss, np.vstack([columns, np.ones(self._whole.m)]), down, up)

    def centre_columns(self) -> bool:
        may_centre, self._may_centre = self._may_centre, False
        if not (may_centre and self._weights.centred):
            return False
        centring = Centring(self._whole, self._loss.classes, self._weights.w)
        if len(centring.coordinates):
            centring.restrict(self._indices)
            self._centring, self._trial = centring, None
        return self._centring is not None

    @remembered
    def _dz(self) -> Vector:
        return np.empty(self._whole.m)

    def restrict(self, columns: Indices | None) -> None:
        self._indices, self._trial = columns, None
        vars(self).pop("_columns", None)  # lets go of packed columns that may be replaced
        if self._centring:
            self._centring.restrict(columns)

    @remembered
    def _columns(self) -> Matrix:
        return self._whole if self._indices is None else self._design.select(self._indices)

    @property
    def reads_all(self) -> bool:  # type: ignore[override]
        return self._columns.entries >= self._whole.entries > _cost.FEW_ENTRIES

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        self.move_to(x)
        if self._is_first_pass:
            self._is_first_pass, (gradient, self._sizes) = (
                False,
                self._whole.first_pass(self._slopes),
            )
        else:
            gradient = self._whole.tdot(self._slopes)
        if not math.isfinite(gradient.sum()):
            check_finite(self._whole)
        return self._value, self._corrected(gradient, True)

    def move_to(self, x: Vector) -> None:
        if x is not self._trial:
            self._trial, self._trial_z = x, self._predictor(x)
        self._value = self._move()

    def compiled(self) -> SmoothTerm | None:
        data = self.data
        if not data.in_row_blocks or self._centring:
            return None
        sizes = (*self._sizes, np.ones(data.matrix.m)) if self._sizes else data.column_sizes
        return linear_term(data.matrix, self._loss, self._offset, self._centred, sizes)

    def intercepts_at_zero(self) -> Vector | None:
        if self.pass_cost > _cost.ITERATION or self._offset is not None:
            return None
        return np.zeros(self.classes) if not self._centred else self._exact_null

    def on_full_gram(self, targets: Vector) -> SmoothTerm:
        """For least squares on one target, as the loss has it."""
        term, rest = GramTerm(self.data.full_gram), targets
        rest = rest if self._offset is None else rest - self._offset
        term.aim_at(*(part[0] for part in self.data.full_gram.at_zero(rest[:, None])))
        return term

    def reported(self, intercepts: Vector) -> Vector:
        return self._loss.family.reported(intercepts)

    def adopt(self, compiled: SmoothTerm, intercepts: Vector) -> None:
        assert isinstance(compiled, LinearModelTerm)
        self._z = compiled.predictor()
        self.intercept = as_reported(self._loss.family, intercepts)

    def _predictor(self, x: Vector) -> Vector:
        z = self._product(x) if len(x) else np.zeros(self._whole.m)
        if self._offset is not None:
            z += self._offset
        return z

    def _product(self, x: Vector) -> Vector:
        return self._centring.product(self._columns, x) if self._centring else self._columns.dot(x)

    def _corrected(self, gradient: Vector, whole: bool) -> Vector:
        centring = self._centring
        return centring.corrected(gradient, self._slopes, whole) if centring else gradient

    def _move(self) -> float:
        """Make the trial the current point, and return f there."""
        if self._centring and self._trial is not None:
            self._levels = self._centring.levels(self._trial)
        self._bare_z = z = self._trial_z
        if self._null_intercept is None:
            self._z = z
            value, self._slopes, self._weights = self._loss.derivatives(z, False)
            return value
        # Newton's method starts from the intercept that keeps the predictor's mean.
        if self._z is None or not hasattr(self, "_weights"):  # `adopt` gives only the first
            self._z, self._at_start = np.zeros(len(z)), True
            if not z.any():
                _add_to_classes(z, self._null_intercept, out=self._z)
                return self._fit_intercept(self._null_intercept)
            self._weights = self._loss.derivatives(self._z, True)[2]
        guess = self._weights.mean(self._z) - self._weights.mean(z)
        _add_to_classes(z, guess, out=self._z)
        if math.isfinite(value := self._fit_intercept(guess)):
            return value
        # Rows far down an exponential tail drag the mean with them, and the others overflow.
        guess = self._null_intercept - z.reshape(len(guess), -1).max(axis=1)
        _add_to_classes(z, guess, out=self._z)
        return self._fit_intercept(guess)

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        assert self._z is not None
        for y in trials:
            self._trial, self._trial_z = y, self._predictor(y)
            dz = self._following(np.subtract(self._trial_z, self._bare_z, out=self._dz))
            if dot(dz, dz) < 1e-10 * dot(self._trial_z, self._trial_z):  # too few digits are left
                dz = self._following(self._product(y - x))
            yield self._loss.change(self._z, dz)

    def _following(self, dz: Vector) -> Vector:
        """Let the intercept follow a change of the predictor, in place."""
        if self._centred:
            _add_to_classes(dz, -self._weights.mean(dz), out=dz)
        return dz

    def advance(self) -> tuple[float, Vector]:
        return self._move(), self._corrected(self._columns.tdot(self._slopes), False)

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        weights = earlier.weights if isinstance(earlier, LinearCurvature) else self._weights
        return self._columns.curvature(weights, precise)

    def scales(self, columns: Indices) -> Scales:
        assert self._z is not None
        w = self._weights.w
        matrix = self._whole if len(columns) == self.size else self._whole.take(columns)
        means = matrix.means(w)
        level = means * matrix.tdot(w) if self._loss.classes > 1 else means * means * w.sum()
        predictor = self._loss.predictor_size(self._z, w)
        excess = self._value - self.least
        return Scales.of(matrix.sizes(w, means), level, self._weights.centred, excess, predictor)

    def coarse_source(self) -> str | None:
        return "A computes in float32" if self._whole.tally.coarse else None

    def gap(self, penalty: Penalty, x: Vector, gradient: Vector) -> float | None:
        assert self._z is not None
        if not self._loss.family.has_gap or (scale := penalty.dual_scale(gradient)) == 0:
            return None
        return max(0.0, self._loss.gap(self._z, scale) + penalty.gap(x, gradient, scale))

    def described(self, result: Result) -> Result:
        assert self._z is not None
        # With no intercept to take them up, the means belong to the predictor.
        level = float(self._levels[0]) if self._centring and not self._centred else 0.0
        return self._loss.described(result, self._z + level if level else self._z)

    def _fit_intercept(self, intercept: Vector) -> float:
        """Newton's method on the intercept alone. Returns f at its best value."""
        loss, classes, z = self._loss, self._loss.classes, self._z
        assert z is not None
        search = InterceptSearch(loss.family)
        for attempt in range(MOST_ATTEMPTS):
            value, slopes, weights = loss.derivatives(z, True)
            sums = slopes.reshape(classes, -1).sum(axis=1)
            step = -weights.solve(sums)
            size, decrease = search.length(step), -0.5 * float((sums * step).sum())
            if self.quadratic:
                settled = decrease <= 0.01 * value or attempt == 3
            else:
                rounded = 1e-15 * search.length(z) if search.short_steps > 1 else 0
                settled = size <= max(SETTLED, rounded)
            if search.is_futile(size):
                break
            step = step if settled else search.step(intercept, step)
            before, intercept = intercept, intercept + step
            _add_to_classes(z, step, out=z)
            if settled:
                value -= decrease
                weights.add_times(step, slopes)
                rounding = (intercept - before) - step
                sums = slopes.reshape(classes, -1).sum(axis=1) + weights.total * rounding
                break
        if self._at_start and _are_rounding_error(slopes, weights.w, z):
            slopes[:] = sums[:] = 0  # or they would pose as a gradient
        self._slopes, self._weights, self._at_start = slopes, weights, False
        curvature = weights.total or weights.w.sum()
        if self._centring:
            exact = intercept - self._levels
            intercept = exact.astype(float)
            sums = sums + curvature * (intercept - exact).astype(float)
        self.intercept_slope = beyond_rounding(float(np.abs(sums).max()), curvature, value)
        self.intercept = as_reported(loss.family, intercept)
        return value


def _add_to_classes(z: Vector, constants: Vector, out: Vector) -> None:
    np.add(z.reshape(len(constants), -1), constants[:, None], out=out.reshape(len(constants), -1))


def _are_rounding_error(slopes: Vector, curvatures: Vector, z: Vector) -> bool:
    """Whether every row is fitted exactly. A few rows usually settle it."""
    return all(
        np.all(np.abs(slopes[rows]) <= 4e-16 * curvatures[rows] * np.abs(z[rows]))
        for rows in (slice(16), slice(None))
    )
