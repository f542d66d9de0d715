"""tmap's warnings, which point at the user's own line."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from tmap._records.public_names import is_published, reduced


class _Warning(UserWarning):
    # Not __reduce_ex__, which tblib bypasses for all exceptions once Dask has installed it.
    def __reduce__(self) -> Any:
        if not is_published(self):
            return super().__reduce__()
        return reduced(self, *self.args, state=vars(self) or None)


class ConvergenceWarning(_Warning):
    """A solve ended short of its tolerance."""


class InputWarning(_Warning):
    """The input is valid, but the answer to it is probably not the one that was wanted."""


class MismatchWarning(InputWarning):
    """A later call, such as `predict`, leaves out or fails to match something that the fit had."""


Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)


@contextlib.contextmanager
def held_back() -> Iterator[Held]:
    """Collects this thread's calls of `warn` in a list. Unlike a filter, it spares others."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package and the machinery of its context managers."""
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    ours = str(Path(__file__).parents[1]), contextlib.__file__
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, category, stacklevel=depth)
