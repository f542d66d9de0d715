"""A path to be fitted, and its optimality conditions in plain NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

POINTS = 100


class Fit(NamedTuple):
    """In the data's units. The axes are the point's, the feature's and any class's."""

    coefs: np.ndarray
    intercepts: np.ndarray


@dataclass
class Study:
    """b holds numbers, 0 and 1, counts or class numbers; for "cox", a time and an event.

    `alphas` are for a mean loss. A is stored by columns, and has lost any that were constant.
    """

    loss: str
    A: Any
    b: np.ndarray
    min_ratio: float = 0.01

    def __post_init__(self) -> None:
        self.is_sparse = sparse.issparse(self.A)
        A = sparse.csc_matrix(self.A) if self.is_sparse else np.asarray(self.A, np.float64)
        varies = np.ravel((A.max(0) != A.min(0)).toarray()) if self.is_sparse else np.ptp(A, 0) > 0
        self.A = A[:, varies] if self.is_sparse else np.asfortranarray(A[:, varies])
        self.b, self.means = np.asarray(self.b, np.float64), np.ravel(self.A.mean(axis=0))
        if self.is_sparse:
            self.spreads = np.sqrt(np.ravel(self.A.power(2).mean(axis=0)) - self.means**2)
        else:
            self.spreads = self.A.std(axis=0)
        self._expected = self.b  # what a perfect fit would predict
        if self.loss == "multinomial":
            self._expected = 1.0 * (self.b[:, None] == np.unique(self.b))
        null = self._expected.mean(axis=0) - self._expected
        null = self._errors(np.zeros(len(self.b))) if self.loss == "cox" else null
        self.alphas = np.abs(self._gradient(null)).max() * np.geomspace(1, self.min_ratio, POINTS)

    def standardised(self) -> Any:
        """A copy, for a solver that cannot scale. Sparse columns are not centred."""
        if self.is_sparse:
            return sparse.csc_matrix(self.A @ sparse.diags(1 / self.spreads))
        return np.asfortranarray((self.A - self.means) / self.spreads)

    def in_own_units(self, coefs: np.ndarray, intercepts: Any) -> Fit:
        """A fit to that copy, with one predictor."""
        coefs = coefs / self.spreads
        return Fit(coefs, intercepts - coefs @ (0 * self.means if self.is_sparse else self.means))

    def worst_kkt(self, fit: Fit) -> float:
        """Over every point and intercept. It is infinite for a path that stops early."""
        if len(fit.coefs) != POINTS:
            return math.inf
        violations = []
        for alpha, x, intercept in zip(self.alphas, *fit, strict=True):
            errors = self._errors(self.A @ x + intercept)
            slopes = self._gradient(errors) / alpha
            distances = np.where(x != 0, np.abs(slopes + np.sign(x)), np.abs(slopes) - 1)
            violations += [distances.max(), np.abs(errors.mean(axis=0)).max() / alpha]
        return float(np.nan_to_num(np.max(violations), nan=math.inf, posinf=math.inf))

    def _gradient(self, errors: np.ndarray) -> np.ndarray:
        """On the standardised columns."""
        products = self.A.T @ (errors - errors.mean(axis=0))
        return (products.T / self.spreads).T / len(errors)

    def _errors(self, z: np.ndarray) -> np.ndarray:
        """Each row's derivative of the summed loss."""
        if self.loss == "cox":
            return _expected_events(z, *self.b.T) - self.b[:, 1]
        if self.loss == "multinomial":
            return special.softmax(z, axis=1) - self._expected
        mean = {"lasso": np.positive, "logistic": special.expit, "poisson": np.exp}[self.loss]
        return mean(z) - self._expected


def _expected_events(z: np.ndarray, times: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Under Breslow's rule."""
    order, risks = np.argsort(times), np.exp(z - z.max())
    ordered = times[order]
    remaining = np.cumsum(risks[order][::-1])[::-1][np.searchsorted(ordered, ordered)]
    hazards = np.cumsum(events[order] / remaining)
    return risks * hazards[np.searchsorted(ordered, times, "right") - 1]
