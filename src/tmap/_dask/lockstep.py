"""Lets solves in several threads share their rounds, so that A is fetched once for all."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any


class Lockstep:
    """Merges threads' requests: once every member has made one, `serve` answers the list."""

    def __init__(self, serve: Callable[[list[Any]], Any]) -> None:
        self._serve, self._members = serve, 0
        self._waiting: list[tuple[Any, Future[Any]]] = []
        self._changed = threading.Condition()

    @contextmanager
    def member(self) -> Iterator[None]:
        with self._changed:
            self._members += 1
        try:
            yield
        finally:
            with self._changed:
                self._members -= 1
                self._changed.notify_all()

    def ask(self, request: Any) -> Any:
        answer: Future[Any] = Future()
        with self._changed:
            self._waiting.append((request, answer))
            self._changed.wait_for(lambda: answer.done() or len(self._waiting) >= self._members)
            if not answer.done():
                self._serve_all()
        return answer.result()

    def _serve_all(self) -> None:
        batch, self._waiting = self._waiting, []
        try:
            replies = self._serve([request for request, _ in batch])
            for (_, answer), reply in zip(batch, replies, strict=True):
                answer.set_result(reply)
        except BaseException as error:
            for _, answer in batch:
                answer.set_exception(error)
        self._changed.notify_all()
