"""A host that polls analog inputs and toggles port pins."""

import math


def message(*values):
    return bytes([*values, sum(values) & 0xFF])


def conversation(random, rounds):
    steps, ports = [], [0xFF] * 4
    for n in range(rounds):
        command, port, bit = random.choice([1, 1, 1, 3, 4, 7, 8]), random.randrange(4), n % 8
        if command == 1:
            reading = int(2048 + 1500 * math.sin(n / 20 + port)) + random.randrange(8)
            request, result = (8, port), reading.to_bytes(2, "little")
        elif command == 3:
            request, result = (6, port), [ports[port]]
        elif command == 4:
            ports[port] = random.randrange(256)
            request, result = (6, port, ports[port]), []
        else:
            ports[port] = ports[port] | 1 << bit if command == 7 else ports[port] & ~(1 << bit)
            request, result = (6, port, bit), []
        steps += [("tx", message(command, *request)), ("rx", message(command, 0, *result))]
    return steps
