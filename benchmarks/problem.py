"""A benchmark problem. Its optimality measures are plain NumPy, so tmap is not its own judge."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special


def shrink(v: np.ndarray, by: float) -> np.ndarray:
    """Soft-thresholding."""
    return v - np.clip(v, -by, by)


def natural_residual(x: np.ndarray, gradient: np.ndarray, gamma: float) -> float:
    """The paper's stopping quantity, the length of a unit proximal gradient step."""
    return float(np.sqrt(np.sum((x - shrink(x - gradient, gamma)) ** 2)))


def kkt_violation(x: np.ndarray, gradient: np.ndarray, gamma: float) -> float:
    """The farthest that minus the gradient lies from the penalty's subdifferential, over gamma."""
    nearest = np.where(x != 0, gamma * np.sign(x), np.clip(-gradient, -gamma, gamma))
    return float(np.max(np.abs(gradient + nearest)) / gamma)


@dataclass(frozen=True)
class Problem:
    """Half the squared error ("lasso") or the mean log-loss of labels +-1 ("logistic"),
    plus `gamma * ||x||_1`. There is no intercept."""

    loss: str
    A: Any
    b: np.ndarray
    gamma: float

    @classmethod
    def relative(cls, loss: str, A: Any, b: np.ndarray, ratio: float) -> Problem:
        """Set gamma to `ratio` times the smallest value whose solution is zero."""
        return cls(loss, A, b, ratio * cls(loss, A, b, 1.0).gamma_max())

    @property
    def mean_gamma(self) -> float:
        """The same penalty for a solver that averages its loss over the rows."""
        return self.gamma / self.b.size if self.loss == "lasso" else self.gamma

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """The derivative of the smooth term with respect to z = A x."""
        if self.loss == "lasso":
            return z - self.b
        return (special.expit(z) - (self.b > 0)) / self.b.size

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.A.T @ self.slopes(self.A @ x)

    def gamma_max(self) -> float:
        return float(np.max(np.abs(self.A.T @ self.slopes(np.zeros(self.b.size)))))

    def kkt(self, x: np.ndarray) -> float:
        return kkt_violation(x, self.gradient(x), self.gamma)

    def residual(self, x: np.ndarray) -> float:
        return natural_residual(x, self.gradient(x), self.gamma)

    def stored_by(self, major: str) -> Problem:
        """The same problem with A held by "rows" (CSR, C order) or "columns" (CSC, Fortran)."""
        if sparse.issparse(self.A):
            return replace(self, A=self.A.asformat({"rows": "csr", "columns": "csc"}[major]))
        return replace(self, A=np.asarray(self.A, order={"rows": "C", "columns": "F"}[major]))

    def solve(self, **options: Any) -> Any:
        """Solve with tmap, which is imported late so that a peer's process never loads it."""
        import tmap

        return getattr(tmap, self.loss)(self.A, self.b, self.gamma, **options)
