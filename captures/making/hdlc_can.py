"""A logger that reports an invented vehicle's bus, and now and then sends a query."""

import math
import struct

import anycrc

CRC = anycrc.Model("CRC16-ARC")
EXTENDED = 1 << 29
FIRST_MS = 1_795_000_000_000


def frame(payload):
    content = payload + CRC.calc(payload).to_bytes(2)
    return b"\x7e" + content.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


def bus(random, count):
    """(milliseconds, ID with its extended bit, data) for each frame on the bus."""
    for n in range(count):
        rpm = int(8 * (1800 + 900 * math.sin(n / 400)))
        identifier, data = random.choice(
            [
                (0x0CF00400 | EXTENDED, struct.pack("<3sH3s", b"\xf0\x7d\x84", rpm, b"\0\xf0\xff")),
                (0x18FEF100 | EXTENDED, struct.pack("<BH5s", 0xF7, rpm // 2, b"\xff" * 5)),
                (0x123, struct.pack(">HH", n % 65536, random.randrange(4096))),
                (0x200 + random.randrange(24), random.randbytes(8)),
                (0x300 + random.randrange(8), random.randbytes(8)),
            ]
        )
        yield FIRST_MS + n, identifier, data


def received(milliseconds, identifier, data):
    head = struct.pack(">BIHIB", 1, *divmod(milliseconds, 1000), identifier, len(data))
    return frame(head + data)


def conversation(random, rounds):
    steps = []
    for n, message in enumerate(bus(random, rounds)):
        steps.append(("rx", received(*message)))
        if n % 40 == 39:
            steps.append(("tx", frame(struct.pack(">BIB8s", 3, 0x7DF, 8, b"\x02\x01\x0cUUUUU"))))
    return steps
