"""A local port on Linux, with the line events that its driver offers."""

import contextlib
import fcntl
import os
import select
import termios
import threading

from sniff.capture.records import EventKind, ModemLines
from sniff.errors import InputError
from sniff.tap.clock import now_ns
from sniff.tap.linux.driver import MARK_ERRORS, Counters, Driver
from sniff.tap.linux.marks import ErrorLedger, Mark, Unmarker
from sniff.tap.linux.processes import holders_of
from sniff.tap.port import READ_SIZE, Event, Item, TwoWayPort, is_pty
from sniff.tap.settings import LineSettings, PortOptions

_USE_PROXY = "two readers split the bytes, so run the application through 'sniff proxy'"
# Drivers report the rate that their divisor gives. UARTs tolerate about this much.
_RATE_TOLERANCE = 0.02
_COUNTED_LINES = {
    "cts": ModemLines.CTS,
    "dsr": ModemLines.DSR,
    "dcd": ModemLines.DCD,
    "ri": ModemLines.RI,
}


class LinuxPort(TwoWayPort):
    settings: LineSettings

    def __init__(self, name: str, path: str, options: PortOptions) -> None:
        super().__init__(name, None)
        self._path, self._options = path, options
        self._is_pty = is_pty(path)
        self._unmarker, self._ledger = Unmarker(), ErrorLedger()
        self._counters: Counters | None = None
        self._pulsed = ModemLines(0)
        self._lowered_latency = self._looked_for_rivals = False
        makers = self._refuse_rivals()
        access = os.O_RDWR if options.writable else os.O_RDONLY
        self._fd = os.open(path, access | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            self._driver = Driver(self._fd)
            self._set_up()
        except BaseException:
            os.close(self._fd)
            raise
        self._probe()
        if makers:
            self.notes.append(f"{makers} made {name} and has it open; if it reads it, {_USE_PROXY}")

    def _refuse_rivals(self) -> str:
        """Look before opening, which already disturbs. Return who holds both ends of a pty."""
        holders = [] if self._options.shared else holders_of(self._path)
        if rivals := ", ".join(str(holder) for holder in holders if not holder.made_it):
            raise InputError(
                f"{self.name} is in use by {rivals}; {_USE_PROXY}, "
                "or add --shared if it does not read"
            )
        return ", ".join(map(str, holders))

    def _set_up(self) -> None:
        options = self._options
        if not options.shared:
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._mode = self._driver.mode()
        # Marks would reach another process as extra bytes.
        self._apply(self._first_settings(), marked=not options.shared)
        if not options.shared:
            # These came in under the old settings, and without marks.
            self._driver.discard(termios.TCIFLUSH)
        asked = {ModemLines.DTR: options.dtr, ModemLines.RTS: options.rts}
        if levels := {line: on for line, on in asked.items() if on is not None}:
            try:
                self._driver.set_lines(levels)
            except OSError:
                self.notes.append(f"{self.name} has no DTR or RTS to set")

    def _first_settings(self) -> LineSettings:
        """Where the port is an application's, so are the settings: a change can reset a device."""
        options, found = self._options, self._mode.settings
        if options.shared:
            return LineSettings(
                options.baud or found.baud, options.format or found.format, found.rts_cts
            )
        return (
            options.settings(found.baud) if options.writable and found.baud else options.settings()
        )

    def _probe(self) -> None:
        with contextlib.suppress(OSError):
            self._counters = self._driver.counters()
        with contextlib.suppress(OSError):
            self.lines = self._driver.lines()
        with contextlib.suppress(OSError):
            self._lowered_latency = self._driver.set_low_latency(True)
        absent = []
        if self._counters is None:
            absent += ["line errors", "overruns"] if self._is_pty else ["overruns"]
        if self.lines is None:
            absent.append("modem lines")
        if absent:
            self._note_absent(*absent)
        if self._counters is None and not self._is_pty:
            self.notes.append(f"{self.name} counts no line errors, and may not mark them either")

    def _apply(self, settings: LineSettings, *, marked: bool, after_sending: bool = False) -> None:
        self._driver.set_mode(self._mode.raw(settings, marked=marked), after_sending=after_sending)
        self._mode = self._driver.mode()
        self.settings = self._taken(settings)
        if self.settings != settings:
            self.notes.append(f"{self.name} cannot do {settings}, and runs at {self.settings}")

    def _taken(self, asked: LineSettings) -> LineSettings:
        """What the driver made of the settings. A pty forgets the format, and needs none."""
        taken = self._mode.settings
        if abs(taken.baud - asked.baud) <= asked.baud * _RATE_TOLERANCE:
            taken = taken._replace(baud=asked.baud)
        return taken._replace(format=asked.format) if self._is_pty else taken

    @property
    def _is_marked(self) -> bool:
        return bool(self._mode.iflag & termios.PARMRK)

    def fileno(self) -> int:
        return self._fd

    def read(self) -> tuple[int, list[Item]]:
        try:
            data = os.read(self._fd, READ_SIZE)
        except BlockingIOError:
            data = b""
        time_ns = now_ns()
        if not data:
            # Either the port is gone, or someone else was quicker.
            events = self._check_mode()
            self._look_for_rivals()
            return time_ns, events
        if b"\xff" in data or self._unmarker.cut:
            # Another process may have turned the marks off since the last poll.
            return time_ns, self._check_mode_quietly() + self._unmark(data)
        return time_ns, [data]

    def _unmark(self, data: bytes) -> list[Item]:
        if not self._is_marked:
            cut, self._unmarker.cut = self._unmarker.cut, b""
            return [cut + data]
        parts = self._unmarker.feed(data)
        if any(isinstance(part, Mark) for part in parts):
            self._count()
        return self._ledger.explain(parts, has_parity=self.settings.format.parity != "N")

    def poll(self) -> list[Item]:
        self._count()
        caught_up = not select.select([self._fd], [], [], 0)[0]
        events = self._ledger.settle(caught_up=caught_up) + self._check_mode_quietly()
        if self.lines is not None:
            # One failed USB request is no outage; `read` finds those.
            with contextlib.suppress(OSError):
                events += self._check_lines(self.lines)
        return events

    def _count(self) -> None:
        if self._counters is None:
            return
        with contextlib.suppress(OSError):
            before, self._counters = self._counters, self._driver.counters()
            new = self._counters.since(before)
            self._ledger.count(new)
            for name, line in _COUNTED_LINES.items():
                # One edge is a change, which the levels show. Two can hide between polls.
                if getattr(new, name) > 1:
                    self._pulsed |= line

    def _check_lines(self, before: ModemLines) -> list[Item]:
        lines = self._driver.lines()
        pulsed, self._pulsed = self._pulsed & ~(before ^ lines), ModemLines(0)
        pulses = [Event(EventKind.MODEM_LINES, f"{line.name} pulsed", lines) for line in pulsed]
        return [*self._set_lines(lines), *pulses]

    def _check_mode_quietly(self) -> list[Item]:
        try:
            return self._check_mode()
        except OSError:
            return []

    def _check_mode(self) -> list[Item]:
        """Follow a change of settings that another process made."""
        try:
            mode = self._driver.mode()
        except OSError as error:
            raise ConnectionError("the port was unplugged or closed") from error
        if mode == self._mode:
            return []
        before, was, self._mode = self.settings, self._mode, mode
        self._look_for_rivals()
        if mode.settings != was.settings:
            self.settings = mode.settings
        sends = mode.lflag & termios.ECHO or mode.iflag & termios.IXOFF
        if (sends or mode.lflag & termios.ICANON) and not self._options.shared:
            self._apply(self.settings, marked=self._is_marked)
            self.notes.append(f"another process took {self.name} out of raw mode; it was put back")
        if self.settings == before:
            return []
        return [Event(EventKind.SETTINGS, f"{self.settings} set by another process")]

    def _look_for_rivals(self) -> None:
        if not (self._looked_for_rivals or self._options.shared):
            self._looked_for_rivals = True
            # Searching /proc takes longer than a port may be left unread.
            threading.Thread(target=self._name_rivals, daemon=True).start()

    def _name_rivals(self) -> None:
        if rivals := ", ".join(str(each) for each in holders_of(self._path) if not each.made_it):
            self.notes.append(f"{rivals} has opened {self.name} too; {_USE_PROXY}")
        else:
            self._looked_for_rivals = False

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._fd, data)
        except BlockingIOError:
            return 0

    def is_sending(self) -> bool:
        return self._driver.unsent() > 0

    def configure(self, settings: LineSettings) -> None:
        # The wait is for the UART's FIFO, which flow control could hold up for ever.
        self._apply(settings, marked=self._is_marked, after_sending=not self.settings.rts_cts)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._lowered_latency:
                self._driver.set_low_latency(False)
        with contextlib.suppress(OSError):
            # Echo stays off: with it, the port would transmit when it is next opened.
            mode = self._driver.mode()
            if not self._options.shared:
                self._driver.set_mode(mode._replace(iflag=mode.iflag & ~MARK_ERRORS))
            if self._options.writable and self.is_sending():
                # Closing would wait half a minute for these.
                self._driver.discard(termios.TCOFLUSH)
        os.close(self._fd)
