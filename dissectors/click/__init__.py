"""The Click analyzer: text commands, answered in JSON, BIN or XTERM.

docs/protocols/click.md has the background.
"""

from collections.abc import Mapping
from typing import Any

from dissectors import Dissector, Field, Frames, Signal, Terminal
from dissectors.click import binary, commands, measurements, replies, terminal
from dissectors.click.ansi_framing import AnsiFraming
from dissectors.click.board import PINS, SAMPLE_RATE, VOLTS
from dissectors.click.command_framing import CommandFraming
from dissectors.click.command_line import CommandLine
from dissectors.click.description import merge_replies
from dissectors.click.json_framing import JsonFraming


class _Click(Dissector):
    family = "click"
    header = None

    def __init__(self) -> None:
        self._command_line, self._rates = CommandLine(), measurements.LogicRates()
        self._description: dict[str, Any] = {}

    def interpret(self, frames: Frames) -> None:
        restarts = frames.where("reset", "welcome")
        self._command_line.check(frames, restarts)
        self._rates.add(frames, restarts)
        measurements.add_volts(frames)
        measurements.add_pin_states(frames)
        self._description = merge_replies(self._description, frames)

    def describe(self) -> Mapping[str, Any]:
        return self._description


class ClickCommand(_Click):
    """Commands from the host to a Click analyzer."""

    name = "click_cmd"
    framing = CommandFraming()
    messages = commands.MESSAGES
    identify = staticmethod(commands.identify)


class ClickJson(_Click):
    """A Click analyzer's replies in JSON mode."""

    name = "click_json"
    framing = JsonFraming()
    messages = replies.MESSAGES
    identify = staticmethod(replies.identify)


class ClickBin(_Click):
    """A Click analyzer's replies in BIN mode."""

    name = "click_bin"
    framing = binary.BinFraming()
    header = binary.HEADER
    messages = binary.MESSAGES
    derived = [
        VOLTS,
        SAMPLE_RATE,
        Field(
            "channels", list[str], "names of the voltmeter's readings, where their order is sure"
        ),
        *terminal.PIN_STATES,
    ]
    signals = [
        Signal("{label}", "volts", kinds=("DVM",), labels="channels"),
        Signal("dvm_reading_{index}", "volts", kinds=("DVM",), unless="channels"),
        Signal("scope_pin_{pin}", "volts", kinds=("SCOPE",), rate="sample_rate"),
        *(Signal(f"logic_pin_{pin}", f"pin_{pin}", rate="sample_rate") for pin in PINS),
    ]


class ClickAnsi(_Click):
    """A Click analyzer's screens, keys and mouse in XTERM mode, and its bootloader."""

    name = "click_ansi"
    framing = AnsiFraming()
    messages = terminal.MESSAGES
    identify = staticmethod(terminal.identify)
    terminal = Terminal(terminal.COLUMNS, terminal.ROWS, "cp437")
