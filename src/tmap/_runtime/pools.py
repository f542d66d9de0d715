"""Pools of Python threads, for folds and for Dask's tasks."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from tmap._runtime.native import unbind_thread

_kept = threading.local()


class _CallingThread(Executor):
    """Runs each task as it is submitted."""

    _max_workers = 1  # Dask reads it

    def submit(self, task: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(task(*args, **keywords))
        return future


def new_pool(count: int, name: str) -> Executor:
    """`count` running threads, or the calling thread if the system refuses one of them."""
    pool = ThreadPoolExecutor(count, name, initializer=unbind_thread)
    all_started = threading.Event()
    try:
        # A pool starts a thread only when the others are busy.
        for _ in range(count):
            pool.submit(all_started.wait)
    except RuntimeError:
        pool.shutdown(wait=False, cancel_futures=True)
        return _CallingThread()
    finally:
        all_started.set()
    return pool


@contextmanager
def kept_pool(count: int, name: str) -> Iterator[Executor]:
    """A pool that the calling thread gets again next time, unless it leaves by an exception.

    Not for tasks that start teams: while libgomp holds more threads than there are processors,
    even idle ones, every team sleeps between jobs and is slow to wake.
    """
    wanted = os.getpid(), count, name  # a forked child has the pool but not its threads
    # A pool that is dropped ends its threads.
    pool = vars(_kept).pop("last", {}).get(wanted) or new_pool(count, name)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    if isinstance(pool, ThreadPoolExecutor):
        _kept.last = {wanted: pool}
