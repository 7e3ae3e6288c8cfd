"""The timeline, a line a row."""

from collections.abc import Callable
from typing import NamedTuple

from rich.cells import set_cell_size
from rich.segment import Segment
from textual.geometry import Region
from textual.strip import Strip

from sniff.export.text import ERROR, UNCLAIMED, WARNING
from sniff.printable import printable
from sniff.tui import styles
from sniff.tui.model.listing import Line, Listing
from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.model.times import clock_text, seconds_text
from sniff.tui.widgets.bar import Segments, fitted, said, wrapped
from sniff.tui.widgets.pane import Pane, under_cursor

TIME_MODES = {
    "Time": "seconds since the first row",
    "Clock": "local time",
    "Delta": "seconds since the row above",
}

_SECONDS_A_DRAWING = 0.012
_WIDTH_FOR_DATES = 120
_LONGEST_NAME = 12
_TONES = {
    ERROR: styles.SEVERITIES["error"],
    WARNING: styles.SEVERITIES["warning"],
    UNCLAIMED: ("~", styles.DIM),
}


class _Widths(NamedTuple):
    no: int
    time: int
    link: int
    protocol: int


class FrameList(Pane):
    def __init__(self, capture: OpenCapture, moved: Callable[[], object]) -> None:
        super().__init__(moved)
        self._capture, self._selection = capture, capture.selection
        self._listing = Listing(capture.store)
        self._widths = _Widths(0, 0, 0, 0)
        self._wanted = 0
        """The row that the user chose. A filter may hide it, or not have got to it yet."""
        self._at_end: bool | None = None
        """Whether the cursor keeps to the last row; None until the user has moved."""
        self._excuse = ""
        self.time_mode = next(iter(TIME_MODES))

    @property
    def row(self) -> int | None:
        return self._selection.row(self.cursor) if self.count else None

    @property
    def following(self) -> bool:
        return self._capture.loader.live if self._at_end is None else self._at_end

    def sync(self, excuse: str) -> None:
        """Catch up with the capture. `excuse` is shown if there are no rows."""
        selection, before = self._capture.selection, self.count
        changed = selection is not self._selection
        if selection.store is not self._selection.store:
            self._listing = Listing(selection.store)
        if changed and self._at_end and not self._capture.loader.live:
            self._at_end = False
        self._selection, count = selection, selection.count
        if changed or count != before:
            self.set_extent(count, count)
            position = count - 1 if self.following else selection.position(self._wanted)
            if changed or position != self.cursor:
                self.place(position)
            if self.following and count:
                self._wanted = selection.row(self.cursor)
        widths = self._measure()
        grew_in_view = count != before and before < self.top + self.height
        if changed or grew_in_view or (widths, excuse) != (self._widths, self._excuse):
            self._widths, self._excuse = widths, excuse
            self.refresh()

    def go_to(self, row: int) -> None:
        self._wanted, self._at_end = row, False
        self.place(self._selection.position(row))

    def scroll_by_hand(self, line: int) -> None:
        super().scroll_by_hand(line)
        self._at_end = self._capture.loader.live and self.top + self.height >= self.count

    def move_to(self, item: int) -> None:
        if self.count:
            self._wanted = self._selection.row(max(0, min(item, self.count - 1)))
            self._at_end = item >= self.count - 1 and self._capture.loader.live
        super().move_to(item)

    def action_last(self) -> None:
        super().action_last()
        self._at_end = True

    def heading(self) -> Segments:
        no, time, link, protocol = self._widths
        links = f"{'Link':{link}} " if link else ""
        timing = f"{self.time_mode:>{time}} " if time else ""
        text = f"  {'No':>{no}} {timing}{links}Dir {'Protocol':{protocol}}  Len Summary"
        return [Segment(text.ljust(self.outer_size.width), styles.UNDERLINE)]

    def text_of_row(self) -> str:
        self._listing.prepare(self._selection.rows(max(self.cursor - 1, 0), self.cursor + 1), 1)
        return "".join(segment.text for part in self._cells(self.cursor) for segment in part)[2:]

    def overhang(self) -> int:
        seen = range(self.top, min(self.top + self.height, self.count))
        lengths = (sum(map(Segment.get_line_length, self._cells(place))) for place in seen)
        return max(lengths, default=0) - self.width

    def render_lines(self, crop: Region) -> list[Strip]:
        """Rows that take too long are left for the next drawing, so that keys get their turn."""
        rows = self._selection.rows(max(self.top - 1, 0), self.top + self.height)
        if not self._listing.prepare(rows, _SECONDS_A_DRAWING):
            self.call_later(self.refresh)
        return super().render_lines(crop)

    def draw(self, line: int) -> Strip:
        if not self.count:
            lines = ["", *wrapped(printable(self._excuse), self.width - 4)]
            return Strip([said(lines[line].center(self.width))] if line < len(lines) else [])
        if line >= self.count:
            return Strip([])
        fixed, summary = self._cells(line)
        segments = [*fixed, *Strip(summary).crop(self.shift)]
        if line == self.cursor:
            return under_cursor(segments, self.width, self.cursor_style)
        return fitted(segments, self.width)

    def _measure(self) -> _Widths:
        store = self._capture.store
        span = store.duration_ns
        longest = self._clock(store.origin_ns + span) if self.time_mode == "Clock" else ""
        links = [len(printable(link)) for link in store.links]
        return _Widths(
            max(len(str(store.count)), 3),
            len(longest or seconds_text(span)) if self._capture.timed else 0,
            min(max(4, *links), _LONGEST_NAME) if len(links) > 1 else 0,
            min(max(map(len, ["Protocol", *store.protocols])), _LONGEST_NAME),
        )

    def _clock(self, time_ns: int) -> str:
        return clock_text(time_ns, with_date=self.outer_size.width >= _WIDTH_FOR_DATES)

    def _time(self, line: Line, position: int) -> str:
        if self.time_mode == "Clock":
            return self._clock(line.time_ns)
        if self.time_mode == "Time":
            return seconds_text(line.time_ns - self._selection.store.origin_ns)
        above = self._listing.lines.get(self._selection.row(max(position - 1, 0)))
        return seconds_text(line.time_ns - above.time_ns) if above else ""

    def _cells(self, position: int) -> tuple[Segments, Segments]:
        """The columns that stay put, and the summary."""
        row, widths = self._selection.row(position), self._widths
        if (line := self._listing.lines.get(row)) is None:
            return [said(f"  {row + 1:>{widths.no}} …", styles.DIM)], []
        sign, style = _TONES.get(line.tone, (" ", styles.PLAIN))
        arrow, colour = styles.DIRECTIONS[line.direction]
        style = style or colour
        marked = row in self._capture.marks
        time = f"{self._time(line, position):>{widths.time}} " if widths.time else ""
        link = f"{set_cell_size(printable(line.link), widths.link)} " if widths.link else ""
        protocol = set_cell_size(printable(line.protocol), widths.protocol)
        fixed = [
            Segment("*" if marked else " ", styles.KEY),
            Segment(f"{sign}{line.no:>{widths.no}}", style + styles.UNDERLINE if marked else style),
            Segment(f" {time}{link}{arrow} {protocol} {line.length:>4} ", style),
        ]
        notes = "".join(f"  ({note})" for note in (line.pairing, line.remarks) if note)
        fault = f"[{line.fault}] " if line.fault else ""
        remarks = [Segment(notes, styles.DIM)] if notes else []
        return fixed, [said(fault + line.summary, style), *remarks]
