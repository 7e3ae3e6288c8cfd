"""Run an iterator on a thread of its own."""

from __future__ import annotations

import queue
import threading
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

_LOOK_SECONDS = 0.02


class Ahead(Generic[Item]):
    """Keeps up to `depth` items ready. What the iterator raises is raised to the taker."""

    def __init__(self, items: Iterable[Item], depth: int) -> None:
        self._ready: queue.Queue[tuple[Item] | BaseException] = queue.Queue(depth)
        self._abandoned = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(items,), daemon=True)
        self._thread.start()

    def __iter__(self) -> Iterator[Item]:
        return self

    def __next__(self) -> Item:
        return self.take(None)

    def take(self, timeout: float | None) -> Item:
        """Raises queue.Empty when the time is up, and StopIteration at the end."""
        arrival = self._ready.get(timeout=timeout)
        if isinstance(arrival, BaseException):
            raise arrival
        return arrival[0]

    def close(self, wait: float = 0) -> None:
        self._abandoned.set()
        if threading.current_thread() is not self._thread:
            self._thread.join(wait)

    def _run(self, items: Iterable[Item]) -> None:
        try:
            if all(self._hand_over((item,)) for item in items):
                self._hand_over(StopIteration())
        except BaseException as error:
            self._hand_over(error)

    def _hand_over(self, arrival: tuple[Item] | BaseException) -> bool:
        while not self._abandoned.is_set():
            try:
                self._ready.put(arrival, timeout=_LOOK_SECONDS)
            except queue.Full:
                continue
            return True
        return False
