"""A Modbus RTU client that polls an energy meter, a drive and an I/O module on one bus."""

import math
import struct

METER, DRIVE, RELAYS = 1, 2, 17


def frame(unit, function, data):
    body, crc = bytes([unit, function]) + data, 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def words(*values):
    return struct.pack(f">{len(values)}H", *values)


def counted(data):
    return bytes([len(data)]) + data


def transactions(random, n):
    """Each as its weight, unit, function, the request's data and the reply's."""
    volts = [2300 + int(20 * math.sin(n / 25 + phase)) + random.randrange(3) for phase in range(3)]
    speed, relay, relays = 1400 + n % 100, random.randrange(12), words(random.randrange(4096))[::-1]
    switch, drive = words(relay, random.choice([0, 0xFF00])), counted(words(speed, 37, 0, 1))
    return [
        (10, METER, 4, words(0, 6), counted(words(*volts, *random.sample(range(90, 130), 3)))),
        (6, DRIVE, 3, words(100, 4), drive),
        (3, RELAYS, 1, words(0, 12), counted(relays)),
        (3, RELAYS, 2, words(16, 8), counted(random.randbytes(1))),
        (2, RELAYS, 5, switch, switch),
        (2, DRIVE, 6, words(100, speed), words(100, speed)),
        (1, RELAYS, 15, words(0, 12) + counted(relays), words(0, 12)),
        (1, DRIVE, 16, words(200, 2) + counted(words(15, 30)), words(200, 2)),
        (1, DRIVE, 23, words(100, 4, 100, 1) + counted(words(speed)), drive),
        (1, METER, 3, words(9000, 2), 2),
        (1, 0, 6, words(500, n % 60), None),
    ]


def conversation(random, rounds):
    """A reply that is a number is that exception; a broadcast has none."""
    steps = []
    for n in range(rounds):
        choices = transactions(random, n)
        [(_, unit, function, request, reply)] = random.choices(choices, [c[0] for c in choices])
        steps.append(("tx", frame(unit, function, request)))
        if isinstance(reply, int):
            steps.append(("rx", frame(unit, function | 0x80, bytes([reply]))))
        elif reply is not None:
            steps.append(("rx", frame(unit, function, reply)))
    return steps
