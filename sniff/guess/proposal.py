"""A guess at a protocol, and the plug-in that states it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import dissectors
from sniff.guess.checks import Check

_CONSTRUCT_NAMES = ("Bytes", "GreedyBytes", "Int8ub", "Int16ub", "Int16ul", "Struct")
_WIDTH = 100


@dataclass(frozen=True)
class Proposal:
    framer: str
    arguments: tuple[str, ...]
    """As code, without the checksum's."""
    words: str
    check: Check | None
    usual_start: int
    """Where the framer's checksum starts to cover, unless it is told."""
    table: tuple[str, ...]
    """The rest of the class, as lines of code."""

    @property
    def description(self) -> str:
        if self.check is None:
            return f"{self.words}; no checksum found"
        return f"{self.words}; {self.check.words}, over the bytes from offset {self.check.start}"

    @property
    def oddities(self) -> int:
        """Of two proposals that explain as much, the plainer is the likelier."""
        check = self.check
        return 0 if check is None else (check.start != self.usual_start) + bool(check.definition)

    def definition(self, name: str) -> str:
        arguments, check = list(self.arguments), self.check
        if check is not None:
            arguments.append(f"checksum={check.code}")
            arguments += [f"checksum_from={check.start}"] * (check.start != self.usual_start)
        framing = [f"framing = {self.framer}({', '.join(arguments)})"]
        if len(framing[0]) + 4 > _WIDTH:
            framing = [f"framing = {self.framer}(", *(f"    {a}," for a in arguments), ")"]
        body = ['"""A protocol as sniff guess found it."""', "", f'name = "{name}"', *framing]
        lines = [f"    {line}".rstrip() for line in [*body, *self.table]]
        function = f"{check.definition}\n\n" if check and check.definition else ""
        heading = f"class {name.title().replace('_', '')}(Dissector):"
        return function + "\n".join([heading, *lines]) + "\n"


def plugin_source(named: Sequence[tuple[str, Proposal]]) -> str:
    classes = "\n\n".join(proposal.definition(name) for name, proposal in named)
    used = set(re.findall(r"\w+", classes))
    imports = [
        f"from {module} import {', '.join(names)}\n"
        for module, offered in (("construct", _CONSTRUCT_NAMES), ("dissectors", dissectors.__all__))
        if (names := [name for name in offered if name in used])
    ]
    return "\n".join([*imports, "", classes])


def literal(data: bytes, text: bool = False) -> str:
    """Bytes as code. With `text`, plain characters stay as they are."""
    plain = {10: r"\n", 13: r"\r", 9: r"\t"} | {
        byte: chr(byte) for byte in range(0x20, 0x7F) if byte not in b'"\\'
    }
    kept = plain if text else {}
    return 'b"' + "".join(kept.get(byte, f"\\x{byte:02x}") for byte in data) + '"'


def room_for(longest_seen: int, default: int) -> tuple[str, ...]:
    """The argument that lets a framer take frames well beyond those seen, if it needs one."""
    return (f"longest={1 << (2 * longest_seen).bit_length()}",) * (2 * longest_seen > default)
