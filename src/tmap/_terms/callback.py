"""The smooth term of `solve_l1`: the user's own functions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tmap._input import checks
from tmap._linalg.curvature import Curvature
from tmap._penalties.penalty import Penalty
from tmap._results.result import Status
from tmap._runtime.native import dot
from tmap._runtime.types import Indices, Vector
from tmap._terms.callback_curvature import ProductCurvature, QuasiNewtonCurvature
from tmap._terms.equilibration import equilibrate
from tmap._terms.quasi_newton import QuasiNewton
from tmap._terms.term import Scales, WholeVectorTerm

# A difference of two values of f below this share of their size may be mostly rounding error.
NOISE = 1e-11
# Shares of x below which a probe of the curvature would be lost in rounding: float64's, float32's.
LEAST_LENGTH, COARSE_LENGTH = 1e-8, 1.0
TRAVEL = 1e-5  # the share of the way from x0 that serves as a length where f's least value is zero


class CallbackTerm(WholeVectorTerm):
    convex = has_deviance = False

    def __init__(self, f_grad: Any, hvp: Any, size: int) -> None:
        if not callable(f_grad):
            raise TypeError(f"f_grad must be callable, not {type(f_grad).__name__}")
        if not (hvp is None or callable(hvp)):
            raise TypeError(f"hvp must be callable or None, not {type(hvp).__name__}")
        self._f_grad, self._hvp = f_grad, hvp
        self._metric: QuasiNewton | None = None
        self.size = self.opening_size = size
        self.pass_cost = 0.0
        self._calls = 0
        self._x = self._trial_x = np.full(size, np.nan)
        self._start: Vector | None = None
        self._moves = 0
        self._roots: Vector | None = None  # of the Hessian's diagonal, once they are asked for
        self._coarse = self._stalled = False

    @property
    def passes(self) -> float:
        return float(self._calls)

    def _call(self, x: Vector) -> tuple[float, Vector]:
        """Copies go in and out, as the function may write to its argument or reuse its result."""
        self._calls += 1
        returned = self._f_grad(x.copy())
        if not (isinstance(returned, (tuple, list)) and len(returned) == 2):
            raise TypeError("f_grad must return a pair (f, gradient)")
        value = checks.real_array("the value from f_grad", returned[0])
        if value.size != 1:
            raise ValueError(f"the value from f_grad must be a scalar, not of shape {value.shape}")
        if not math.isfinite(value.item()):
            return float(value.item()), np.full(self.size, np.nan)
        return float(value.item()), self._vector("the gradient from f_grad", returned[1])

    def _vector(self, name: str, returned: Any) -> Vector:
        values = checks.shaped(name, checks.real_array(name, returned), (self.size,))
        self._coarse |= values.dtype.kind == "f" and values.itemsize < 8
        return values.astype(float)

    def coarse_source(self) -> str | None:
        return "your functions compute in float32" if self._coarse else None

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        whole = self._whole(x)
        if np.array_equal(whole, self._trial_x):
            self.advance()
        elif not np.array_equal(whole, self._x):
            self._x, (self._value, self._gradient) = whole, self._call(whole)
            self._milestone, self._start_value = whole, self._value
            self._start = whole if self._start is None else self._start
        return self._value, self._gradient

    def take_penalty(self, penalty: Penalty) -> None:
        gradient = self._gradient
        # The penalty's weights are taken for the coordinates' units if the gradient agrees.
        self._penalty, self._units = penalty, np.ones(self.size)
        weights = penalty.weights * self._units
        known = (weights > 0) & (gradient != 0)
        if known.any():
            sizes, logs = np.log(np.abs(gradient[known])), np.log(weights[known])
            if np.std(sizes - logs) < 0.7 * np.std(sizes):
                self._units = np.where(weights > 0, weights, np.exp(logs.mean()))
        if self._roots is not None and np.std(np.log(self._roots)) > 1:
            self._units = self._roots
        if self._hvp is None:
            self._metric = QuasiNewton(self._guess() if self._roots is None else self._roots**2)

    def _guess(self) -> Vector:
        """A diagonal curvature under which a step is about as long as x, or as 1."""
        slope = float(np.abs(self._gradient / self._units).max()) or self._penalty.gamma or 1.0
        return self._units**2 * (slope / max(float(np.abs(self._x * self._units).max()), 1.0))

    def gradient_at_zero(self) -> Vector:
        return self._call(np.zeros(self.size))[1]

    def scales(self, columns: Indices) -> Scales:
        """From f near this point alone: elsewhere its gradient may be larger by any factor."""
        x, violations = self._x, np.abs(self._penalty.min_norm_subgradient(self._x, self._gradient))

        def lengths_for(roots: Vector) -> Vector:
            least = (COARSE_LENGTH if self._coarse else LEAST_LENGTH) * np.abs(roots * x).max()
            return (max(self._residual(roots, violations), least) or 1.0) / roots

        lengths = np.full(self.size, np.abs(x).max() or 1.0)
        if self._roots is not None:
            lengths = lengths_for(self._roots)
        roots = equilibrate(self._gradient_within_bounds, x, self._gradient, lengths, lengths_for)
        residual = self._residual(roots, violations) or 1.0
        roots = np.where(roots > 0, roots, violations / residual)  # no slope of a line is small
        self._roots = np.where(roots > 0, roots, roots[roots > 0].min(initial=1.0))
        own, terms = roots[columns], roots * x
        return Scales(own, own, own, residual, math.sqrt(dot(terms, terms)))

    def _residual(self, roots: Vector, violations: Vector) -> float:
        """What stands in for a residual's norm, given the roots of the Hessian's diagonal.

        A constant added to f would inflate `by_value`, and a distant origin `by_size`, so the
        smaller counts. But f may be zero by chance, so a solve that stalls keeps only the second.
        """
        inverses = np.divide(1, roots, np.zeros(self.size), where=roots > 0)
        travel = float(np.abs(roots * (self._x - self._start)).max())
        sizes = np.abs(roots * self._x), np.abs(inverses * self._gradient)
        by_size = max(travel, float(np.max(sizes)))
        by_value = math.inf if self._stalled else math.sqrt(2 * abs(self._value))
        return max(min(by_value, by_size), TRAVEL * travel, float((inverses * violations).max()))

    def _gradient_within_bounds(self, x: Vector) -> Vector:
        return self._call(np.clip(x, self._penalty.lower, self._penalty.upper))[1]

    def refuse_start(self) -> None:
        raise ValueError("f_grad returned NaN or infinity at x0")

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        disagreements = 0
        for y in trials:
            self._trial_x = self._whole(y)
            value, gradient = self._trial = self._call(self._trial_x)
            # The trapezoid rule keeps the digits that the difference loses. It is used where the
            # two agree to f's rounding error, unless a run of longer steps has discredited it.
            difference = value - self._value
            trapezoid = 0.5 * dot(gradient + self._gradient, self._trial_x - self._x)
            if not math.isfinite(trapezoid):
                yield math.inf
            elif abs(difference - trapezoid) <= self._noise():
                yield trapezoid if disagreements < 4 else difference + self._noise()
            else:
                disagreements += abs(difference - trapezoid) > 0.01 * abs(trapezoid)
                yield difference

    def _noise(self) -> float:
        return NOISE * (abs(self._value) + dot(np.abs(self._gradient), np.abs(self._x)))

    def advance(self) -> tuple[float, Vector]:
        if self._x is not self._trial_x:
            if self._metric is not None:
                self._metric.learn(self._trial_x - self._x, self._trial[1] - self._gradient)
            self._x, (self._value, self._gradient) = self._trial_x, self._trial
            self._moves += 1
        return self._value, self._gradient[self._columns]

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        if self._metric is not None:
            return QuasiNewtonCurvature(self._metric, self._columns)
        x = self._x

        def multiply(v: Vector) -> Vector:
            self._calls += 1
            return self._vector("the result of hvp", self._hvp(x.copy(), v))

        return ProductCurvature(multiply, self._guess(), self._columns)

    def is_unbounded(self) -> bool:
        """Now and then, follow the recent progress onwards while the objective keeps falling."""
        if self._value < -1e100 * (1 + abs(self._start_value)):
            return True
        if self._moves < 16 or self._milestone is self._x:
            return False
        progress, self._milestone, self._moves = self._x - self._milestone, self._x, 0
        lowest = fall = 0.0
        for length in 10.0 ** np.arange(1, 21):
            y = np.clip(self._x + length * progress, self._penalty.lower, self._penalty.upper)
            change = self._call(y)[0] - self._value + self._penalty.change(self._x, y)
            if not 2 * fall < lowest - change < math.inf:
                return False
            lowest, fall = change, lowest - change
            if change < -1e100:
                break
        return True

    def explain_stall(self, descent: Vector) -> Status:
        """Compare f's differences along the direction with what its gradient predicts."""
        self._stalled = True
        if not descent.any():
            return Status.PRECISION_LIMIT
        direction = self._whole(descent / np.abs(descent).max())
        errors = []
        for length in (np.abs(self._x).max() or 1.0) * 10.0 ** -np.arange(2, 9):
            value, gradient = self._call(self._x + length * direction)
            predicted = 0.5 * length * dot(gradient + self._gradient, direction)
            error = abs(value - self._value - predicted)
            if max(error, abs(predicted)) > 100 * self._noise():
                errors.append(error / (abs(predicted) + error))
        mismatched = errors and min(errors) > 1e-3
        return Status.BAD_GRADIENT if mismatched else Status.PRECISION_LIMIT
