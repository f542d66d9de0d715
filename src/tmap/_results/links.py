"""The expected target given the linear predictor, by the name of the link."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def _expit(z: Any) -> Any:
    odds = np.exp(-np.abs(z))
    return np.where(z < 0, odds, 1) / (1 + odds)


def _softmax(z: Any) -> Any:
    """The softmax over the last axis, which holds the classes."""
    odds = np.exp(z - z.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def likeliest_class(z: Any, per_class: bool) -> Any:
    """The position of the most probable class; the first, in a tie.

    `per_class` is the family's `predictor_per_class`. Without it, z favours the second of two.
    """
    return z.argmax(axis=-1) if per_class else (z > 0).astype(np.intp)


# Results store these names.
INVERSE_LINKS: dict[str, Callable[[Any], Any]] = {
    "identity": lambda z: z,
    "log": np.exp,
    "logit": _expit,
    "multinomial logit": _softmax,
}
