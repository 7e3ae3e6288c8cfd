"""A host that sets up the logger, triggers it and collects the results."""

import math
import struct

LENGTHS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def packet(letter, data=b""):
    return f"[{letter}{LENGTHS[len(data)]}{data.hex().upper()}]".encode()


def _run(random, clock):
    """(letter, request data, reply data or None for an echo)."""
    yield "V", b"", b"\x00\x01"
    yield "C", clock.to_bytes(4, "little"), None
    yield "P", b"\xa0\x29", None
    yield "P", b"\xc0\x01", None
    yield "P", b"\x01" + random.randrange(300, 2000).to_bytes(2), None
    yield "P", b"\x00", b"\x00\x10"
    yield "A", b"", None
    yield "T", random.choice([b"\x00", b"\x01\x33", b"\x02\x0f\x05"]), None
    for n in range(16):
        readings = [int(2048 + 1800 * math.sin(n / 3 + k)) + random.randrange(9) for k in range(3)]
        text = random.choice([b"", b"OK", b"T=21.5"])
        head = struct.pack(">BBB3HB", random.randrange(64), 0xC4, 6, *readings, 0xA0 | len(text))
        yield "R", b"", head + text
    yield "C", b"", (clock + 1600).to_bytes(4)


def conversation(random, rounds):
    steps = []
    while len(steps) < 2 * rounds:
        for letter, request, reply in _run(random, random.randrange(1 << 30)):
            answer = request if reply is None else reply
            steps += [("tx", packet(letter, request)), ("rx", packet(letter, answer))]
        steps += [("tx", packet("R")), ("rx", packet("E", b"\x0b"))]
    return steps[: 2 * rounds]
