"""A host and a Click analyzer, simulated from the vendor's manual without sniff's own code."""

import binascii
import json
import math
import random
import struct
from collections.abc import Iterator

Step = tuple[str, bytes]

PIN_BITS = (9, 6, 7, 11, 13, 8, 10, 14, 2, 1, 15, 0, 12, 3)
LEDS = ("YELLOW", "ORANGE", "GREEN", "RED")
SUPPLY = 5.049072265625
WELCOME = b'{"commandline":{"separator_commands":";"}}\x1b[5n'
PRODUCT = {
    "product": {
        "name": "PIC18F26K42 Click Analyzer",
        "version": {"HW": "1.0", "FW": "2.00", "COMM": "1.10"},
        "serialID": "BEKAHCPDAAMFGBJLAOCIDNEA",
    }
}
HELP = {"GOTOBOOTLOADER": "BLDR"}
VERBS = ("COMMANDS", "GOTOBOOTLOADER", "LS", "SCOPE", "LED", "DVM", "GET", "SET")
COMMANDS = {
    "commandline": {"separator_commands": ";", "separator_parameters": " ", "assign_number": "="},
    "commands": {verb: {"details": f"GET {HELP.get(verb, verb)}_INFO"} for verb in VERBS},
}
TERMINAL_SETUP = (
    b"\x1bc\x1b]?PIC18F26K42 Click Analyzer\x1b\\"
    b"\x1b[?1000h\x1b[?1006h\x1b[8;35;101t\x1b[?25l\x1b[4;35r"
)
LEAD_IN = "\x1b[4;1H\x1b[0m\x1b[?25l\x1b[J"
SPINNER = "\x1b[3;72H\x1b[0;1;44;36m┤"


def conversation(random: random.Random, rounds: int) -> list[Step]:
    """A reset, `rounds` measurements in JSON and BIN by turns, and a short terminal session."""
    board = Board(random)
    steps = [("tx", b"#"), ("rx", WELCOME)]
    steps += [("tx", b"COMMANDS;"), ("rx", board.document(COMMANDS))]
    steps += [("tx", b"GET PRODUCT;"), ("rx", board.document(PRODUCT))]
    actions = (board.voltmeter, board.logic, board.scope, board.led)
    for number in range(rounds):
        if number % 8 == 4:
            board.binary = not board.binary
            steps.append(("tx", b"SET OUTPUT BIN;" if board.binary else b"SET OUTPUT JSON;"))
        action = actions[number] if number < 4 else random.choices(actions, (3, 3, 3, 1))[0]
        command, reply = action()
        steps += [("tx", f"{command};".encode()), ("rx", reply)]
    return steps + list(board.terminal_session())


def frame(kind: bytes, payload: bytes) -> bytes:
    covered = kind + struct.pack("<H", len(payload)) + payload
    crc = binascii.crc_hqx(covered, 0xFFFF)
    while crc & 0xFF in b"{\x1b":
        crc = binascii.crc_hqx(b"\0", crc)
    return struct.pack("<H", crc) + covered


def float24(value: float) -> bytes:
    return (int.from_bytes(struct.pack("<f", value), "little") + 0x80 >> 8).to_bytes(3, "little")


def real_rate(kilohertz: int) -> float:
    rate = kilohertz * 1000 * 2**20 // 64_000_000 * 64e6 / 2**20
    return struct.unpack("<f", b"\0" + float24(rate))[0]


def words(values: list[int]) -> bytes:
    return struct.pack(f"<{len(values)}H", *values)


def volts(readings: list[int]) -> str:
    return ",".join(f"{reading * SUPPLY / 4095:f}" for reading in readings)


class Board:
    """An analyzer under a board with an analog output, an SPI bus and a PWM pin."""

    def __init__(self, random: random.Random) -> None:
        self.random, self.binary, self.seconds = random, False, 0.0
        self.leds = dict.fromkeys(LEDS, 0)

    def document(self, content: dict) -> bytes:
        text = json.dumps(content, separators=(",", ":")).encode()
        return frame(b"GT", text) if self.binary else text

    def reading(self, level: float) -> int:
        return min(max(round(level / SUPPLY * 4095 + self.random.gauss(0, 3)), 0), 4095)

    def readings(self) -> list[int]:
        self.seconds += 0.25
        sensor = 1.65 + 1.2 * math.sin(self.seconds / 3)
        levels = (sensor, 3.3, 3.3, 0, 0, 0, 3.3, 5, 3.28, 3.28, 3.3, 3.3, 0, 0.82)
        return [self.reading(level) for level in levels]

    def logic_words(self, count: int) -> list[int]:
        sent, answered = self.random.getrandbits(16), self.random.getrandbits(16)
        samples = []
        for tick in range(count):
            bit, idle = tick % 80 // 4, tick % 80 >= 64
            spi = (idle, not idle and tick % 4 >= 2, answered >> bit & 1, sent >> bit & 1)
            levels = (0, 1, *spi, 1, 1, 1, 1, 1, 1, 0, tick % 20 < 5)
            samples.append(sum(v << at for v, at in zip(levels, PIN_BITS, strict=True)) | 0x10)
        return samples

    def sample_count(self) -> int:
        return self.random.choice((64, 128, 250) if self.binary else (32, 64, 100))

    def voltmeter(self) -> tuple[str, bytes]:
        readings = self.readings()
        if self.binary:
            return "DVM", frame(b"DV", float24(SUPPLY) + bytes([12, 14]) + words(readings))
        return "DVM", b'{"DVM":{"voltages":[%s]}}' % volts(readings[::-1]).encode()

    def logic(self) -> tuple[str, bytes]:
        kilohertz, count = self.random.choice((100, 500, 1000)), self.sample_count()
        command, samples = f"LS FREQ={kilohertz}K NUMSMP={count}", self.logic_words(count)
        if self.binary:
            return command, frame(b"LS", bytes([14, *PIN_BITS]) + words(samples))
        pins, data = ",".join(str(1 << bit) for bit in PIN_BITS), ",".join(map(str, samples))
        content = f'"samplerate":{real_rate(kilohertz):f},"pins":[{pins}],"data":[{data}]'
        return command, b'{"LS":{%s}}' % content.encode()

    def scope(self) -> tuple[str, bytes]:
        kilohertz, count = self.random.choice((10, 20, 50)), self.sample_count()
        command, rate = f"SCOPE PIN=1 NUMSMP={count} FREQ={kilohertz}K", real_rate(kilohertz)
        phase = self.random.uniform(0, math.tau)
        wave = (1.65 + 1.2 * math.sin(phase + math.tau * 440 * n / rate) for n in range(count))
        readings = [self.reading(level) for level in wave]
        if self.binary:
            head = float24(SUPPLY) + bytes([12, 1]) + float24(rate)
            return command, frame(b"AS", head + words(readings))
        content = f'"samplerate":{rate:f},"pin":1,"voltage":[{volts(readings)}]'
        return command, b'{"SCOPE":{%s}}' % content.encode()

    def led(self) -> tuple[str, bytes]:
        colour = self.random.choice(LEDS)
        self.leds[colour] = self.random.choice((3, 4, 6, 14))
        return f"LED {colour}={self.leds[colour]}", self.document({"pins": {"LED": self.leds}})

    def terminal_session(self) -> Iterator[Step]:
        yield "tx", b"SET OUTPUT XTERM;"
        yield "rx", TERMINAL_SETUP + self.toolbar()
        for command, screen in (("ls freq=100k", self.logic_screen), ("dvm", self.meter_screen)):
            for typed, key in enumerate(command, 1):
                yield "tx", key.encode()
                yield "rx", self.toolbar(command[:typed].upper())
            yield "tx", b"\r"
            yield "rx", screen().encode("cp437") + self.toolbar()
        for repeat in (True, False):
            yield "tx", b"\x1b[<0;66;3M\x1b[<0;66;3m"
            yield "rx", self.toolbar(repeat=repeat)

    def toolbar(self, typed: str = "", repeat: bool = False) -> bytes:
        title = "╡PIC18F26K42 Click Analyzer board╞".center(94, "═")
        pins = {colour: f"{pin or 'xx':>2}" for colour, pin in self.leds.items()}
        leds = "═".join(f"╡{colour.title()}:{pin}╞══" for colour, pin in pins.items())
        buttons = f"╚═{leds}".ljust(63, "═") + f"╡Acqu:{'∞' if repeat else '¬'}╞"
        return (
            f"\x1b[?25l\x1b[H\x1b[?7l\x1b[0;1;44;36m╔{title}╡?╞══╗\r\n║CMD> \x1b[2;101H║\0"
            f"\x1b[3;1H{buttons:═<100}╝\x1b[2;7H\x1b[37;40m\x1b[92X{typed}\x1b[?25h"
        ).encode("cp437")

    def meter_screen(self) -> str:
        screen = f"{LEAD_IN}Analyzer USB voltage is \x1b[1;35m{SUPPLY:.3f}V\x1b[0m"
        for pin, reading in enumerate(self.readings(), 1):
            row, bar = 4 + 2 * pin, "#" * (reading * 83 // 4095)
            screen += f"\x1b[{row}H\x1b[0;30;1mPin {pin:<2}\x1b[37m {reading * SUPPLY / 4095:.3f}V"
            screen += f"\x1b[{row};15H\x1b[0;1;36m[{bar:-<83}]"
        return screen

    def logic_screen(self) -> str:
        samples = self.logic_words(101)
        screen = f"{SPINNER}{LEAD_IN}One character is \x1b[1;35m10.0µs\x1b[0m (=99.9ksps)\r\n"
        for pin, bit in enumerate(PIN_BITS, 1):
            trace = "".join("-H"[sample >> bit & 1] for sample in samples)
            screen += f"\x1b[{4 + 2 * pin};1H\x1b[30;1mPin {pin}\r\n\x1b[36m{trace}"
        return screen
