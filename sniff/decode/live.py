"""Cut records as they arrive, so that rows appear without waiting for a full window."""

import queue
import time
from collections import deque
from collections.abc import Iterable, Iterator

from sniff.capture.records import Record
from sniff.decode.ahead import Ahead
from sniff.decode.cutter import Cutter, Slab
from sniff.decode.stream import Limits, Stream

_TICK = 0.05
_WAITS = (0.04, 1.0, 5.0)
"""Seconds that bytes are held for, in the order of `Limits`."""
_QUEUED_RECORDS = 32


class _Ages:
    """Remembers how large each stream was when, to tell how long its bytes have waited."""

    def __init__(self) -> None:
        self._sizes: dict[int, deque[tuple[float, int]]] = {}
        self._tried: dict[int, tuple[int, Limits]] = {}

    def limits(self, stream: Stream) -> Limits:
        now, sizes = time.monotonic(), self._sizes.setdefault(stream.number, deque())
        if not sizes or sizes[-1][1] != stream.size:
            sizes.append((now, stream.size))
        while sizes[0][1] <= stream.decided:
            sizes.popleft()
        limits = Limits(
            *(max((size for at, size in sizes if now - at >= wait), default=0) for wait in _WAITS)
        )
        # Scanning the same bytes under the same limits would decide nothing more.
        if self._tried.get(stream.number) == (stream.size, limits):
            return Limits()
        self._tried[stream.number] = stream.size, limits
        return limits


def live_slabs(cutter: Cutter, records: Iterable[Record]) -> Iterator[Slab]:
    """`records` may block for as long as it likes."""
    arrivals, ages = Ahead(records, _QUEUED_RECORDS), _Ages()
    try:
        while True:
            deadline = time.monotonic() + _TICK
            try:
                while not cutter.collator.full and (wait := deadline - time.monotonic()) > 0:
                    cutter.collator.add(arrivals.take(wait))
            except queue.Empty:
                pass
            except Exception as ending:
                yield from cutter.finish()
                if isinstance(ending, StopIteration):
                    return
                raise
            yield from cutter.advance(ages.limits)
    finally:
        arrivals.close()
