"""Put messages on an imaginary serial link: give them times, cut them into reads, damage them."""

from sniff.capture.records import Read
from sniff.capture.writer import CaptureEncoder

START_NS = 1_795_000_000 * 10**9
BYTE_NS = 86_806
"""Ten bits at 115200 baud."""


def timed(steps, random, think_ms=(0.5, 3), reply_ms=(1, 4), longest_read=64, start_ns=START_NS):
    now = start_ns
    for direction, message in steps:
        now += int(random.uniform(*(think_ms if direction == "tx" else reply_ms)) * 10**6)
        while message:
            size = random.randint(longest_read // 4 + 1, longest_read)
            data, message = message[:size], message[size:]
            now += len(data) * BYTE_NS
            yield Read(now, "link", direction, data)


def flip_bit(message, random, first=0):
    damaged = bytearray(message)
    damaged[random.randrange(first, len(message))] ^= 1 << random.randrange(8)
    return bytes(damaged)


def drop_byte(message, random):
    at = random.randrange(len(message))
    return message[:at] + message[at + 1 :]


def cut_short(message, random):
    return message[: random.randrange(1, len(message))] if len(message) > 1 else message


def damage(steps, random, share):
    """The steps, with about this share of the messages harmed in one of three ways."""
    harms = (flip_bit, drop_byte, cut_short)
    return [
        (way, random.choice(harms)(message, random) if random.random() < share else message)
        for way, message in steps
    ]


def write_capture(path, records):
    encoder = CaptureEncoder()
    with path.open("wb") as file:
        file.write(encoder.start())
        file.writelines(map(encoder.encode, records))
    return path
