"""Shows `SelectFromModel` the penalty that is in force.

It has no protocol for that. It reads the attribute `penalty`, and from scikit-learn 1.8 also the
`l1_ratio` of a class named LogisticRegression, and keeps every nonzero if either one says l1.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tmap.estimators._version import SKLEARN

READS_L1_RATIO = SKLEARN >= (1, 8)


class Derived:
    """Like a property, but a subclass may still set an attribute of the same name."""

    def __init__(self, derive: Callable[[Any], Any]) -> None:
        self._derive, self.__doc__ = derive, derive.__doc__

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        return self if estimator is None else self._derive(estimator)


class InForce:
    """A parameter that is stored as given, and reads as the other parameters make it."""

    def __init__(self, derive: Callable[[Any], Any]) -> None:
        self._derive, self._name = derive, derive.__name__

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        if self._name not in vars(estimator):
            raise AttributeError(self._name)
        with suppress(TypeError, ValueError):  # only fit may complain of a bad parameter
            return self._derive(estimator)
        return vars(estimator)[self._name]

    def __set__(self, estimator: Any, value: Any) -> None:
        vars(estimator)[self._name] = value


def as_given(estimator: Any, name: str) -> Any:
    """A parameter's value, whatever an `InForce` would make of it."""
    stored = vars(estimator)
    return stored[name] if name in stored else getattr(estimator, name)


def penalty_name(estimator: Any) -> str:
    """The name of `l1_ratio`'s penalty."""
    return "l1" if estimator.l1_ratio == 1 else "l2" if estimator.l1_ratio == 0 else "elasticnet"
