"""Lines that do not scroll: titles, messages and the keys at the foot."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.strip import Strip
from textual.widget import Widget

from sniff.printable import printable
from sniff.tui import styles

Segments = list[Segment]


def said(text: str, style: Style = styles.PLAIN) -> Segment:
    return Segment(printable(text), style)


def fitted(line: Segments, width: int, fill: Style = styles.PLAIN) -> Strip:
    strip = Strip(line)
    if strip.cell_length > width > 0:
        return Strip([*strip.crop(0, width - 1), Segment("…", line[-1].style)], width)
    return strip.adjust_cell_length(width, fill)


def spread(left: Segments, right: Segments, width: int) -> Segments:
    """One text at each end of a line. The left one gives way."""
    return [*fitted(left, max(width - Segment.get_line_length(right), 0)), *right]


def ruled(left: Segments, width: int, right: str = "") -> Segments:
    """A title in a rule."""
    tail = [said(f" {right} "), Segment("─", styles.DIM)] if right else []
    rule = max(width - Segment.get_line_length(left + tail) - 1, 0)
    return [Segment("─", styles.DIM), *left, Segment("─" * rule, styles.DIM), *tail]


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    lines = textwrap.wrap(text, max(width, 12), subsequent_indent=indent, break_on_hyphens=False)
    return lines or [""]


class Bar(Widget):
    """Redrawn only when its content changes, since an idle screen is to send nothing."""

    lines: Sequence[Segments] = ([],)

    def show(self, *lines: Segments) -> None:
        if lines != self.lines:
            if len(lines) != len(self.lines):
                self.styles.height = len(lines)
            self.lines = lines
            self.refresh()

    def render_line(self, y: int) -> Strip:
        return fitted(self.lines[y] if y < len(self.lines) else [], self.outer_size.width)


class Hint(NamedTuple):
    key: str
    label: str
    presses: str = ""
    """The key that a click stands for, as Textual names it, if that is not `key`."""


class Footer(Bar):
    """The main keys, which can be clicked. Those that do not fit go, but never the last two."""

    _places: Sequence[tuple[int, str]] = ()
    _offered: object = None

    def offer(self, hints: Sequence[Hint]) -> None:
        hints, width = list(hints), self.app.size.width
        if self._offered == (offered := (tuple(hints), width)):
            return
        self._offered = offered
        while len(hints) > 2 and sum(len(h.key + h.label) + 3 for h in hints) > width:
            del hints[-3]
        line: Segments = []
        places = []
        for hint in hints:
            line += [said(f" {hint.key}", styles.KEY), said(f" {hint.label} ")]
            places.append((Segment.get_line_length(line), hint.presses or hint.key))
        self._places = places
        self.show(line)

    def on_click(self, event: events.Click) -> None:
        if key := next((key for end, key in self._places if event.x < end), ""):
            self.app.simulate_key(key)
