"""The bytes of one wire, with nothing around them."""

from collections.abc import Iterator

from sniff.capture.input import DEFAULT_LINK, Input
from sniff.capture.records import Read
from sniff.capture.stream import CHUNK


def read(file: Input) -> Iterator[Read]:
    file.timed = False
    file.recognised("raw bytes")
    while data := file.stream.chunk():
        for at in range(0, len(data), CHUNK):
            yield Read(0, DEFAULT_LINK, "rx", data[at : at + CHUNK])
