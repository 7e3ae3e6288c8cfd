"""Two files as the two directions of one link."""

import heapq
import queue
import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing

from sniff.capture.input import DEFAULT_LINK
from sniff.capture.records import Direction, LineEvent, Read, Reads, Record
from sniff.capture.sequence import FileSequence, Shared
from sniff.capture.stream import POLL_SECONDS, ClosedError
from sniff.errors import InputError

Single = Read | LineEvent

_PATIENCE_SECONDS = 0.25
"""How long a live side's record waits for an earlier one from the other side."""
_BACKLOG = 64


def merged(sides: dict[Direction, FileSequence], shared: Shared) -> Generator[Record, None, None]:
    with ExitStack() as stack:
        streams = [_as_direction(files, direction) for direction, files in sides.items()]
        if shared.follow or any(files.piped for files in sides.values()):
            stack.callback(shared.closed.set)
            records = _merge_live([_Feed(stream, shared.closed) for stream in streams])
        else:
            opened = [stack.enter_context(closing(stream)) for stream in streams]
            records = heapq.merge(*opened, key=lambda record: record.time_ns)
        for record in records:
            if len(sides) > 1 and not all(files.timed for files in sides.values()):
                shared.warn("without timestamps in both files, the order of tx and rx is unknown")
            yield record
            yield from records


def _as_direction(files: FileSequence, direction: Direction) -> Generator[Single, None, None]:
    stream = None
    with closing(files.records()) as records:
        for record in records:
            for single in record if isinstance(record, Reads) else (record,):
                if isinstance(single, LineEvent):
                    yield single._replace(link=DEFAULT_LINK, direction=direction)
                    continue
                stream = stream or (single.link, single.direction)
                if stream != (single.link, single.direction):
                    raise InputError(
                        f"{files.files[0]} holds several links or both directions; "
                        f"name it without --{direction}"
                    )
                yield Read(single.time_ns, DEFAULT_LINK, direction, single.data)


class _Feed:
    """One live side, read in a thread so that its silence does not hold up the other."""

    def __init__(self, records: Generator[Single, None, None], closed: threading.Event) -> None:
        self._queue: queue.Queue[Single | Exception | None] = queue.Queue(_BACKLOG)
        self._closed = closed
        self.head: Single | None = None
        self.ended = self.silent = False
        threading.Thread(target=self._pump, args=(records,), daemon=True).start()

    def _pump(self, records: Generator[Single, None, None]) -> None:
        try:
            with closing(records):
                for record in records:
                    if not self._put(record):
                        return
        except Exception as error:  # Raised again in the consumer's thread.
            self._put(error)
        else:
            self._put(None)

    def _put(self, item: Single | Exception | None) -> bool:
        while not self._closed.is_set():
            try:
                self._queue.put(item, timeout=POLL_SECONDS)
            except queue.Full:
                continue
            return True
        return False

    def fetch(self, seconds: float) -> None:
        for _ in range(max(1, round(seconds / POLL_SECONDS))):
            if self._closed.is_set():
                raise ClosedError
            try:
                item = self._queue.get(timeout=min(seconds, POLL_SECONDS))
            except queue.Empty:
                continue
            if isinstance(item, Exception):
                raise item
            self.head, self.ended, self.silent = item, item is None, False
            return
        self.silent = True


def _merge_live(feeds: list[_Feed]) -> Iterator[Single]:
    while feeds := [feed for feed in feeds if not feed.ended]:
        idle = POLL_SECONDS / 2 if all(feed.silent for feed in feeds) else 0
        for feed in feeds:
            if feed.head is None:
                feed.fetch(idle if feed.silent else _PATIENCE_SECONDS)
        if heads := [(feed.head, feed) for feed in feeds if feed.head]:
            record, feed = min(heads, key=lambda pair: pair[0].time_ns)
            feed.head = None
            yield record
