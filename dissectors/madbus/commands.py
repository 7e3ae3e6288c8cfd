"""MadBus commands, parameters and errors. Commands that share a letter differ in length."""

from typing import Any, NamedTuple

from construct import (
    BitsInteger,
    BitStruct,
    Bytes,
    Const,
    Enum,
    GreedyBytes,
    GreedyRange,
    Int8ub,
    Int16ub,
    Int32ub,
    Int32ul,
    Optional,
    Prefixed,
    PrefixedArray,
    Struct,
    this,
)

from dissectors import Finding, Message, Reply, Request, Value


class Parameter(NamedTuple):
    name: str
    lowest: int
    highest: int


PARAMETERS = {
    0x00: Parameter("num_samples", 1, 4096),
    0x01: Parameter("capture_rate", 5, 10000),
    0xA0: Parameter("analog_chans", 0, 0x3F),
    0xA1: Parameter("filtered_chans", 0, 0x3F),
    0xA2: Parameter("filter_numerator", 1, 0x7FFF),
    0xA3: Parameter("filter_denominator", 1, 0x7FFF),
    0xC0: Parameter("comm_chans", 0, 3),
    0xC1: Parameter("com1_baud", 300, 57600),
    0xC2: Parameter("com2_baud", 300, 57600),
    0xC3: Parameter("com3_baud", 300, 57600),
    0xD0: Parameter("digital_chans", 0, 0x3F),
    0xD1: Parameter("digital_pulldowns", 0, 0x3F),
    0xD2: Parameter("digital_pullups", 0, 0x3F),
    0xD3: Parameter("digital_debounce", 0, 0x3F),
}
ANALOG_CHANS, COMM_CHANS = 0xA0, 0xC0

NONE_YET = 0x0B
ERRORS = {
    0x00: "ok",
    0x01: "unknown_command",
    0x02: "missing_argument",
    0x03: "extra_argument",
    0x04: "invalid_argument",
    0x05: "too_low",
    0x06: "too_high",
    0x07: "bad_message",
    0x0A: "not_armed",
    NONE_YET: "none_yet",
    0x0C: "capturing",
    0x0D: "overflow",
    0x0E: "missing_data",
    0x0F: "already_triggered",
    0x10: "already_armed",
    0x11: "already_complete",
    0x14: "invalid_parameter",
    0x15: "too_many_parameters",
    0x1E: "not_initialised",
    0x1F: "null_pointer",
    0x28: "bad_uart_port",
    0xFF: "unknown_error",
}
STYLES = dict(enumerate(["now", "on_change", "on_state", "on_sequence", "on_time", "not_set"]))
NAMES = {number: parameter.name for number, parameter in PARAMETERS.items()}

PARAMETER = "parameter" / Value(Int8ub, "parameter ID", labels=NAMES, valid=NAMES, style="hex")
# A value takes one byte or two as its size needs, whatever the parameter.
SETTINGS = [
    Struct(PARAMETER, "value" / Value(form, "value of the parameter")) for form in (Int8ub, Int16ub)
]
MASK = "mask" / Value(Int8ub, "digital pins that the trigger watches", style="hex")


def clock(form: Any) -> Any:
    return "clock" / Value(form, "time since boot, or as set", unit="ms")


def style(form: Any, **meaning: Any) -> Any:
    return "style" / Value(form, "kind of trigger", labels=STYLES, **meaning)


def echoed(name: str, layout: Any = None) -> list[Message]:
    return [Request(name, layout), Reply(name, layout, echo=True)]


def trigger(number: int, *arguments: Any) -> list[Message]:
    return echoed(f"trigger_{STYLES[number]}", Struct(style(Const(number, Int8ub)), *arguments))


def comm(place: int) -> Any:
    """A MessagePack fixstr."""
    size = f"comm{place}_length"
    text = Value(Bytes(this[size]), f"bytes from enabled port number {place}", style="text")
    head = BitStruct(Const(0b101, BitsInteger(3)), size / Value(BitsInteger(5), unit="bytes"))
    return Optional(Struct(head, f"comm{place}" / text))


DIGITAL = BitStruct(
    Const(0, BitsInteger(1)),
    "digital" / Value(BitsInteger(7), "levels of the digital pins", style="hex", valid=range(64)),
)
READINGS = Prefixed(Int8ub, GreedyRange(Int16ub))
ANALOG = Struct(
    Const(b"\xc4"),
    "analog" / Value(READINGS, "readings of the enabled channels, lowest first", valid=range(4096)),
)
RESULT = Struct(Optional(DIGITAL), Optional(ANALOG), comm(1), comm(2), comm(3))
RESULT_SUMMARY = (
    "digital={digital} channels={channels} analog={analog} ports={ports} {comm1} {comm2} {comm3}"
)

UNDECODED = "undecoded" / Value(GreedyBytes, "data with no known meaning")
PARAMETER_IDS = Value(PrefixedArray(Int8ub, Int8ub), "IDs that the device has", style="hex")
STATES = Value(GreedyRange(Int8ub), "states to see, in order", style="hex")

MESSAGES: dict[int | None, list[Message]] = {
    ord("A"): echoed("arm"),
    ord("C"): [
        Request("clock_get"),
        Reply("clock_get", Struct(clock(Int32ub))),
        *echoed("clock_set", Struct(clock(Int32ul))),
    ],
    ord("D"): echoed("defaults"),
    ord("E"): [
        # An empty queue is how a polling host learns to wait, not a failure.
        Reply("error", Struct("error" / Const(NONE_YET, Int8ub)), to="*"),
        Reply(
            "error",
            Struct("error" / Value(Int8ub, "error ID", labels=ERRORS, valid=ERRORS)),
            to="*",
            error=True,
        ),
    ],
    ord("P"): [
        Request("param_get", Struct(PARAMETER)),
        *(Reply("param_get", layout) for layout in SETTINGS),
        *(message for layout in SETTINGS for message in echoed("param_set", layout)),
        Request("param_list"),
        Reply("param_list", Struct("parameters" / PARAMETER_IDS)),
    ],
    ord("R"): [Request("result"), Reply("result", RESULT, summary=RESULT_SUMMARY, echo=False)],
    ord("T"): [
        *trigger(0),
        *trigger(1, MASK),
        *trigger(2, MASK, "state" / Value(Int8ub, "state to see", style="hex")),
        *trigger(3, MASK, "states" / STATES),
        *trigger(4, clock(Int32ul)),
        Request("trigger_how"),
        Reply("trigger_how", Struct(style(Int8ub, valid=range(6)))),
        Request("trigger_other", Struct(style(Int8ub, valid=range(5)), UNDECODED)),
    ],
    ord("V"): [
        Request("version"),
        Reply("version", Struct("major" / Int8ub * "version", "minor" / Int8ub * "version")),
    ],
    None: [
        Request(
            "unknown",
            Struct(UNDECODED),
            finding=Finding("unknown_message", "warning", "MadBus has no such command"),
        )
    ],
}

LETTERS = {chr(letter): letter for letter in range(ord("A"), ord("Z") + 1)}
HEADER = Struct(
    "command" / Enum(Int8ub, **LETTERS) * "command letter",
    "length" / Value(Int8ub, "length of the data", unit="bytes"),
)
