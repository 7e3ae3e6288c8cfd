"""CAN traffic as a logger would send it over the serial link."""

import struct

import can

from captures.making.hdlc_can import frame
from sniff.capture.records import Read
from tests.support import MS, START_NS, write_capture

FD_SIZES = [*range(9), 12, 16, 20, 24, 32, 48, 64]


def message(identifier, data=b"", extended=False, **flags):
    return can.Message(arbitration_id=identifier, data=data, is_extended_id=extended, **flags)


def on_the_wire(sent):
    kind = 1 | 0x10 * sent.is_remote_frame | 0x20 * sent.is_fd
    identifier = sent.arbitration_id | sent.is_extended_id << 29
    head = struct.pack(">BIHIB", kind, 0, 0, identifier, FD_SIZES.index(sent.dlc))
    return frame(head + sent.data)


def bus_capture(path, messages):
    """A frame a millisecond."""
    reads = [Read(START_NS + i * MS, "bus", "rx", on_the_wire(m)) for i, m in enumerate(messages)]
    return write_capture(path, reads)
