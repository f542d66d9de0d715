"""The intercepts' Hessian: a number, or for several classes a matrix blind to a constant."""

from __future__ import annotations

import numpy as np

from tmap._runtime.types import Vector

SINGULAR = 1e-13  # of the scaled matrix: a direction with less curvature gets no step


def inverse_curvature(hessian: Vector) -> Vector:
    """The pseudo-inverse. It is not finite if the matrix is not, or has a zero on its diagonal."""
    if len(hessian) == 1:
        return 1 / hessian
    scale = np.outer(*2 * [hessian.diagonal() ** -0.5])
    if not np.isfinite(scaled := hessian * scale).all():
        return np.full_like(hessian, np.nan)
    return np.linalg.pinv(scaled, SINGULAR, hermitian=True) * scale


def through_intercepts(coupling: Vector, inverse: Vector, start: int) -> Vector:
    """Rows `start:` of the curvature that columns lose when the intercepts follow them."""
    return np.einsum("ic,jc->ij", np.einsum("id,dc->ic", coupling[start:], inverse), coupling)
