"""A progress bar: tqdm's if it is installed, else a plain count."""

from __future__ import annotations

import sys
from contextlib import closing, suppress
from typing import Any


class _Counter:
    def __init__(self, total: int, description: str, shown: bool) -> None:
        self._total, self._description, self._shown, self._done = total, description, shown, 0

    def update(self, count: int = 1) -> None:
        self._done += count
        if self._shown:
            print(f"\r{self._description}: {self._done}/{self._total}", end="", file=sys.stderr)

    def close(self) -> None:
        if self._shown:
            print(file=sys.stderr)


def progress_bar(total: int, description: str, enabled: bool) -> closing[Any]:
    bar: Any = _Counter(total, description, enabled)
    if enabled:
        with suppress(ImportError):
            from tqdm.auto import tqdm

            bar = tqdm(total=total, desc=description)
    return closing(bar)
