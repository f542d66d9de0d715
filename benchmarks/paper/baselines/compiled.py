"""Compile the loops of coordinate descent with numba."""

from __future__ import annotations

from collections.abc import Callable

import numba


def kernel(signature: str) -> Callable[[Callable], Callable]:
    """A signature makes numba compile on import, so never inside a timed run.

    Sums may be reordered, which lets them use vector instructions.
    """
    return numba.njit(signature, cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")


@kernel("f8(f8, f8, f8)")
def coordinate_minimum(slope: float, curvature: float, gamma: float) -> float:
    """The u that minimises `slope * u + curvature * u^2 / 2 + gamma * |u|`."""
    if abs(slope) <= gamma:
        return 0.0
    return (gamma - slope if slope > 0 else -gamma - slope) / curvature
