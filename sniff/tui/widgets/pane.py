"""What every scrolling pane has: a cursor, the keys that move it, and the mouse."""

from collections.abc import Callable, Sequence

from rich.style import Style
from textual import events
from textual.geometry import Size
from textual.scroll_view import ScrollView
from textual.strip import Strip

from sniff.tui import styles
from sniff.tui.keys import MOVING, bindings
from sniff.tui.widgets.bar import Segments, fitted

_SIDEWAYS = 16


class Pane(ScrollView, can_focus=True, inherit_bindings=False):
    """The cursor counts items, which are lines unless `lines_of` and `item_at` say otherwise."""

    BINDINGS = bindings(MOVING)

    cursor = 0
    count = _lines_in_all = 0
    shift = 0
    """How far the text is scrolled sideways."""

    def __init__(self, moved: Callable[[], object] = lambda: None, id: str | None = None) -> None:
        """`moved` is called at once, as a message would come after the keys typed ahead."""
        super().__init__(id=id)
        self.moved = moved

    @property
    def width(self) -> int:
        return max(self.outer_size.width - 1, 0)

    @property
    def top(self) -> int:
        return self.scroll_offset.y

    @property
    def cursor_style(self) -> Style:
        return styles.REVERSE if self.has_focus else styles.UNDERLINE

    def draw(self, line: int) -> Strip:
        raise NotImplementedError

    def lines_of(self, item: int) -> range:
        return range(item, item + 1)

    def item_at(self, x: int, line: int) -> int:
        return line

    def render_line(self, y: int) -> Strip:
        return self.draw(self.top + y).adjust_cell_length(self.outer_size.width, styles.PLAIN)

    def set_extent(self, count: int, lines: int) -> None:
        # Any change of size has the whole screen laid out again, so all that fit count as one.
        self.count, self._lines_in_all = count, lines
        self.virtual_size = Size(0, lines if lines > self.outer_size.height else 0)
        self.scroll_top(self.top)

    def scroll_top(self, line: int) -> None:
        self.scroll_target_y = self.scroll_y = line

    def place(self, item: int) -> None:
        """Put the cursor there and bring it into view; after a leap, to the middle."""
        before, self.cursor = self.cursor, max(0, min(item, self.count - 1))
        lines, height = self.lines_of(self.cursor), self.outer_size.height
        if height:
            if not self.top - 1 <= lines.start <= self.top + height:
                self.scroll_top(lines.start - height // 2)
            self.scroll_top(min(max(self.top, lines.stop - height), lines.start))
        for changed in (self.lines_of(before), lines):
            self.refresh_lines(changed.start, len(changed))

    def move_to(self, item: int) -> None:
        if self.count:
            self.place(item)
            self.moved()

    def action_step(self, lines: int) -> None:
        self.move_to(self.cursor + lines)

    def action_page(self, way: int) -> None:
        lines = way * max(self.outer_size.height - 1, 1)
        self.scroll_top(self.top + lines)
        self.action_step(lines)

    def action_first(self) -> None:
        self.move_to(0)

    def action_last(self) -> None:
        self.move_to(self.count - 1)

    def action_sideways(self, way: int) -> None:
        self.shift = max(0, min(self.shift + way * _SIDEWAYS, self.overhang()))
        self.refresh()

    def overhang(self) -> int:
        """How many cells lie beyond the right edge."""
        return 0

    def on_resize(self) -> None:
        self.set_extent(self.count, self._lines_in_all)
        self.place(self.cursor)

    def on_click(self, event: events.Click) -> None:
        if event.widget is self and (line := self.top + event.y) < self._lines_in_all:
            self.move_to(self.item_at(event.x, line))


class Sheet(Pane):
    """Prepared lines that scroll, with no cursor."""

    lines: Sequence[Segments] = ()

    def show(self, lines: Sequence[Segments]) -> None:
        self.lines = lines
        self.set_extent(len(lines), len(lines))
        self.refresh()

    def draw(self, line: int) -> Strip:
        strip = Strip(self.lines[line] if line < len(self.lines) else [])
        return strip.crop(self.shift, self.shift + self.width)

    def place(self, item: int) -> None:
        pass

    def action_first(self) -> None:
        self.scroll_top(0)

    def action_last(self) -> None:
        self.scroll_top(self.count)

    def overhang(self) -> int:
        return max((Strip(line).cell_length for line in self.lines), default=0) - self.width

    def action_step(self, lines: int) -> None:
        self.scroll_top(self.top + lines)

    def action_page(self, way: int) -> None:
        self.action_step(way * max(self.outer_size.height - 1, 1))


class Blocks(Pane):
    """Items of one or more prepared lines."""

    _lines: Sequence[tuple[int, Segments]] = ()
    _starts: Sequence[int] = (0,)

    def show(self, blocks: Sequence[Sequence[Segments]]) -> None:
        self._lines = [(item, line) for item, block in enumerate(blocks) for line in block]
        self._starts = starts = [0]
        for block in blocks:
            starts.append(starts[-1] + len(block))
        self.set_extent(len(blocks), len(self._lines))
        self.cursor = max(0, min(self.cursor, self.count - 1))
        self.refresh()

    def lines_of(self, item: int) -> range:
        return range(*self._starts[item : item + 2]) if item < self.count else range(1)

    def item_at(self, x: int, line: int) -> int:
        return self._lines[line][0]

    def draw(self, line: int) -> Strip:
        item, segments = self._lines[line] if line < len(self._lines) else (None, [])
        return self.chosen(segments, line) if item == self.cursor else fitted(segments, self.width)

    def chosen(self, segments: Segments, line: int) -> Strip:
        """A line of the item under the cursor."""
        return under_cursor(segments, self.width, self.cursor_style)

    def action_step(self, lines: int) -> None:
        """An item taller than the pane is scrolled through before it is left."""
        own, height = self.lines_of(self.cursor), self.outer_size.height
        if (lines == 1 and own.stop > self.top + height) or (lines == -1 and own.start < self.top):
            self.scroll_top(self.top + lines)
        elif self.count:
            edge = own.stop - 1 if lines > 0 else own.start
            self.move_to(self.item_at(0, max(0, min(edge + lines, len(self._lines) - 1))))


def under_cursor(segments: Segments, width: int, style: Style) -> Strip:
    """In one colour, since reversed text of several looks like a patchwork."""
    if any(segment.style == styles.ERROR for segment in segments):
        style += styles.ERROR
    return fitted([segment._replace(style=style) for segment in segments], width, style)
