"""The names that `dissectors` exports."""

from dissectors.core.checksums import Checksum, Crc, Sum, Xor
from dissectors.core.dissector import Dissector
from dissectors.core.fields import Field, Finding, Signal, Terminal, Value
from dissectors.core.frames import Frames, Latest
from dissectors.core.messages import Event, Message, Reply, Request
from dissectors.core.parser import Item, MalformedError, Parser
from dissectors.core.spans import Spans
from dissectors.framing.base import Candidates, Framing, Status, Unwrapped
from dissectors.framing.delimited import Delimited, Hdlc, Slip
from dissectors.framing.sized import LengthPrefixed, SizedByType

__all__ = [
    "Candidates",
    "Checksum",
    "Crc",
    "Delimited",
    "Dissector",
    "Event",
    "Field",
    "Finding",
    "Frames",
    "Framing",
    "Hdlc",
    "Item",
    "Latest",
    "LengthPrefixed",
    "MalformedError",
    "Message",
    "Parser",
    "Reply",
    "Request",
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
