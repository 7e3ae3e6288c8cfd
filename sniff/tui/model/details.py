"""All that the field tree and the byte pane say about one row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from sniff.decode.batch import Batch
from sniff.decode.tree import Node, field_trees
from sniff.printable import printable
from sniff.tui.model.store import Store
from sniff.tui.model.times import clock_text, is_dated, seconds_text

Look = Literal["field", "heading", "derived", "info", "warning", "error"]


@dataclass(frozen=True)
class Item:
    """A line of the tree."""

    text: str
    look: Look = "field"
    name: str = ""
    """With `value`, what a filter on this line compares."""
    value: Any = None
    start: int = 0
    end: int = 0
    leads_to: int | None = None

    @property
    def key(self) -> str:
        """Stands for the same line in another row."""
        return self.name or self.text.partition(":")[0]

    @property
    def copied(self) -> str:
        """The whole value, of which the line may show only the start."""
        if isinstance(self.value, bytes):
            return self.value.hex(" ")
        if isinstance(self.value, list):
            return printable(", ".join(map(str, self.value)))
        if isinstance(self.value, str) and self.look in ("field", "derived"):
            return printable(self.value)
        return printable(self.text.partition(": ")[2] or self.text)


class Facts(NamedTuple):
    """The columns that are needed here. A whole `Row` would take twice as long to make."""

    no: int
    time_ns: int
    link: str
    direction: str
    offset: int
    length: int
    raw: bytes
    protocol: str
    status: str
    role: str | None
    kind: str
    reply_to: int | None
    latency_ns: int | None
    findings: list[dict[str, Any]]


class Details:
    def __init__(self, store: Store, index: int, timed: bool) -> None:
        self.index, self.batch = index, store.row(index)
        self.row = Facts._make(self.batch[name][0].as_py() for name in Facts._fields)
        self.reply = store.reply_of(index)
        self.suspect = _suspect(self.batch) if self.row.status == "bad_checksum" else None
        """The byte and bit whose flipping would mend the checksum."""
        grammar, _ = store.catalog.entries[self.batch["_entry"][0].as_py()]
        self.draws = grammar.dissector.terminal is not None
        nodes = field_trees(self.batch)[0]
        self.items = [
            *self._findings(nodes),
            *self._message(nodes),
            *self._circumstances(store.origin_ns, timed),
        ]

    @property
    def partner(self) -> int | None:
        return self.reply if self.row.reply_to is None else self.row.reply_to - 1

    def item_at(self, offset: int) -> int:
        """The narrowest field that holds a byte, rather than one computed from it."""
        ranks = {
            index: (item.look == "heading", item.look == "derived", item.end - item.start)
            for index, item in enumerate(self.items)
            if item.start <= offset < item.end and item.key not in ("finding", "suspect")
        }
        return min(ranks, key=ranks.__getitem__, default=0)

    def _findings(self, nodes: list[Node]) -> Iterator[Item]:
        check = next(((n.start, n.end) for n in nodes if n.name == "checksum"), (0, 0))
        for code, severity, message in map(dict.values, self.row.findings):
            place = check if code == "bad_checksum" else (0, 0)
            yield Item(printable(f"{code}: {message}"), severity, "finding", code, *place)
        if self.suspect:
            at, bit = self.suspect
            got = self.row.raw[at]
            text = (
                f"suspect: byte {at} is {got:02x}, and {got ^ 1 << bit:02x} would fit (bit {bit})"
            )
            yield Item(text, "error", start=at, end=at + 1)

    def _message(self, nodes: list[Node]) -> Iterator[Item]:
        row = self.row
        kind = "" if row.kind == row.protocol else f" {row.kind}"
        title = printable(f"{row.protocol}{kind}{f' ({row.role})' if row.role else ''}")
        yield Item(title, "heading", "kind", row.kind, 0, row.length)
        for node in nodes:
            wrong = node.name == "checksum" and row.status == "bad_checksum"
            look: Look = "error" if wrong else "derived" if node.derived else "field"
            name = node.name if node.name in self.batch.catalog.fields else ""
            yield Item(f"{node.name}: {node.text}", look, name, node.value, node.start, node.end)
        if row.reply_to is not None:
            text = f"reply_to: {row.reply_to}"
            yield Item(text, "derived", "reply_to", row.reply_to, leads_to=self.partner)
        if row.latency_ns is not None:
            text = f"latency: {row.latency_ns / 1e6:.3f} ms"
            yield Item(text, "derived", "latency_ns", row.latency_ns)
        if self.reply is not None:
            yield Item(f"answered in row: {self.reply + 1}", "derived", leads_to=self.reply)
        elif self.batch["_needs_reply"][0].as_py():
            yield Item("answered in row: none so far", "derived")

    def _circumstances(self, origin_ns: int, timed: bool) -> Iterator[Item]:
        row = self.row
        yield Item(f"row {row.no}", "heading", "no", row.no)
        if timed:
            clock = f" ({clock_text(row.time_ns, with_date=True)})" * is_dated(row.time_ns)
            text = f"time: {seconds_text(row.time_ns - origin_ns)} s{clock}"
            yield Item(text, "field", "time_ns", row.time_ns)
        for name in ("protocol", "status", "direction", "link", "length", "offset"):
            value = getattr(row, name)
            yield Item(printable(f"{name}: {value}"), "field", name, value)


def _suspect(batch: Batch) -> tuple[int, int] | None:
    # Most captures open on a good frame, which need not wait for this import.
    from sniff.diagnose import suspect_bit

    return suspect_bit(batch)
