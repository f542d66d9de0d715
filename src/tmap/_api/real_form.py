"""Least squares on complex data as a real problem, in which a number's two parts form a group."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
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
    split,
)
from tmap._input.matrices import as_matrix
from tmap._input.options import thread_count
from tmap._input.penalty import VARIANCES, per_coefficient
from tmap._matrix.moments import check_finite, weighted_moments
from tmap._results.points import Points
from tmap._results.result import Result


class RealForm:
    """The arguments of a call, and the way back from its answer. Real ones stay as they are."""

    rows_per_feature = 1  # of x

    def __init__(self, A: Any, b: Any, given: Mapping[str, Any]) -> None:
        self.A, self.b, self.given = A, b, given

    def result(self, result: Result) -> Result:
        return result

    def points(self, points: Points, shape: tuple[int, ...]) -> tuple[Points, tuple[int, ...]]:
        """With the shape of x."""
        return points, shape


def real_form(family: Family, A: Any, b: Any, given: Mapping[str, Any]) -> RealForm:
    values = A, b, given.get("x0"), given.get("offset")
    kind = OfComplex if family.takes_complex and any(map(is_complex, values)) else RealForm
    return kind(A, b, given)


class OfComplex(RealForm):
    """The intercept is removed by centring."""

    rows_per_feature = 2

    def __init__(self, A: Any, b: Any, given: Mapping[str, Any]) -> None:
        _refuse_unsupported(given)
        threads = thread_count(given.get("n_threads"))
        self.A, b = real_matrix(A, threads), complex_array("b", b)
        m, n = (size // 2 for size in self.A.shape)
        targets = b.shape[1:] if b.ndim == 2 and b.shape[1] > 1 else ()
        b, shape = checks.shaped("b", b, (m, *targets)), (n, *targets)
        if given.get("offset") is not None:
            offset = complex_array("offset", given["offset"])
            b = b - (checks.shaped("offset", offset, b.shape) if offset.ndim else offset)
        weights = checks.row_weights(given.get("sample_weight"), m)
        own = _doubled(given, shape) | {"sample_weight": np.repeat(weights, 2)}

        # The real rows hold each column's real part, and its imaginary part negated.
        shares = split(weights / weights.sum())
        self._means, self._level = np.zeros(n), np.zeros(targets, complex)
        if checks.flag("standardize", given.get("standardize", False)):
            variances = weighted_moments(as_matrix(self.A, threads), shares).variances
            own[VARIANCES] = np.repeat(variances[0::2] + variances[1::2], 2)
        if checks.flag("fit_intercept", given.get("fit_intercept", False)):
            check_finite(matrix := as_matrix(self.A, threads))
            self._means = joined(matrix.tdot(shares)).conj()
            self.A, self._level = less_means(self.A, self._means), np.average(b, 0, weights)
        self.b = split(b - self._level)
        self.given = {**given, **own, "offset": None, "fit_intercept": False}

    def result(self, result: Result) -> Result:
        x = joined(result.x)
        return replace(result, x=x, intercept=self._level - (x.T * self._means).sum(axis=-1))

    def points(self, points: Points, shape: tuple[int, ...]) -> tuple[Points, tuple[int, ...]]:
        shape, targets, count = (shape[0] // 2, *shape[1:]), math.prod(shape[1:]), len(points.sizes)
        parts, owners = np.divmod(points.indices, targets)
        features, is_imaginary = np.divmod(parts, 2)
        terms, rows = np.where(is_imaginary, 1j, 1) * points.values, points.rows()
        intercepts = np.zeros((count, targets), complex) + self._level
        np.subtract.at(intercepts, (rows, owners), terms * self._means[features])

        places = (rows * shape[0] + features) * targets + owners
        distinct, positions = np.unique(places, return_inverse=True)
        values = np.zeros(len(distinct), complex)
        np.add.at(values, positions, terms)
        rows, indices = np.divmod(distinct, math.prod(shape))
        sizes = np.bincount(rows, minlength=count)
        return Points(sizes, indices, values, intercepts, *points[4:]), shape


def _refuse_unsupported(given: Mapping[str, Any]) -> None:
    profile = groups.checked_profile(given)
    unsupported = {
        "bounds": given.get("bounds") is not None,
        "method='published'": given.get("method") == "published",
        "a group_ratio below 1": profile is not None and profile.ratio < 1,
        groups.culprit(given): groups.is_concave(given),
    }
    for name, is_given in unsupported.items():
        if is_given:
            raise ValueError(f"complex data does not support {name}")


def _doubled(given: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """The keywords that go by feature."""
    labels, weights = groups.feature_labels(given, shape[0])
    own = {"feature_groups": np.repeat(labels, 2), "group_weight": weights}
    if (value := given.get("penalty_weight")) is not None:
        value = np.broadcast_to(per_coefficient("penalty_weight", value, shape), math.prod(shape))
        own["penalty_weight"] = np.repeat(value.reshape(shape), 2, axis=0)
    if given.get("x0") is not None:
        own["x0"] = split(checks.shaped("x0", complex_array("x0", given["x0"]), shape))
    return own
