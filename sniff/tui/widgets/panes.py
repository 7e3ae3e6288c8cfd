"""Wireshark's three panes, kept in step with each other."""

from collections.abc import Callable

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from sniff.tui import styles
from sniff.tui.model.details import Details, Item
from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.widgets.bar import Bar, ruled, said
from sniff.tui.widgets.byte_pane import BytePane, cells_for
from sniff.tui.widgets.field_tree import FieldTree
from sniff.tui.widgets.frame_list import FrameList
from sniff.tui.widgets.pane import Pane

_WIDTH_FOR_16_BYTES = 130
_BORDER_AND_SCROLLBAR = 2


class Panes(Vertical):
    def __init__(self, capture: OpenCapture, moved: Callable[[], object]) -> None:
        super().__init__()
        self._capture, self._moved = capture, moved
        self.frames = FrameList(capture, moved)
        self.fields, self.bytes = FieldTree(self._field_chosen), BytePane(self._byte_chosen)
        self.active: Pane = self.frames
        self.details: Details | None = None
        self.zoomed = False
        self._titles = Bar(), Bar(), Bar()
        self._detailed: object = None

    @property
    def chosen(self) -> Item | None:
        """The field that the user is on, or has picked and left."""
        return (
            self.fields.item if self.active is not self.frames or self.fields.was_chosen else None
        )

    def compose(self) -> ComposeResult:
        yield Vertical(self._titles[0], self.frames, id="upper")
        with Horizontal(id="lower"):
            yield Vertical(self._titles[1], self.fields, id="fields")
            yield Vertical(self._titles[2], self.bytes, id="bytes")

    def activate(self, pane: Pane) -> None:
        self.active = pane
        self.lay_out()
        self.screen.set_focus(pane, scroll_visible=False)
        self._highlight()

    def cycle(self, way: int) -> None:
        order = [self.frames, self.fields, self.bytes]
        self.activate(order[(order.index(self.active) + way) % len(order)])

    def lay_out(self) -> None:
        parts = {"#upper": self.frames, "#fields": self.fields, "#bytes": self.bytes}
        for name, pane in parts.items():
            self.query_one(name).display = not self.zoomed or pane is self.active
        self.query_one("#lower").display = not self.zoomed or self.active is not self.frames
        cells = cells_for(16 if self.app.size.width >= _WIDTH_FOR_16_BYTES else 8)
        width = "1fr" if self.zoomed else cells + _BORDER_AND_SCROLLBAR
        self.query_one("#bytes").styles.width = width

    def sync(self, excuse: str) -> None:
        self.frames.sync(excuse)
        row, store = self.frames.row, self._capture.store
        state = (store, row, None if row is None else store.reply_of(row))
        if state != self._detailed:
            self._detailed = state
            self._detail(None if row is None else Details(store, row, self._capture.timed))
        self._titles[0].show(self.frames.heading())
        span = self.bytes.span
        place = f"{span.start}-{span.stop - 1}" if len(span) > 1 else f"{span.start}" * len(span)
        size = f"{place} of {len(self.bytes.raw)}" if place else f"{len(self.bytes.raw) or ''}"
        self._title(self._titles[1], "Fields", self.fields, "")
        self._title(self._titles[2], "Bytes", self.bytes, size)

    def point_at(self, span: range) -> None:
        """Show these bytes of the row, and the field that they start in."""
        if self.details:
            self.fields.place(self.details.item_at(span.start))
            self.bytes.highlight(span)

    def _title(self, bar: Bar, name: str, pane: Pane, note: str) -> None:
        style = styles.KEY + styles.REVERSE if pane is self.active else styles.BOLD
        bar.show(ruled([said(f" {name} ", style)], bar.size.width, note))

    def _detail(self, details: Details | None) -> None:
        self.details = details
        self.fields.fill(details.items if details else [])
        suspect = details.suspect if details else None
        self.bytes.fill(details.row.raw if details else b"", suspect[0] if suspect else None)
        if suspect:
            self.bytes.place(suspect[0])
        self._highlight()

    def _highlight(self) -> None:
        if item := self.chosen:
            span = range(item.start, item.end)
            self.bytes.highlight(span, follow=self.bytes.cursor not in span)
        else:
            self.bytes.highlight(range(0))

    def _field_chosen(self) -> None:
        if item := self.fields.item:
            self.bytes.highlight(range(item.start, item.end))
        self._moved()

    def _byte_chosen(self) -> None:
        if self.details:
            self.fields.choose(index := self.details.item_at(self.bytes.cursor))
            item = self.details.items[index]
            self.bytes.highlight(range(item.start, item.end), follow=False)
        self._moved()
