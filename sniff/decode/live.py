"""Decode records as they arrive, so that rows appear without waiting for a full window."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from sniff.capture.records import Record
from sniff.decode.batch import Batch
from sniff.decode.decoder import Decoder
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


def decode_live(
    decoder: Decoder, records: Iterable[Record], close: Callable[[], None]
) -> Iterator[Batch]:
    """`records` may block; `close` makes it end."""
    arrivals: queue.Queue[Record | Exception | None] = queue.Queue(_QUEUED_RECORDS)
    abandoned, ages = threading.Event(), _Ages()
    threading.Thread(target=_pump, args=(records, arrivals, abandoned), daemon=True).start()
    try:
        while True:
            deadline = time.monotonic() + _TICK
            while not decoder.full and (wait := deadline - time.monotonic()) > 0:
                try:
                    arrival = arrivals.get(timeout=wait)
                except queue.Empty:
                    break
                if arrival is None or isinstance(arrival, Exception):
                    yield from decoder.finish()
                    if arrival is None:
                        return
                    raise arrival
                decoder.add(arrival)
            yield from decoder.advance(ages.limits)
    finally:
        abandoned.set()
        close()


def _pump(
    records: Iterable[Record],
    arrivals: queue.Queue[Record | Exception | None],
    abandoned: threading.Event,
) -> None:
    def hand_over(item: Record | Exception | None) -> bool:
        while not abandoned.is_set():
            try:
                arrivals.put(item, timeout=_TICK)
            except queue.Full:
                continue
            return True
        return False

    try:
        if all(map(hand_over, records)):
            hand_over(None)
    except Exception as error:
        hand_over(error)
