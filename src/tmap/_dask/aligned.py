"""Keeps arrays aligned on their way between processes.

Dask leaves an array where it lies in the message, at any address. The kernels need it aligned.
"""

from __future__ import annotations

import pickle
from typing import Any


class AlignedPayload:
    """Wraps a value to travel as one string of bytes, so that its arrays are allocated anew."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (pickle.dumps(self.contents, pickle.HIGHEST_PROTOCOL),)


def _unpacked(packed: bytes) -> AlignedPayload:
    return AlignedPayload(pickle.loads(packed))
