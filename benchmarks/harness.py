"""Timing, and running each contestant in a process of its own."""

from __future__ import annotations

import math
import multiprocessing
import os
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

SETTLE_SECONDS = 0.12  # idle BLAS and OpenMP threads spin for about this long


def settle() -> None:
    time.sleep(SETTLE_SECONDS)


def timed(call: Callable[[], Any], pause: bool = True) -> tuple[float, Any]:
    """Seconds that one call took, and what it returned."""
    if pause:
        settle()
    began = time.perf_counter()
    answer = call()
    return time.perf_counter() - began, answer


def best_time(call: Callable[[], Any], budget: float = 0.6, most: int = 200) -> float:
    """The quickest of as many calls as fit in `budget` seconds, and of two at least."""
    times = [timed(call)[0]]
    while len(times) < 2 or (sum(times) < budget and len(times) < most):
        times.append(timed(call, pause=False)[0])
    return min(times)


def geometric_mean(values: Iterable[float]) -> float:
    values = list(values)
    return math.prod(values) ** (1 / len(values))


def _serve(line: Connection) -> None:
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # so that a process which it starts is stopped with it
    warnings.simplefilter("ignore")  # accuracy is checked here, not taken from a solver's word
    while True:
        try:
            function, arguments = line.recv()
        except EOFError:
            return
        try:
            line.send((True, function(*arguments)))
        except Exception:
            line.send((False, traceback.format_exc()))


class Worker:
    """A fresh interpreter that runs functions and keeps its state between them.

    It can be stopped in the middle of compiled code, and what it imports cannot disturb the
    others: adelie, for one, pins the process that imports it to a single core.
    """

    def __init__(self) -> None:
        self._process: Any = None

    def __enter__(self) -> Worker:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def call(self, function: Callable[..., Any], *arguments: Any, limit: float = 3600) -> Any:
        """Run `function`. After a `TimeoutError` the next call gets a new process."""
        if self._process is None:
            spawn = multiprocessing.get_context("spawn")
            self._line, far_end = spawn.Pipe()
            self._process = spawn.Process(target=_serve, args=(far_end,), daemon=True)
            self._process.start()
            far_end.close()
        self._line.send((function, arguments))
        if not self._line.poll(limit):
            self.stop()
            raise TimeoutError(f"{function.__name__} ran for over {limit:g} s")
        try:
            returned, value = self._line.recv()
        except EOFError:
            self.stop()
            raise RuntimeError(f"the process running {function.__name__} died") from None
        if not returned:
            raise RuntimeError(f"{function.__name__}{arguments} failed:\n{value}")
        return value

    def stop(self) -> None:
        if self._process is not None:
            with suppress(AttributeError, ProcessLookupError, PermissionError):  # it has no group
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.join()
            self._line.close()
            self._process = None
