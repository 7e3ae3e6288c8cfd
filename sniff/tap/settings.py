"""How a port is to be set up."""

from dataclasses import dataclass
from typing import NamedTuple

DEFAULT_BAUD = 115200


class CharacterFormat(NamedTuple):
    data_bits: int = 8
    parity: str = "N"
    """None, even, odd, mark or space, by its initial."""
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.data_bits}{self.parity}{self.stop_bits}"


class LineSettings(NamedTuple):
    baud: int = DEFAULT_BAUD
    format: CharacterFormat = CharacterFormat()
    rts_cts: bool = False

    def __str__(self) -> str:
        return f"{self.baud} {self.format}{' RTS/CTS' if self.rts_cts else ''}"


@dataclass(frozen=True)
class PortOptions:
    """What the user asked for. `None` means that they did not say."""

    baud: int | None = None
    format: CharacterFormat | None = None
    dtr: bool | None = None
    rts: bool | None = None
    shared: bool = False
    """Go ahead although another process has the port open."""
    writable: bool = False

    def settings(self, otherwise_baud: int = DEFAULT_BAUD) -> LineSettings:
        return LineSettings(self.baud or otherwise_baud, self.format or CharacterFormat())
