"""Work on many rows, in a thread of its own, which shows its progress and can be cancelled."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

from sniff.errors import SniffError

if TYPE_CHECKING:
    from sniff.decode.batch import Batch
    from sniff.tui.model.store import Store

JOIN_SECONDS = 2

T = TypeVar("T")


class CancelledError(Exception):
    """Unwinds a task's work, so that an export leaves no file."""


def explained(error: Exception) -> SniffError:
    """A traceback under the app would wreck the screen, and lose the rest of the capture."""
    if isinstance(error, SniffError):
        return error
    return SniffError(f"{type(error).__name__}: {error}")


class Progress:
    """What a piece of work is given, to read rows with and to be stopped by."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self.cancelled = threading.Event()

    def reach(self, fraction: float) -> None:
        if self.cancelled.is_set():
            raise CancelledError
        self.fraction = fraction

    def scan(
        self, store: Store, start: int = 0, stop: int | None = None, backwards: bool = False
    ) -> Iterator[tuple[int, Batch]]:
        stop = store.count if stop is None else stop
        seen = 0
        for first, batch in store.scan(start, stop, backwards):
            self.reach(seen / (stop - start))
            seen += len(batch)
            yield first, batch


class Task(Progress, Generic[T]):
    """`then` is called with the result by whoever calls `deliver`, so never by the thread."""

    def __init__(
        self, label: str, work: Callable[[Progress], T], then: Callable[[T], object]
    ) -> None:
        super().__init__()
        self.label, self._work, self._then = label, work, then
        self.done = False
        self._results: list[T] = []
        self._failure: SniffError | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __str__(self) -> str:
        return f"{self.label} {self.fraction:.0%}"

    def deliver(self) -> None:
        """Raises SniffError if the work failed."""
        if self._failure:
            raise self._failure
        if self._results and not self.cancelled.is_set():
            self._then(self._results.pop())

    def wait(self, seconds: float = JOIN_SECONDS) -> None:
        self._thread.join(seconds)

    def close(self) -> None:
        self.cancelled.set()
        self.wait()

    def _run(self) -> None:
        try:
            self._results.append(self._work(self))
        except CancelledError:
            pass
        except Exception as error:
            self._failure = explained(error)
        finally:
            self.done = True
