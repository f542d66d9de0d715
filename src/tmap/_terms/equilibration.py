"""Finds the units of a function's coordinates from its gradient alone.

This is Ruiz's equilibration of the Hessian, with random differences of the gradient for the sizes
of its rows. Each round halves the error in the logarithm of the units.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tmap._runtime.types import Vector

ROUNDS = 10
PROBES = 3  # differences in a round
STEP = 1e-4  # the share by which a probe should change the gradient
LARGEST_UPDATE = 1e4
SETTLED = 3.0  # the update below which random error dominates


def equilibrate(
    gradient_at: Callable[[Vector], Vector], x: Vector, gradient: Vector, sizes: Vector
) -> Vector:
    """For each coordinate, about the root of its curvature at x, up to a common factor.

    `sizes` are typical sizes of the gradient's entries, not all zero. `gradient_at` returns NaN
    outside the domain.
    """
    random = np.random.default_rng(0)
    lengths = np.full(len(x), np.abs(x).max() or 1.0)
    for _ in range(ROUNDS):
        steps = STEP * lengths * random.choice([-1.0, 1.0], (PROBES, len(x)))
        changes = np.array([gradient_at(x + step) - gradient for step in steps])
        if not len(changes := changes[np.isfinite(changes).all(axis=1)]):
            lengths /= LARGEST_UPDATE
            continue
        energies = lengths * np.abs(changes).max(axis=0) / STEP
        update = np.sqrt((lengths * sizes).max() / energies)
        if not energies.any() and lengths.min() > LARGEST_UPDATE**2:
            break  # f is linear
        update = np.clip(update, 1 / LARGEST_UPDATE, LARGEST_UPDATE)
        lengths *= update
        if max(update.max(), 1 / update.min()) < SETTLED:
            break
    return 1 / lengths
