"""The smooth term of `solve_l1`: the user's own functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tmap import _checks, _cost
from tmap._core import Hessian, Penalty
from tmap._hessian import FunctionHessian
from tmap._quasi_newton import QuasiNewton
from tmap._result import Status
from tmap._runtime import Clock, dot
from tmap._term import Curvature, Term
from tmap._types import Indices, Vector

# A difference of two values of f below this share of their size may be mostly rounding error.
NOISE = 1e-11


class CallbackCurvature(Curvature):
    """`multiply` takes and returns vectors on all `width` coordinates."""

    extensible = False

    def __init__(
        self,
        multiply: Callable[[Vector], Vector],
        diagonal: Callable[[], Vector],
        width: int,
        columns: Indices,
    ) -> None:
        self._multiply, self._diagonal = multiply, diagonal
        self._width, self._columns, self.size = width, columns, len(columns)
        self.product_cost = _cost.PYTHON_CALL + 200.0 * width

    def diagonal(self) -> Vector:
        return self._diagonal()[self._columns]

    def hessian(self) -> Hessian:
        def multiply(v: Vector) -> Vector:
            whole = np.zeros(self._width)
            whole[self._columns] = v
            return self._multiply(whole)[self._columns]

        return FunctionHessian(multiply, self.size)

    def take(self, positions: Indices) -> Curvature:
        columns = self._columns[positions]
        return CallbackCurvature(self._multiply, self._diagonal, self._width, columns)

    def gram(self, start: int, clock: Clock) -> tuple[Vector, bool]:
        """The Hessian with its negative eigenvalues turned positive."""
        rows, _ = super().gram(start, clock)
        sizes = np.abs(rows.diagonal())
        if not sizes.all():
            sizes = np.where(sizes > 0, sizes, 1e-8 * self.diagonal())
            np.fill_diagonal(rows, np.copysign(sizes, rows.diagonal()))
        scale = np.outer(*2 * [np.sqrt(sizes)])
        scaled = (rows + rows.T) / (2 * scale)
        try:
            np.linalg.cholesky(scaled + 1e-12 * np.eye(self.size))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
            scaled = (vectors * np.abs(values)) @ vectors.T
        return scaled * scale, False


class CallbackTerm(Term):
    def __init__(self, f_grad: Any, hvp: Any, size: int) -> None:
        if not callable(f_grad):
            raise TypeError(f"f_grad must be callable, not {type(f_grad).__name__}")
        if not (hvp is None or callable(hvp)):
            raise TypeError(f"hvp must be callable or None, not {type(hvp).__name__}")
        self._f_grad, self._hvp = f_grad, hvp
        self._metric = QuasiNewton(size) if hvp is None else None
        self.size = self.opening_size = size
        self.pass_cost = 0.0
        self._columns = np.arange(size)
        self._calls = 0
        self._x = self._trial_x = np.full(size, np.nan)
        self._start_size = math.inf

    @property
    def passes(self) -> float:
        return float(self._calls)

    def restrict(self, columns: Indices | None) -> None:
        self._columns = np.arange(self.size) if columns is None else columns

    def _whole(self, x: Vector) -> Vector:
        whole = np.zeros(self.size)
        whole[self._columns] = x
        return whole

    def _call(self, x: Vector) -> tuple[float, Vector]:
        """Copies go in and out, as the function may write to its argument or reuse its result."""
        self._calls += 1
        returned = self._f_grad(x.copy())
        if not (isinstance(returned, (tuple, list)) and len(returned) == 2):
            raise TypeError("f_grad must return a pair (f, gradient)")
        value = _checks.real_array("the value from f_grad", returned[0])
        if value.size != 1:
            raise ValueError(f"the value from f_grad must be a scalar, not of shape {value.shape}")
        if not math.isfinite(value.item()):
            return float(value.item()), np.full(self.size, np.nan)
        return float(value.item()), self._vector("the gradient from f_grad", returned[1])

    def _vector(self, name: str, returned: Any) -> Vector:
        return _checks.shaped(name, _checks.real_array(name, returned), (self.size,)).astype(float)

    def evaluate(self, x: Vector, penalty: Penalty | None = None) -> tuple[float, Vector]:
        whole = self._whole(x)
        if np.array_equal(whole, self._trial_x):
            self.advance()
        elif not np.array_equal(whole, self._x):
            self._x, (self._value, self._gradient) = whole, self._call(whole)
            self._start_size = abs(self._value) + dot(self._gradient, self._gradient) + 1
        return self._value, self._gradient

    def gradient_at_zero(self) -> Vector:
        return self._call(np.zeros(self.size))[1]

    def refuse_start(self) -> None:
        raise ValueError("f_grad returned NaN or infinity at x0")

    def changes(self, x: Vector, trials: Iterator[Vector]) -> Iterator[float]:
        for y in trials:
            self._trial_x = self._whole(y)
            value, gradient = self._trial = self._call(self._trial_x)
            difference = value - self._value
            # The trapezoid rule keeps the digits that the difference loses. Where the two agree
            # to within f's rounding error, it is the better one.
            trapezoid = 0.5 * dot(gradient + self._gradient, self._trial_x - self._x)
            if not math.isfinite(trapezoid):
                yield math.inf
            else:
                yield trapezoid if abs(difference - trapezoid) <= self._noise() else difference

    def _noise(self) -> float:
        return NOISE * (abs(self._value) + dot(np.abs(self._gradient), np.abs(self._x)))

    def advance(self) -> tuple[float, Vector]:
        if self._x is not self._trial_x:
            if self._metric is not None:
                self._metric.learn(self._trial_x - self._x, self._trial[1] - self._gradient)
            self._x, (self._value, self._gradient) = self._trial_x, self._trial
        return self._value, self._gradient[self._columns]

    def curvature(self, precise: bool, earlier: Curvature | None = None) -> Curvature:
        x, metric = self._x, self._metric
        # With this curvature, a step is about as long as x, or as 1.
        guess = float(np.abs(self._gradient).max()) / max(float(np.abs(x).max()), 1.0) or 1.0
        if metric is not None and metric.ready:
            return CallbackCurvature(metric.times, metric.base, self.size, self._columns)

        def multiply(v: Vector) -> Vector:
            if self._hvp is None:
                return guess * v
            self._calls += 1
            product = self._vector("the result of hvp", self._hvp(x.copy(), v))
            return product if np.isfinite(product).all() else guess * v

        def diagonal() -> Vector:
            signs = self._whole(np.random.default_rng(0).choice([-1.0, 1.0], len(self._columns)))
            mean = abs(dot(signs, multiply(signs.copy()))) / len(self._columns)
            return np.full(self.size, mean or guess)

        return CallbackCurvature(multiply, diagonal, self.size, self._columns)

    def is_unbounded(self, objective: float) -> bool:
        return objective < -1e30 * self._start_size

    def explain_stall(self, descent: Vector) -> Status:
        """Compare f's differences along the direction with what its gradient predicts."""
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
