"""The views that are only read: the help, and what is known about the capture."""

from itertools import zip_longest

from sniff.printable import printable
from sniff.tui import styles
from sniff.tui.keys import BROWSING, MOVING, Key
from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.screens.view import View
from sniff.tui.widgets.bar import Segments, fitted, said, wrapped
from sniff.tui.widgets.pane import Sheet

_COLUMN_CELLS = 76
_SIGNS = (
    Key("!", "a row with an error", {}),
    Key("?", "a row with a warning", {}),
    Key("~", "bytes that no protocol claims", {}),
    Key("*", "a marked row", {}),
    Key("[name: value]", "a field that is computed, and is not on the wire", {}),
    Key("!5a", "the byte that was probably damaged", {}),
)
_FILTERS = (
    Key("status != ok", "", {}),
    Key("direction == tx && length > 8", "", {}),
    Key("raw contains 7e:03 || latency > 20ms", "", {}),
)


class Help(View):
    BINDINGS = [("question_mark", "close")]

    def __init__(self, capture: OpenCapture) -> None:
        self._sheet = Sheet()
        super().__init__(capture, "Keys", self._sheet)

    def lay_out(self) -> None:
        lines: list[Segments] = []
        starts = []
        groups = {"Moving": MOVING, **BROWSING, "Signs": _SIGNS, "Some filters": _FILTERS}
        for heading, keys in groups.items():
            starts.append(len(lines))
            lines.append([said(f" {heading}", styles.BOLD)])
            lines += ([said(f"   {key.shown:14} ", styles.KEY), said(key.meaning)] for key in keys)
            lines.append([])
        if self.app.size.width > 2 * _COLUMN_CELLS:
            half = next(start for start in starts if 2 * start >= len(lines))
            pairs = zip_longest(lines[:half], lines[half:], fillvalue=Segments())
            lines = [[*fitted(left, _COLUMN_CELLS), *right] for left, right in pairs]
        self._sheet.show(lines)


class About(View):
    BINDINGS = [("i", "close")]

    def __init__(self, capture: OpenCapture) -> None:
        self._sheet = Sheet()
        super().__init__(capture, "About the capture", self._sheet)

    def lay_out(self) -> None:
        loader, store = self.capture.loader, self.capture.store
        parts = {
            "Warnings": loader.warnings or ["none"],
            "Input": [loader.pipeline.capture.name, *loader.notices, f"{store.count:,} rows"],
            "Links": [", ".join(sorted(store.links)) or "none"],
            "Protocols": [", ".join(sorted(store.protocols)) or "none"],
        }
        lines: list[Segments] = []
        for heading, texts in parts.items():
            lines.append([said(f" {heading}", styles.BOLD)])
            for text in map(printable, texts):
                lines += ([said(f"   {part}")] for part in wrapped(text, self.size.width - 5, "  "))
            lines.append([])
        self._sheet.show(lines)
