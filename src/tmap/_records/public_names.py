"""Lets a pickle name a class by its public name, so that the module which defines it may move.

pickle would store a class's `__module__`, and overriding that hides the class from `inspect` and
`typing`. So each public package has a function that makes an instance from the name of its class.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

_NAMES: dict[type, tuple[Callable[..., Any], str]] = {}


def publish(restore: Callable[..., Any], namespace: Mapping[str, Any]) -> None:
    """Register these classes. `restore(name, *arguments)` must call the named one's `__new__`."""
    for name, value in namespace.items():
        if isinstance(value, type):
            _NAMES[value] = restore, name


def is_published(instance: object) -> bool:
    """Whether its class has a public name. A user's subclass is pickled in the ordinary way."""
    return type(instance) in _NAMES


def reduced(instance: object, *arguments: object, state: Any = None) -> tuple[Any, ...]:
    """What `__reduce__` returns for a published instance. `arguments` are those of `__new__`."""
    restore, name = _NAMES[type(instance)]
    return restore, (name, *arguments), state
