"""What the report says is wrong, and in which order."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from dissectors.core.fields import SEVERITIES, Severity
from dissectors.core.spans import Ints

EXAMPLE_ROWS = 5

# A fault in an earlier group can bring about those in later ones.
_CAUSES = (
    ("wrong_baud", "parity_as_data"),
    ("high_bit_stripped", "newline_translation", "flow_control_bytes_lost"),
    ("checksum_variant", "escape_missing", "swapped_directions", "echo"),
    ("bit_error", "bytes_lost"),
    ("no_reply",),
)
_DEPTH = {code: depth for depth, codes in enumerate(_CAUSES) for code in codes}


@dataclass(frozen=True)
class Diagnosis:
    """One finding about a whole capture. Its texts are safe to print."""

    code: str
    severity: Severity
    count: int
    rows: tuple[int, ...]
    """The numbers of a few rows that show it."""
    message: str
    evidence: str
    advice: str


@dataclass(frozen=True)
class Tally:
    """How many rows, and the first few of them."""

    count: int = 0
    rows: tuple[int, ...] = ()

    @classmethod
    def of(cls, numbers: Ints) -> Tally:
        return cls(len(numbers), tuple(numbers[:EXAMPLE_ROWS].tolist()))

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.count + other.count, examples(self.rows + other.rows))


def examples(numbers: Iterable[int]) -> tuple[int, ...]:
    return tuple(sorted(set(numbers))[:EXAMPLE_ROWS])


def ranked(findings: Iterable[Diagnosis]) -> list[Diagnosis]:
    """Root causes, then what they can lead to, then the rest from the worst down."""

    def place(found: Diagnosis) -> tuple[int, int, int, str]:
        depth = _DEPTH.get(found.code, len(_CAUSES))
        return depth, -SEVERITIES.index(found.severity), -found.count, found.code

    return sorted((found for found in findings if found.count), key=place)
