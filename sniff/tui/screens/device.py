"""The screen that the device had drawn by the time of a row."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import groupby
from typing import Any

from rich.color import ANSI_COLOR_NAMES
from rich.segment import Segment
from rich.style import Style

from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.model.replay import Picture, next_drawing, picture_at
from sniff.tui.model.tasks import Progress
from sniff.tui.screens.view import View
from sniff.tui.widgets.bar import Hint, Segments, said
from sniff.tui.widgets.pane import Sheet


class DeviceView(View):
    BINDINGS = [("n", "turn(False)"), ("N", "turn(True)"), ("enter", "go"), ("v", "close")]
    HINTS = [
        Hint("n", "Later"),
        Hint("N", "Earlier"),
        Hint("Enter", "Go to the row", "enter"),
        Hint("←→", "Sideways", "right"),
    ]

    def __init__(
        self, capture: OpenCapture, link: str, row: int, go: Callable[[int], object]
    ) -> None:
        self._sheet = Sheet()
        super().__init__(capture, "Device screen", self._sheet)
        self._store, self._link, self._row, self._go = capture.store, link, row, go
        self.work("replaying", partial(picture_at, self._store, link, row), self._show)

    def action_turn(self, backwards: bool) -> None:
        store, link, now = self._store, self._link, self._row

        def replay(progress: Progress) -> Picture | None:
            row = next_drawing(store, link, now, backwards, progress)
            return None if row is None else picture_at(store, link, row, progress)

        def show(picture: Picture | None) -> None:
            if picture:
                self._show(picture)
            else:
                self.say(f"nothing is drawn {'before' if backwards else 'after'} row {now + 1}")

        if not self.busy:
            self.work("replaying", replay, show)

    def action_go(self) -> None:
        self.action_close()
        self._go(self._row)

    def _show(self, picture: Picture | None) -> None:
        if picture:
            self._row = picture.row
            gaps = "" if picture.whole else "; older parts may be missing"
            self.say(f"after row {picture.row + 1}{gaps}")
        if picture and any(cell.data.strip() for cells in picture.cells for cell in cells):
            self._sheet.show([_line(cells) for cells in picture.cells])
        else:
            self._sheet.show(
                [[], [said(" The screen is blank here; n goes to what is drawn next.")]]
            )


def _line(cells: list[Any]) -> Segments:
    def look(cell: Any) -> Style:
        return _style(cell.fg, cell.bg, cell.bold, cell.underscore, cell.reverse)

    return [
        Segment("".join(cell.data if cell.data.isprintable() else " " for cell in run), style)
        for style, run in groupby(cells, look)
    ]


@lru_cache(1024)
def _style(ink: str, paper: str, bold: bool, underline: bool, reverse: bool) -> Style:
    """White on black unless told otherwise, as the device expects, whatever our own theme is."""
    # Terminals of that age show bold black as grey.
    ink = "brightblack" if bold and ink == "black" else ink
    colours = _colour(ink, "white"), _colour(paper, "black")
    return Style(
        color=colours[0], bgcolor=colours[1], bold=bold, underline=underline, reverse=reverse
    )


def _colour(name: str, usual: str) -> str:
    """From pyte's name for it."""
    name = name.replace("brown", "yellow").replace("bright", "bright_")
    if name in ANSI_COLOR_NAMES:
        return name
    return f"#{name}" if len(name) == 6 and not name.strip("0123456789abcdef") else usual
