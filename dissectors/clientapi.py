"""ClientAPI: fixed-size requests and replies, with no delimiter and an 8-bit sum."""

from typing import Any

from construct import Const, Enum, Int8ub, Int16ul, Padding, Struct

from dissectors import Dissector, Frames, Message, Reply, Request, Signal, SizedByType, Sum, Value

COMMANDS = Enum(Int8ub, READ_ANALOG=1, READ_PORT=3, WRITE_PORT=4, SET_BIT=7, CLEAR_BIT=8)
MCU, ADC = 6, 8
DEVICES = {MCU: "8051", ADC: "TLC2543"}

CHANNEL = "channel" / Value(Int8ub, "analog input; 11 is the self-test", valid=range(12))
PORT = "port" / Value(Int8ub, "I/O port", valid=range(4))
BIT = "bit" / Value(Int8ub, "bit of the port", valid=range(8))
READING = "value" / Value(Int16ul, "value read or written", valid=range(4096))
LEVELS = "value" / Int8ub

SUCCESS = "status" / Value(Const(0, Int8ub), "0, or an error number", labels={0: "success"})
FAILURE = "status" / Value(Int8ub, valid=range(1, 256))


def command(name: str, device: int, arguments: list[Any], result: Any = None) -> list[Message]:
    """A failed reply keeps its full length, but its value means nothing."""
    target = "device" / Value(Int8ub, "device type", labels=DEVICES, valid=[device])
    results = [result] if result else []
    unused = Padding(sum(member.sizeof() for member in results))
    return [
        Request(name, Struct(target, *arguments)),
        Reply(name, Struct(SUCCESS, *results)),
        Reply(name, Struct(FAILURE, unused), summary="failed, status={status}", error=True),
    ]


class ClientApi(Dissector):
    """Port and ADC commands for an 8051 board with a TLC2543."""

    name = "clientapi"
    framing = SizedByType(checksum=Sum(8), longest=5)
    header = Struct("command" / COMMANDS * "command")
    messages = {
        0x01: command("read_analog", ADC, [CHANNEL], READING),
        0x03: command("read_port", MCU, [PORT], LEVELS),
        0x04: command("write_port", MCU, [PORT, LEVELS]),
        0x07: command("set_bit", MCU, [PORT, BIT]),
        0x08: command("clear_bit", MCU, [PORT, BIT]),
    }
    signals = [
        Signal("analog_{channel}", "value", kinds=("read_analog",)),
        Signal("port_{port}", "value", kinds=("read_port",)),
    ]

    def interpret(self, frames: Frames) -> None:
        """A reading does not say what was read, so it takes that from its request."""
        readings = frames.where("read_analog", "read_port", role="reply")
        for name in ("channel", "port"):
            frames.set(name, readings, frames.requested(name).filter(readings))
