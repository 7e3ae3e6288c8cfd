"""Protocols drawn at random, and their traffic. Nothing of sniff's is used to make either."""

import functools
import operator
from dataclasses import dataclass, field

from crccheck import crc

from tests.dissectors.framing.senders import cobs, stuffed

CRCS = [model for model in crc.ALLCRCCLASSES if model.width() in (8, 16, 24, 32)]
KINDS = ("length", "by_type", "hdlc", "slip", "cobs", "lines")


@dataclass
class Drawn:
    kind: str
    check_name: str
    check_size: int
    sync: bytes = b""
    traits: dict = field(default_factory=dict)
    build: object = None
    """Makes a frame of a type and a payload."""
    sizes: dict = field(default_factory=dict)
    """By type, the payload's possible sizes."""


def draw_checksum(random):
    """Its name, its size and its function."""
    choice = random.choice(["crc", "crc", "crc", "sum", "xor"])
    if choice == "xor":
        return "xor", 1, lambda data: functools.reduce(operator.xor, data, 0)
    if choice == "sum":
        size, change = random.choice([1, 1, 2]), random.choice(["pos", "neg", "invert"])
        mask = 256**size - 1
        return f"sum {change}", size, lambda data: getattr(operator, change)(sum(data)) & mask
    model = random.choice(CRCS)
    return model.__name__, model.width() // 8, model.calc


def draw(random, kind, checked=True):
    name, size, function = draw_checksum(random) if checked else ("none", 0, lambda data: 0)
    order = random.choice(["big", "little"])
    drawn = Drawn(kind, name, size, traits={"order": order})
    for code in random.sample(range(1, 255), random.randint(2, 8)):
        least = random.randint(1, 24)
        fixed = kind == "by_type" or random.random() < 0.5
        drawn.sizes[code] = range(least, least + (1 if fixed else random.choice([4, 30, 90])))
    maker = {"length": _with_length, "by_type": _by_type, "lines": _lines}.get(kind, _delimited)
    drawn.build = maker(random, drawn, lambda data: function(data).to_bytes(size, order))
    return drawn


def _with_length(random, drawn, check):
    sync = drawn.sync = random.randbytes(random.randint(1, 3))
    size, order = random.choice([(1, "big"), (2, "big"), (2, "little")])
    type_first, extra = random.random() < 0.4, random.randint(0, 9)
    start = random.choice([0, len(sync), len(sync) + size + type_first])
    drawn.traits |= {"length": (size, order, extra), "type_first": type_first, "start": start}

    def build(code, payload):
        length = (len(payload) + extra).to_bytes(size, order)
        frame = sync + (bytes([code]) + length if type_first else length + bytes([code])) + payload
        return frame + check(frame[start:])

    return build


def _by_type(random, drawn, check):
    sync = drawn.sync = random.randbytes(random.randint(1, 3))
    start = drawn.traits["start"] = random.choice([0, len(sync)])

    def build(code, payload):
        frame = sync + bytes([code]) + payload
        return frame + check(frame[start:])

    return build


def _delimited(random, drawn, check):
    opened = drawn.traits["opened"] = drawn.kind == "hdlc" or random.random() < 0.3
    start = drawn.traits["start"] = random.choice([0, 0, 0, 1])
    flag, encode = {
        "hdlc": (b"\x7e", lambda data: stuffed(data, 0x7D, {0x7E: 0x5E, 0x7D: 0x5D})),
        "slip": (b"\xc0", lambda data: stuffed(data, 0xDB, {0xC0: 0xDC, 0xDB: 0xDD})),
        "cobs": (b"\0", cobs),
    }[drawn.kind]

    def build(code, payload):
        body = bytes([code]) + payload
        return flag * opened + encode(body + check(body[start:])) + flag

    return build


def _lines(random, drawn, check):
    start, mark = random.choice([b"", b"@", b">", b"#", b":"]), random.choice([b"*", b"|", b""])
    end, by = random.choice([b"\n", b"\r\n", b"\r"]), random.choice([",", ";", " "])
    covered = random.choice([0, len(start)])
    names = {code: "".join(random.choices("GHKLMNPRSTVW", k=3)) for code in drawn.sizes}
    drawn.traits |= {"line": (start, mark, end, by, covered)}

    def build(code, payload):
        line = start + by.join([names[code], *map(str, payload[:12])]).encode()
        digits = check(line[covered:]).hex().upper().encode()
        return line + (mark + digits if digits else b"") + end

    return build


def payload(random, size, plain):
    """Random bytes, or the zeros and small numbers that real payloads are full of."""
    if not plain:
        return random.randbytes(size)
    return bytes(
        random.choice([0, 0, 0xFF, 1, random.randrange(16), random.randrange(256)])
        for _ in range(size)
    )


def traffic(random, drawn, count=200):
    """(direction, bytes, whether intact), starting in the middle of a frame."""
    plain, two_wires = random.random() < 0.5, random.random() < 0.5
    damage, steps = random.choice([0, 0.02, 0.05]), []
    for number in range(count):
        code = random.choice(list(drawn.sizes))
        frame = drawn.build(code, payload(random, random.choice(drawn.sizes[code]), plain))
        at, sent = random.randrange(1, len(frame)), frame
        if number == 0:
            sent = frame[at:]
        elif random.random() < damage:
            flipped = bytes([frame[at] ^ 1 << random.randrange(8)])
            sent = frame[:at] + random.choice([flipped, b""]) + frame[at + 1 :]
        steps.append(("tx" if two_wires and number % 2 else "rx", sent, sent == frame))
    drawn.traits |= {"plain": plain, "two_wires": two_wires, "damage": damage}
    return steps
