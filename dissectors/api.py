"""The names that `dissectors` exports."""

from dissectors.core.checksums import Checksum, Crc, CustomChecksum, Sum, Xor
from dissectors.core.dissector import Dissector
from dissectors.core.fields import Field, Finding, Signal, Terminal, Value
from dissectors.core.frames import Frames, Latest
from dissectors.core.grammar import Grammar
from dissectors.core.messages import Event, Message, Reply, Request
from dissectors.core.parser import Item, MalformedError, Parser
from dissectors.core.spans import Spans
from dissectors.framing.base import Candidates, Framing, Status, Unwrapped
from dissectors.framing.cobs import Cobs
from dissectors.framing.delimited import Delimited, Hdlc, Slip
from dissectors.framing.lines import Lines
from dissectors.framing.separated import Separated
from dissectors.framing.sized import LengthPrefixed, SizedByType

__all__ = [
    "Candidates",
    "Checksum",
    "Cobs",
    "Crc",
    "CustomChecksum",
    "Delimited",
    "Dissector",
    "Event",
    "Field",
    "Finding",
    "Frames",
    "Framing",
    "Grammar",
    "Hdlc",
    "Item",
    "Latest",
    "LengthPrefixed",
    "Lines",
    "MalformedError",
    "Message",
    "Parser",
    "Reply",
    "Request",
    "Separated",
    "Signal",
    "SizedByType",
    "Slip",
    "Spans",
    "Status",
    "Sum",
    "Terminal",
    "Unwrapped",
    "Value",
    "Xor",
]
