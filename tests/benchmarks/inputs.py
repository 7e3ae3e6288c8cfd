"""The benchmarks' captures, made once and kept in the temporary folder."""

import importlib
import struct
import tempfile
from pathlib import Path
from random import Random

from captures.making import hdlc_can
from captures.making.link import BYTE_NS, START_NS, damage, write_capture
from sniff.capture.records import Read

FOLDER = Path(tempfile.gettempdir()) / "sniff-benchmarks"
READ_SIZE = 256
PROTOCOLS = ("opendaq", "clientapi", "madbus", "click", "modbus", "nmea")
SOCKETCAN = 227


def _cached(name, write):
    path = FOLDER / name
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        unfinished = path.with_suffix(".part")
        write(unfinished)
        unfinished.rename(path)
    return path


def _reads(steps, size):
    """A read ends when it has `size` bytes, or when the other side speaks."""
    now, held, speaker = START_NS, b"", None
    for direction, message in steps:
        if direction != speaker and held:
            now += len(held) * BYTE_NS + 500_000
            yield Read(now, "link", speaker, held)
            held = b""
        speaker, held = direction, held + message
        while len(held) >= size:
            now += size * BYTE_NS
            yield Read(now, "link", speaker, held[:size])
            held = held[size:]
    if held:
        yield Read(now + BYTE_NS, "link", speaker, held)


def _capture(name, steps, size=READ_SIZE):
    return _cached(f"{name}.pcapng", lambda path: write_capture(path, _reads(steps(), size)))


def _can_steps(frames):
    return (("rx", hdlc_can.received(*frame)) for frame in hdlc_can.bus(Random(1), frames))


def can_capture(frames):
    return _capture(f"can-{frames}", lambda: _can_steps(frames))


def socketcan_pcap(frames):
    """The frames of `can_capture`, as Wireshark would have captured them from the bus."""

    def write(path):
        with path.open("wb") as file:
            file.write(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, SOCKETCAN))
            for milliseconds, identifier, data in hdlc_can.bus(Random(1), frames):
                flagged = identifier & 0x1FFFFFFF | (identifier & hdlc_can.EXTENDED) << 2
                seconds, fraction = divmod(milliseconds, 1000)
                file.write(struct.pack("<4I", seconds, fraction * 1000, 16, 16))
                file.write(struct.pack(">IB3x8s", flagged, len(data), data))

    return _cached(f"socketcan-{frames}.pcap", write)


def damaged_capture(frames):
    return _capture(f"damaged-{frames}", lambda: damage(_can_steps(frames), Random(2), 0.05))


def bytewise_capture(frames):
    return _capture(f"bytewise-{frames}", lambda: _can_steps(frames), size=1)


def noise_capture(size):
    random = Random(3)
    return _capture(
        f"noise-{size}", lambda: (("rx", random.randbytes(256)) for _ in range(size // 256))
    )


def _until_enough(stretches, frames, size):
    """Whole conversations, until there are that many frames or that many bytes."""
    while frames > 0 and size > 0:
        steps = next(stretches)
        frames -= len(steps)
        size -= sum(len(message) for _, message in steps)
        yield from steps


def _stretches(names, rounds):
    random = Random(4)
    makers = [importlib.import_module(f"captures.making.{name}").conversation for name in names]
    while True:
        yield random.choice(makers)(random, rounds)


def protocol_capture(name, frames, size):
    return _capture(
        f"{name}-{frames}", lambda: _until_enough(_stretches([name], 1000), frames, size)
    )


def mixed_capture(frames, size):
    stretches = _stretches(["hdlc_can", *PROTOCOLS], 100)
    return _capture(f"mixed-{frames}", lambda: _until_enough(stretches, frames, size))
