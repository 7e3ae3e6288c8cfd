"""A terminal driver's ioctls, as ioctl_tty(2) and <linux/serial.h> describe them.

Settings go through termios2, which sets any rate and the raw mode in one step. pyserial takes
two, and clears error marking on the way, which would leave bytes in the stream ambiguous.
"""

import fcntl
import functools
import platform
import struct
import termios
from typing import NamedTuple

from sniff.capture.records import ModemLines
from sniff.tap.settings import CharacterFormat, LineSettings

# These have other ioctl numbers and layouts, and get plain pyserial reads.
KNOWS_THIS_MACHINE = not platform.machine().startswith(("ppc", "mips", "sparc", "alpha", "parisc"))

TCGETS2, TCSETS2, TCSETSW2 = 0x802C542A, 0x402C542B, 0x402C542C
BOTHER, CMSPAR, ASYNC_LOW_LATENCY = 0o10000, 0o10000000000, 0x2000
MARK_ERRORS = termios.INPCK | termios.PARMRK

_TERMIOS2 = struct.Struct("4IB19s2I")
_COUNTERS = struct.Struct("11I36x")
_INT = struct.Struct("i")
_SERIAL_SIZE, _SERIAL_FLAGS_AT = 128, 16
_SIZES = {5: termios.CS5, 6: termios.CS6, 7: termios.CS7, 8: termios.CS8}
_PARITIES = {
    "N": 0,
    "E": termios.PARENB,
    "O": termios.PARENB | termios.PARODD,
    "S": termios.PARENB | CMSPAR,
    "M": termios.PARENB | CMSPAR | termios.PARODD,
}
_LINES = {
    ModemLines.CTS: termios.TIOCM_CTS,
    ModemLines.DCD: termios.TIOCM_CAR,
    ModemLines.DSR: termios.TIOCM_DSR,
    ModemLines.RTS: termios.TIOCM_RTS,
    ModemLines.DTR: termios.TIOCM_DTR,
    ModemLines.RI: termios.TIOCM_RNG,
}


class Mode(NamedTuple):
    """`struct termios2`."""

    iflag: int
    oflag: int
    cflag: int
    lflag: int
    discipline: int
    controls: bytes
    input_baud: int
    baud: int

    @property
    def settings(self) -> LineSettings:
        flags = self.cflag
        parity_flags = flags & _PARITIES["M"] if flags & termios.PARENB else 0
        character = CharacterFormat(
            next(bits for bits, size in _SIZES.items() if flags & termios.CSIZE == size),
            next(name for name, parity in _PARITIES.items() if parity == parity_flags),
            2 if flags & termios.CSTOPB else 1,
        )
        return LineSettings(self.baud, character, bool(flags & termios.CRTSCTS))

    def raw(self, settings: LineSettings, *, marked: bool) -> "Mode":
        """A mode in which the kernel changes no byte and sends none: no echo, no XON or XOFF."""
        data_bits, parity, stop_bits = settings.format
        # Older programs can read a rate back only if it is given by its name.
        rate = getattr(termios, f"B{settings.baud}", BOTHER)
        cflag = rate if rate <= termios.CBAUD else BOTHER
        cflag |= termios.CREAD | termios.CLOCAL | self.cflag & termios.HUPCL
        cflag |= _SIZES[data_bits] | _PARITIES[parity]
        cflag |= termios.CSTOPB if stop_bits == 2 else 0
        cflag |= termios.CRTSCTS if settings.rts_cts else 0
        controls = bytearray(self.controls)
        controls[termios.VMIN], controls[termios.VTIME] = 1, 0
        iflag, baud = MARK_ERRORS if marked else 0, settings.baud
        return Mode(iflag, 0, cflag, 0, self.discipline, bytes(controls), baud, baud)


@functools.lru_cache(maxsize=8)
def _settings_of(termios2: bytes) -> LineSettings:
    return Mode(*_TERMIOS2.unpack(termios2)).settings


class Counters(NamedTuple):
    """`struct serial_icounter_struct`."""

    cts: int
    dsr: int
    ri: int
    dcd: int
    rx: int
    tx: int
    frame: int
    overrun: int
    parity: int
    brk: int
    buf_overrun: int

    def since(self, earlier: "Counters") -> "Counters":
        """The increase. Counters wrap at 32 bits, and one that went back was reset."""
        steps = ((now - then) % 2**32 for now, then in zip(self, earlier, strict=True))
        return Counters(*(step if step < 2**31 else 0 for step in steps))


class Driver:
    """One descriptor's ioctls. Each raises `OSError` where the driver does not have it."""

    def __init__(self, fd: int) -> None:
        self._fd = fd

    def _ioctl(self, request: int, argument: bytes) -> bytes:
        return fcntl.ioctl(self._fd, request, argument)

    def _get_int(self, request: int) -> int:
        return int(_INT.unpack(self._ioctl(request, bytes(_INT.size)))[0])

    def mode(self) -> Mode:
        return Mode(*_TERMIOS2.unpack(self._ioctl(TCGETS2, bytes(_TERMIOS2.size))))

    def settings(self) -> LineSettings:
        """Quick enough for the proxy to ask before every write."""
        return _settings_of(self._ioctl(TCGETS2, bytes(_TERMIOS2.size)))

    def set_mode(self, mode: Mode, *, after_sending: bool = False) -> None:
        self._ioctl(TCSETSW2 if after_sending else TCSETS2, _TERMIOS2.pack(*mode))

    def discard(self, queue: int) -> None:
        fcntl.ioctl(self._fd, termios.TCFLSH, queue)

    def unsent(self) -> int:
        return self._get_int(termios.TIOCOUTQ)

    def counters(self) -> Counters:
        return Counters(*_COUNTERS.unpack(self._ioctl(termios.TIOCGICOUNT, bytes(_COUNTERS.size))))

    def lines(self) -> ModemLines:
        bits = self._get_int(termios.TIOCMGET)
        return ModemLines(sum(line for line, bit in _LINES.items() if bits & bit))

    def set_lines(self, levels: dict[ModemLines, bool]) -> None:
        """Change lines in one step: DTR ahead of RTS would reset an ESP32."""
        bits = self._get_int(termios.TIOCMGET)
        for line, on in levels.items():
            bits = bits | _LINES[line] if on else bits & ~_LINES[line]
        self._ioctl(termios.TIOCMSET, _INT.pack(bits))

    def set_low_latency(self, on: bool) -> bool:
        """Return whether that was a change."""
        serial = bytearray(self._ioctl(termios.TIOCGSERIAL, bytes(_SERIAL_SIZE)))
        (flags,) = _INT.unpack_from(serial, _SERIAL_FLAGS_AT)
        if bool(flags & ASYNC_LOW_LATENCY) == on:
            return False
        _INT.pack_into(serial, _SERIAL_FLAGS_AT, flags ^ ASYNC_LOW_LATENCY)
        self._ioctl(termios.TIOCSSERIAL, bytes(serial))
        return True

    def clear_local(self) -> None:
        """Clear CLOCAL alone, with no risk of undoing a change that another process makes."""
        self._ioctl(termios.TIOCSSOFTCAR, _INT.pack(0))
