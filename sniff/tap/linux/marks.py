"""Line errors, from the marks that the kernel puts in the stream and from the driver's counters.

With PARMRK (termios(3)), a damaged byte X arrives as FF 00 X, a break as FF 00 00 and a good FF
as FF FF. So a mark gives the place of an error, and only the counters give its kind.
"""

import re
from collections import Counter
from typing import NamedTuple

from sniff.capture.records import EventKind
from sniff.tap.linux.driver import Counters
from sniff.tap.port import Event, Item

_ESCAPE = re.compile(rb"\xff(?:\xff|\x00(?P<damaged>.)|(?P<cut>\x00?\Z))", re.DOTALL)
_MARKED = {
    "brk": EventKind.BREAK,
    "parity": EventKind.PARITY_ERROR,
    "frame": EventKind.FRAMING_ERROR,
}


class Mark(NamedTuple):
    byte: bytes


class Unmarker:
    def __init__(self) -> None:
        self.cut = b""
        """The start of an escape that the last chunk ended in."""

    def feed(self, chunk: bytes) -> list[bytes | Mark]:
        stream, self.cut = self.cut + chunk, b""
        parts: list[bytes | Mark] = []
        start, end = 0, len(stream)
        for match in _ESCAPE.finditer(stream):
            if match.lastgroup == "damaged":
                parts += [_undoubled(stream[start : match.start()]), Mark(match["damaged"])]
                start = match.end()
            elif match.lastgroup == "cut":
                self.cut, end = match[0], match.start()
        return [part for part in [*parts, _undoubled(stream[start:end])] if part]


def _undoubled(data: bytes) -> bytes:
    return data.replace(b"\xff\xff", b"\xff")


class ErrorLedger:
    """Matches marks with counted errors. The counters run ahead of the bytes that we have read."""

    def __init__(self) -> None:
        self._unplaced: Counter[EventKind] = Counter()
        self._overdue: Counter[EventKind] = Counter()
        self._lost: list[Item] = []

    def count(self, new: Counters) -> None:
        for name, kind in _MARKED.items():
            self._unplaced[kind] += getattr(new, name)
        if new.overrun:
            self._lost.append(Event(EventKind.OVERFLOW, f"receiver overruns: {new.overrun}"))
        if new.buf_overrun:
            self._lost.append(Event(EventKind.DATA_LOST, f"kernel overruns: {new.buf_overrun}"))

    def explain(self, parts: list[bytes | Mark], *, has_parity: bool) -> list[Item]:
        """Put an event before each damaged byte, and one in place of each break."""
        items: list[Item] = []
        damaged = b""
        for part in parts:
            if isinstance(part, Mark):
                event = self._place(part, has_parity)
                items += [damaged, event]
                damaged = b"" if event.kind == EventKind.BREAK else part.byte
            else:
                items.append(damaged + part)
                damaged = b""
        return [item for item in [*items, damaged] if item]

    def _place(self, mark: Mark, has_parity: bool) -> Event:
        possible = [EventKind.BREAK] if mark.byte == b"\0" else []
        possible += [EventKind.PARITY_ERROR] if has_parity else []
        possible += [EventKind.FRAMING_ERROR]
        counted = [kind for kind in possible if self._unplaced[kind]]
        kind, *others = counted or possible
        if counted:
            self._unplaced[kind] -= 1
            self._overdue[kind] -= 1
        if not others or (counted and kind == EventKind.BREAK):
            return Event(kind)
        doubt = "a damaged 00 byte" if kind == EventKind.BREAK else "a framing error"
        return Event(kind, f"or {doubt}; the driver does not say which")

    def settle(self, *, caught_up: bool) -> list[Item]:
        """Overruns, and errors that were counted before the last call and never marked."""
        events, self._lost = self._lost, []
        if caught_up:
            for kind, count in (+self._overdue).items():
                events.append(Event(kind, f"{count} counted by the driver, place unknown"))
                self._unplaced[kind] -= count
            self._overdue = self._unplaced.copy()
        return events
