"""Least squares on complex data as a real problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tmap._families.family import Family
from tmap._input import checks, groups
from tmap._input.complex_data import (
    complex_array,
    is_complex,
    joined,
    less_means,
    real_matrix,
    real_operator,
    split,
)
from tmap._input.containers import is_operator
from tmap._input.keywords import Keywords
from tmap._input.matrices import as_matrix
from tmap._input.operators import Probe
from tmap._input.penalty import per_coefficient
from tmap._matrix.matrix import Matrix
from tmap._matrix.moments import check_finite, weighted_moments
from tmap._results.points import Points
from tmap._results.result import Result
from tmap._runtime.types import Vector


class RealForm:
    """The arguments of a call, and the way back from its answer. Real ones stay as they are."""

    is_complex = False
    rows_per_feature = 1  # of x
    probe_calls = 0  # of an operator, before the solve

    def __init__(self, A: Any, b: Any, keywords: Keywords) -> None:
        self.A, self.b, self.keywords = A, b, keywords

    def result(self, result: Result) -> Result:
        if not self.probe_calls:
            return result
        return result._with(passes=result.passes + self.probe_calls)

    def points(self, points: Points, shape: tuple[int, ...]) -> tuple[Points, tuple[int, ...]]:
        """The points of a path in the user's terms, and the shape of their x."""
        return points, shape


def real_form(family: Family, A: Any, b: Any, keywords: Keywords) -> RealForm:
    """The call as a real problem. Every fit comes here once, so it tests an operator's adjoint."""
    probe = Probe(A) if is_operator(A) else None
    if probe:
        probe.check_adjoint(keywords.options.tol)
        A = probe.operator()
    kind, arrays = RealForm, (A, b, keywords.x0, keywords.data.offset)
    if family.takes_complex and any(map(is_complex, arrays)):
        kind = OfComplexRows if probe and probe.complex_rows and not probe.complex_x else OfComplex
    form = kind(A, b, keywords)
    form.probe_calls = probe.calls if probe else 0
    return form


class OfComplexRows(RealForm):
    """A real x, with two real rows for each complex one. The intercept is removed by centring."""

    is_complex = True

    def __init__(self, A: Any, b: Any, keywords: Keywords) -> None:
        data, threads = keywords.data, keywords.options.threads
        self.A, b = self._real_matrix(A, threads), complex_array("b", b)
        m, width = self.A.shape[0] // 2, self.A.shape[1]
        targets = b.shape[1:] if b.ndim == 2 and b.shape[1] > 1 else ()
        b = checks.shaped("b", b, (m, *targets))
        if data.offset is not None:
            offset = complex_array("offset", data.offset)
            b = b - (checks.shaped("offset", offset, b.shape) if offset.ndim else offset)
        weights = checks.row_weights(data.sample_weight, m)
        keywords = self._by_feature(keywords, (width // self.rows_per_feature, *targets))

        shares = weights / weights.sum()
        of_real, of_imaginary = split(shares), split(1j * shares)
        self._means, self._b_mean = np.zeros(width), np.zeros(targets, complex)
        if data.standardize:
            variances = self._variances(as_matrix(self.A, threads), of_real, of_imaginary)
            keywords = keywords.with_data(variances=variances)
        if data.fit_intercept:
            check_finite(matrix := as_matrix(self.A, threads))
            self._means = matrix.tdot(of_real) + 1j * matrix.tdot(of_imaginary)
            self.A, self._b_mean = less_means(self.A, self._means), np.average(b, 0, weights)
        self.b = split(b - self._b_mean)
        self.keywords = keywords.with_data(
            sample_weight=np.repeat(weights, 2), offset=None, fit_intercept=False
        )

    def _real_matrix(self, A: Any, threads: int) -> Any:
        return real_operator(A, complex_x=False)

    def _by_feature(self, keywords: Keywords, shape: tuple[int, ...]) -> Keywords:
        """The keywords, with those that go by feature rewritten for the real x."""
        x0 = keywords.x0
        return keywords._replace(x0=complex_array("x0", x0).real) if is_complex(x0) else keywords

    def _variances(self, matrix: Matrix, of_real: Vector, of_imaginary: Vector) -> Vector:
        real, imaginary = (weighted_moments(matrix, w).variances for w in (of_real, of_imaginary))
        return real + imaginary

    def result(self, result: Result) -> Result:
        intercept = self._b_mean - (result.x.T * self._means).sum(axis=-1)
        return super().result(result)._with(intercept=intercept)

    def points(self, points: Points, shape: tuple[int, ...]) -> tuple[Points, tuple[int, ...]]:
        targets = math.prod(shape[1:])
        columns, owners = np.divmod(points.indices, targets)
        intercepts = np.zeros((len(points.sizes), targets), complex) + self._b_mean
        np.subtract.at(intercepts, (points.rows(), owners), points.values * self._means[columns])
        return points._replace(intercepts=intercepts), shape


class OfComplex(OfComplexRows):
    """A complex x, in which a number's two parts form a group."""

    rows_per_feature = 2

    def __init__(self, A: Any, b: Any, keywords: Keywords) -> None:
        _refuse_unsupported(keywords)
        super().__init__(A, b, keywords)

    def _real_matrix(self, A: Any, threads: int) -> Any:
        return real_matrix(A, threads)

    def _by_feature(self, keywords: Keywords, shape: tuple[int, ...]) -> Keywords:
        return _doubled(keywords, shape)

    def _variances(self, matrix: Matrix, of_real: Vector, of_imaginary: Vector) -> Vector:
        # The real rows hold each column's real part, and its imaginary part negated.
        variances = weighted_moments(matrix, of_real).variances
        return np.repeat(variances[0::2] + variances[1::2], 2)

    def result(self, result: Result) -> Result:
        return super().result(result)._with(x=joined(result.x))

    def points(self, points: Points, shape: tuple[int, ...]) -> tuple[Points, tuple[int, ...]]:
        points = super().points(points, shape)[0]
        shape, targets = (shape[0] // 2, *shape[1:]), math.prod(shape[1:])
        parts, owners = np.divmod(points.indices, targets)
        features, is_imaginary = np.divmod(parts, 2)
        places = (points.rows() * shape[0] + features) * targets + owners
        distinct, positions = np.unique(places, return_inverse=True)
        values = np.zeros(len(distinct), complex)
        np.add.at(values, positions, np.where(is_imaginary, 1j, 1) * points.values)
        rows, indices = np.divmod(distinct, math.prod(shape))
        sizes = np.bincount(rows, minlength=len(points.sizes))
        return points._replace(sizes=sizes, indices=indices, values=values), shape


def _refuse_unsupported(keywords: Keywords) -> None:
    penalty = keywords.penalty
    unsupported = {
        "bounds": penalty.bounds is not None,
        "method='published'": keywords.options.method == "published",
        "a group_ratio below 1": penalty.group_ratio < 1,
        penalty.culprit: penalty.is_concave,
    }
    for name, is_given in unsupported.items():
        if is_given:
            raise ValueError(f"complex data does not support {name}")


def _doubled(keywords: Keywords, shape: tuple[int, ...]) -> Keywords:
    labels, weights = groups.feature_labels(keywords.penalty, shape[0])
    if (value := keywords.penalty.penalty_weight) is not None:
        value = np.broadcast_to(per_coefficient("penalty_weight", value, shape), math.prod(shape))
        value = np.repeat(value.reshape(shape), 2, axis=0)
    if (x0 := keywords.x0) is not None:
        x0 = split(checks.shaped("x0", complex_array("x0", x0), shape))
    return keywords._replace(x0=x0).with_penalty(
        feature_groups=np.repeat(labels, 2), group_weight=weights, penalty_weight=value
    )
