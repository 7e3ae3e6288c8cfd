"""What a pty cannot produce, from a stand-in UART that follows termios(3) and ioctl_tty(2)."""

import errno
import fcntl
import os
import struct
import termios

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sniff.tap.linux import port as linux_port
from sniff.tap.linux.marks import Mark, Unmarker
from sniff.tap.settings import CharacterFormat, PortOptions
from tests.support import needs, tshark_fields
from tests.tap.rig import description, packets, story, wait_until

TCGETS2, TCSETS2, LOW_LATENCY = 0x802C542A, 0x402C542B, 1 << 13
COUNTERS = ["cts", "dsr", "rng", "dcd", "rx", "tx", "frame", "overrun", "parity", "brk", "buf"]
EVEN = CharacterFormat(8, "E", 1)


class Uart:
    """Answers the ioctls of a USB adapter. The pty under it stays raw, so marks pass through."""

    def __init__(self, device):
        self.device = device
        self.counts = dict.fromkeys(COUNTERS, 1000)
        self.lines = termios.TIOCM_DTR | termios.TIOCM_RTS
        self.serial_flags = 0x40
        self.highest_baud = 3_000_000
        self.mode = fcntl.ioctl(device.fd, TCGETS2, bytes(44))
        self.missing = set()
        self.line_changes = []

    def ioctl(self, fd, request, argument):
        if request in self.missing:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")
        match request:
            case termios.TIOCGICOUNT:
                return struct.pack("20I", *self.counts.values(), *[0] * 9)
            case termios.TIOCMGET:
                return struct.pack("i", self.lines)
            case termios.TIOCMSET | termios.TIOCMBIS | termios.TIOCMBIC:
                self.line_changes.append((request, *struct.unpack("i", argument)))
            case termios.TIOCGSERIAL:
                return struct.pack("5i", 4, 0, 0, 0, self.serial_flags).ljust(len(argument), b"\0")
            case termios.TIOCSSERIAL:
                self.serial_flags = struct.unpack_from("5i", argument)[4]
            case _ if request == TCSETS2:
                baud = min(struct.unpack_from("I", argument, 40)[0], self.highest_baud)
                self.mode = argument[:36] + struct.pack("2I", baud, baud)
        return self.mode if request == TCGETS2 else argument

    def receive(self, marked, **counts):
        self.counts = {name: (n + counts.get(name, 0)) % 2**32 for name, n in self.counts.items()}
        self.device.send(marked)


@pytest.fixture
def uart(devices, monkeypatch):
    uart = Uart(devices(raw=True))
    monkeypatch.setattr(fcntl, "ioctl", uart.ioctl)
    monkeypatch.setattr(linux_port, "is_pty", lambda path: False)
    return uart


def told(out, count):
    wait_until(lambda: len(story(out)) >= count)
    return story(out)


@given(
    st.lists(st.tuples(st.sampled_from([0, 255, 65]), st.booleans())),
    st.lists(st.integers(1, 5), min_size=1),
)
def test_marks_are_undone_wherever_reads_end(characters, sizes):
    stream = b"".join(
        bytes([255, 0, byte] if damaged else [255, 255] if byte == 255 else [byte])
        for byte, damaged in characters
    )
    unmarker, found = Unmarker(), []
    for size in sizes * len(stream):
        for part in unmarker.feed(stream[:size]):
            is_mark = isinstance(part, Mark)
            found += [(byte, is_mark) for byte in (part.byte if is_mark else part)]
        stream = stream[size:]
    assert found == characters


def test_the_port_is_read_only_and_asks_for_marks(uart):
    port = linux_port.LinuxPort(
        "port", uart.device.path, PortOptions(9600, CharacterFormat(7, "O"))
    )
    iflag, _, cflag, lflag = struct.unpack_from("4I", uart.mode)
    access = fcntl.fcntl(port.fileno(), fcntl.F_GETFL) & os.O_ACCMODE
    port.close()
    assert (access, iflag, lflag) == (os.O_RDONLY, termios.INPCK | termios.PARMRK, 0)
    wanted = termios.B9600 | termios.CS7 | termios.PARENB | termios.PARODD
    assert cflag == wanted | termios.CREAD | termios.CLOCAL


@needs("tshark")
def test_errors_and_breaks_stand_at_their_place(uart, tap_on, out):
    tap = tap_on(uart.device.path, format=EVEN)
    uart.receive(b"a\xff\xff\xff\x00bc", parity=1)
    told(out, 3)
    uart.receive(b"\xff\x00\xffd\xff\x00\x00e", frame=1, brk=1)
    told(out, 7)
    uart.receive(b"\xff\x00\x00", parity=1)
    assert told(out, 9) == [
        *(b"a\xff", "parity_error", b"bc"),
        *("framing_error", b"\xffd", "break", b"e"),
        *("parity_error", b"\x00"),
    ]
    assert tap.journal.errors == 4
    kinds = [kind for (kind,) in tshark_fields(out, "rtacser.eventtype") if kind != "0x02"]
    assert kinds == ["0x08", "0x07", "0x09", "0x08"]


def test_a_driver_that_marks_and_does_not_count(uart, tap_on, out):
    uart.missing = {termios.TIOCGICOUNT, termios.TIOCMGET, termios.TIOCGSERIAL}
    tap = tap_on(uart.device.path, format=EVEN)
    uart.receive(b"\xff\x00a\xff\x00\x00")
    assert told(out, 3) == [
        "parity_error: or a framing error; the driver does not say which",
        b"a",
        "break: or a damaged 00 byte; the driver does not say which",
    ]
    assert "does not report overruns or modem lines" in tap.journal.notices[0]


def test_a_driver_that_counts_and_does_not_mark(uart, tap_on, out):
    uart.counts["frame"] = 2**32 - 1
    tap_on(uart.device.path)
    uart.receive(b"", frame=3, overrun=2, buf=1)
    assert told(out, 3) == [
        "overflow: receiver overruns: 2",
        "data_lost: kernel overruns: 1",
        "framing_error: 3 counted by the driver, place unknown",
    ]


def test_modem_lines_are_recorded_when_they_change(uart, tap_on, out):
    tap = tap_on(uart.device.path)
    uart.lines |= termios.TIOCM_CTS | termios.TIOCM_CAR
    told(out, 1)
    uart.receive(b"", dsr=2)
    assert told(out, 2) == ["modem_lines: CTS on, DCD on", "modem_lines: DSR pulsed"]
    assert packets(out)[0].lines == 0b11011
    assert description(out).endswith("(RTS DTR on)")
    assert not uart.line_changes and not tap.journal.notices and not tap.journal.errors


def test_dtr_and_rts_change_together_when_asked(uart, tap_on):
    tap_on(uart.device.path, dtr=False, rts=False)
    assert uart.line_changes == [(termios.TIOCMSET, 0)]


@pytest.mark.parametrize("found", [0x40, 0x40 | LOW_LATENCY])
def test_low_latency_is_asked_for_and_restored(uart, tap_on, found):
    uart.serial_flags = found
    tap = tap_on(uart.device.path)
    assert uart.serial_flags == 0x40 | LOW_LATENCY
    tap.stop()
    tap.wait()
    assert uart.serial_flags == found


def test_a_rate_that_the_adapter_cannot_do_is_said(uart, tap_on, out):
    tap = tap_on(uart.device.path, baud=12_000_000)
    assert "runs at 3000000 8N1" in wait_until(lambda: tap.journal.notices)[0]
    assert description(out).startswith("3000000 8N1")
