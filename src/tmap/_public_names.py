"""Lets a pickle name a class by its public name, so that the module which defines it may move.

pickle would store a class's `__module__`, and overriding that hides the class from `inspect` and
`typing`. So each public package has a function that makes an instance from the name of its class.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, SupportsIndex

_NAMES: dict[type, tuple[Callable[..., Any], str]] = {}


def publish(restore: Callable[..., Any], namespace: Mapping[str, Any]) -> None:
    """`restore(name, *arguments)` must call `__new__` of the class of this name in `namespace`."""
    for name, value in namespace.items():
        if isinstance(value, type) and issubclass(value, PubliclyNamed):
            _NAMES[value] = restore, name


class PubliclyNamed:
    """A subclass that was not published, such as a user's, is pickled in the ordinary way."""

    def _pickled_parts(self) -> tuple[tuple[Any, ...], Any]:
        """The arguments of `__new__`, and the state."""
        return (), self.__getstate__()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if type(self) not in _NAMES:
            return super().__reduce_ex__(protocol)
        restore, name = _NAMES[type(self)]
        arguments, state = self._pickled_parts()
        return restore, (name, *arguments), state
