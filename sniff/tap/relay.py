"""The proxy: pass bytes between an application's pty and the real port, and record both ways."""

import math
import time
from collections import deque
from collections.abc import Callable

from sniff.capture.records import EventKind
from sniff.tap.clock import now_ns
from sniff.tap.journal import Journal
from sniff.tap.link import PtyLink
from sniff.tap.port import Event, TwoWayPort
from sniff.tap.settings import LineSettings
from sniff.tap.wire import Wire

MOST_UNREAD = 1024 * 1024
"""Bytes held for an application that is not reading. Later ones are recorded, but not for it."""
MOST_UNSENT = 64 * 1024
"""Bytes held for a port that is slower than the application, before its writes have to wait."""
FINISH_SECONDS = 2.0

_WRITE_SIZE = 4096


class Relay:
    def __init__(self, link: PtyLink, wire: Wire, journal: Journal) -> None:
        self.link = link
        self._wire, self._journal = wire, journal
        self._to_application = bytearray()
        self._to_port: deque[bytes | LineSettings] = deque()
        self._unsent = 0
        self._warned = False
        self._give_up_at = math.inf
        self._port = wire.port
        self._format = wire.address.options.format
        if wire.settings:
            link.show(wire.settings)
        self._seen = link.settings()
        self._wanted = wire.settings
        wire.forward = self._forward

    def watch(
        self, readers: dict[int, Callable[[], None]], writers: dict[int, Callable[[], None]]
    ) -> None:
        if self.link.is_open:
            if self._unsent < MOST_UNSENT:
                readers[self.link.fd] = self._read_application
            if self._to_application:
                writers[self.link.fd] = self._write_application

    def glance(self) -> None:
        """Look at what wakes nobody: the application's coming and its settings, and a busy port."""
        if self._wire.port is not self._port:
            self._port = self._wire.port
            if self._port and self._wanted:
                self._to_port.appendleft(self._wanted)
        if self._unsent < MOST_UNSENT:
            self._read_application()
        self._write_port()

    def is_finishing(self) -> bool:
        """Whether the application's last bytes are still on their way out."""
        self._give_up_at = min(self._give_up_at, time.monotonic() + FINISH_SECONDS)
        self._write_port()
        if time.monotonic() < self._give_up_at:
            return bool(self._to_port) or self._is_sending()
        if self._unsent:
            self._journal.notices.append(
                f"{self._unsent} bytes from the application were never sent: the port was busy"
            )
        return False

    def _is_sending(self) -> bool:
        try:
            return isinstance(self._wire.port, TwoWayPort) and self._wire.port.is_sending()
        except OSError:
            return False

    def _read_application(self) -> None:
        flushes = self.link.flushes
        data = self.link.read()
        if flushes != self.link.flushes or not self.link.is_open:
            self._to_application.clear()
        # Settings are looked at after the read, so no byte can overtake the change before it.
        self._follow_settings()
        if data:
            self._to_port.append(data)
            self._unsent += len(data)
        self._write_port()
        if self._format and self._format[:2] != (8, "N") and (data or not self.link.is_open):
            self.link.invite_settings()

    def _follow_settings(self) -> None:
        seen = self.link.settings()
        # Rate 0 asks for a hang-up, which is DTR's business.
        if seen != self._seen and seen.baud:
            self._seen = seen
            self._wanted = seen._replace(format=self._format or seen.format)
            self._to_port.append(self._wanted)

    def _write_port(self) -> None:
        try:
            while self._to_port and self._hand_over(self._to_port[0]):
                self._to_port.popleft()
        except OSError as error:
            self._wire.lose(error)

    def _hand_over(self, item: bytes | LineSettings) -> bool:
        """Return whether the port has taken all of it."""
        port = self._wire.port if isinstance(self._wire.port, TwoWayPort) else None
        if isinstance(item, LineSettings):
            return port is None or self._configure(port, item)
        time_ns = now_ns()
        # During an outage the bytes go nowhere, but the capture shows that they were tried.
        if sent := port.write(item) if port else len(item):
            self._journal.add(time_ns, "tx", item[:sent])
            self._unsent -= sent
            self._to_port[0] = item[sent:]
        return sent == len(item)

    def _configure(self, port: TwoWayPort, settings: LineSettings) -> bool:
        before = port.settings
        if settings != before:
            if port.is_sending():
                return False
            try:
                port.configure(settings)
            except ValueError as error:
                self._journal.notices.append(f"{port.name} refuses {settings}: {error}")
        if port.settings != before:
            self._journal.add(now_ns(), "tx", Event(EventKind.SETTINGS, str(port.settings)))
        return True

    def _forward(self, data: bytes) -> None:
        if not self.link.is_open:
            self._read_application()
            if not self.link.is_open:
                return
        if not self._to_application:
            self._to_application += data[self.link.write(data) :]
        elif len(self._to_application) < MOST_UNREAD:
            self._to_application += data
        elif not self._warned:
            self._warned = True
            self._journal.notices.append(
                "the application is not reading, so it misses bytes; the capture has them all"
            )

    def _write_application(self) -> None:
        del self._to_application[: self.link.write(self._to_application[:_WRITE_SIZE])]
