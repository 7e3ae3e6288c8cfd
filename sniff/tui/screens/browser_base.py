"""The browser's screen: what is on it, and keeping that current. `browser` adds the commands."""

from rich.segment import Segment
from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.dom import DOMNode
from textual.screen import Screen

from sniff.errors import SniffError
from sniff.printable import printable
from sniff.tui import styles
from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.screens.view import View
from sniff.tui.widgets.bar import Bar, Footer, Hint, Segments, said, spread, wrapped
from sniff.tui.widgets.entry import Entry
from sniff.tui.widgets.overview import Overview
from sniff.tui.widgets.pane import Pane
from sniff.tui.widgets.panes import Panes

_TICK_SECONDS = 0.1
_QUICK_SECONDS = 0.015
_MOST_MESSAGE_LINES = 2

_ALWAYS = [Hint("?", "Help", "question_mark"), Hint("q", "Quit")]
_IN_LIST = [
    Hint("/", "Filter", "slash"),
    Hint("s", "Search"),
    Hint("e", "Problem"),
    Hint("R", "Report"),
    Hint("Tab", "Pane", "tab"),
    Hint("p", "Plot"),
    Hint("w", "Worst stretch"),
    Hint("r", "Reply"),
    Hint(":", "Go to", "colon"),
    Hint("f", "Stream"),
    Hint("t", "Time"),
    Hint("m", "Mark"),
    Hint("x", "Export"),
    Hint("c", "Copy"),
    Hint("d", "Decode as"),
    Hint("z", "Zoom"),
]
_IN_DETAIL = [
    Hint("=", "Filter on it", "equals_sign"),
    Hint("!", "Hide", "exclamation_mark"),
    Hint("p", "Plot"),
    Hint("c", "Copy"),
    Hint("z", "Zoom"),
    Hint("Tab", "Pane", "tab"),
    Hint("&", "Add to the filter", "ampersand"),
    Hint("e", "Problem"),
    Hint("r", "Reply"),
]
_TYPING = [
    Hint("Tab", "Complete", "tab"),
    Hint("↑", "History", "up"),
    Hint("Enter", "Accept", "enter"),
    Hint("Esc", "Cancel", "escape"),
]


class BrowserBase(Screen[None], inherit_bindings=False):
    AUTO_FOCUS = ""

    def __init__(self, capture: OpenCapture) -> None:
        super().__init__()
        self.capture = capture
        self.panes = Panes(capture, self.sync)
        self.overview = Overview(capture, self.jump_near)
        self.entry = Entry(lambda: self.panes.activate(self.panes.active))
        self.warnings_seen: set[str] = set()
        self._warning, self._status, self._footer = Bar(), Bar(), Footer()
        self._message, self._bad = "", False
        self._trail: list[tuple[int, str]] = []
        """Each row that was jumped from, with its filter."""

    @property
    def row(self) -> int | None:
        return self.panes.frames.row

    def compose(self) -> ComposeResult:
        yield Horizontal(self.entry.label, self.entry, id="top")
        yield from (self.overview, self.panes, self._warning, self._status, self._footer)
        yield self.entry.advice

    def on_mount(self) -> None:
        self.panes.activate(self.panes.frames)
        self.sync()
        self.set_interval(_TICK_SECONDS, self.sync)
        self.call_after_refresh(self.capture.warm_up)

    def on_resize(self) -> None:
        self.panes.lay_out()
        self.entry.review()
        self.sync()

    def on_descendant_focus(self, event: events.DescendantFocus) -> None:
        """A click moves the focus without asking."""
        if isinstance(pane := self.focused, Pane) and (
            pane is not self.panes.active or self.entry.question
        ):
            self.panes.activate(pane)
            self.entry.action_leave()
            self.sync()

    async def obey(self, action: str, node: DOMNode) -> None:
        """Run a key's action, and show its result at once if that takes no time."""
        self._message, before = "", set(self.capture.tasks)
        try:
            await self.app.run_action(action, node)
        except SniffError as error:
            self.say(str(error), bad=True)
        for task in set(self.capture.tasks) - before:
            task.wait(_QUICK_SECONDS)
        self.sync()

    def say(self, message: str, bad: bool = False) -> None:
        """It stays until the next key."""
        self._message, self._bad = printable(message), bad

    def sync(self) -> None:
        view = self.app.screen if isinstance(self.app.screen, View) else None
        try:
            self.capture.poll()
        except SniffError as error:
            (view or self).say(str(error), bad=True)
        if view:
            view.sync()
            return
        self.panes.sync(self._excuse())
        self.overview.sync(self.row)
        self.entry.rest()
        self._show_warning()
        self._show_status()
        hints = _IN_LIST if self.panes.active is self.panes.frames else _IN_DETAIL
        details = self.panes.details
        drawn = [Hint("v", "Screen")] if details and details.draws else []
        self._footer.offer(_TYPING if self.entry.question else [*drawn, *hints, *_ALWAYS])

    def jump(self, row: int) -> None:
        """Go to that very row, without the filter if that hides it."""
        self._remember()
        if not self.capture.selection.has(row):
            self.capture.filter("")
            self.say(f"the filter hid row {row + 1:,}; Backspace brings it back")
        self._go(row)

    def jump_near(self, row: int) -> None:
        self._remember()
        if not self.capture.selection.has(row):
            self.say(f"the filter hides row {row + 1:,}")
        self._go(row)

    def action_back(self) -> None:
        if not self._trail:
            raise SniffError("there is no jump to go back on")
        row, text = self._trail.pop()
        if text != self.capture.selection.text:
            self.capture.filter(text)
        self._go(row)

    def _remember(self) -> None:
        if self.row is not None:
            self._trail.append((self.row, self.capture.selection.text))

    def _go(self, row: int) -> None:
        self.panes.frames.sync(self._excuse())
        self.panes.frames.go_to(row)
        self.sync()

    def _excuse(self) -> str:
        """Why the list is empty, if it is."""
        capture, loader = self.capture, self.capture.loader
        if capture.selection.count:
            return ""
        if capture.store.count:
            if capture.filtering or loader.catching_up:
                return "No row matches so far."
            yet = " yet" * (not loader.done)
            return f"No row matches the filter{yet}. Press / to change it, or Esc to clear it."
        if loader.failure:
            return "Nothing could be read."
        if loader.done:
            return "This capture is empty: it holds no bytes and no line events."
        return "Waiting for the first bytes." if loader.live else "Reading."

    def _show_warning(self) -> None:
        warnings = [text for text in self.capture.loader.warnings if text not in self.warnings_seen]
        self._warning.display = bool(warnings)
        if warnings:
            more = f" and {len(warnings) - 1} more" * (len(warnings) > 1)
            lines = self._wrapped(f"! {printable(warnings[0])}", len(more) + 10)
            shown = [[said(f" {line}", styles.WARNING + styles.BOLD)] for line in lines]
            shown[-1] = spread(shown[-1], [said(f"{more} (i) ", styles.KEY)], self.app.size.width)
            self._warning.show(*shown)

    def _wrapped(self, text: str, margin: int) -> list[str]:
        lines = wrapped(text, self.app.size.width - margin, "  ")
        last = _MOST_MESSAGE_LINES - 1
        return [*lines[:last], *filter(None, [" ".join(lines[last:])])]

    def _show_status(self) -> None:
        width, place = self.app.size.width, self._place()
        if not self._message:
            self._status.show(spread([said(f" {self._subject()}", styles.DIM)], place, width))
            return
        style = styles.ERROR if self._bad else styles.BOLD
        lines = [
            [said(f" {line}", style)] for line in self._wrapped("! " * self._bad + self._message, 2)
        ]
        if Segment.get_line_length(lines[-1] + place) < width:
            lines[-1] = spread(lines[-1], place, width)
        self._status.show(*lines)

    def _subject(self) -> str:
        """The selected field's meaning, or else the file."""
        item, loader = self.panes.fields.item, self.capture.loader
        field = item and self.capture.store.catalog.fields.get(item.name)
        if field and field.doc and self.panes.active is not self.panes.frames:
            return f"{field.name}: {field.doc}"
        forced = ", ".join(loader.job.protocols)
        return f"{loader.name} as {forced}" if forced else loader.name

    def _place(self) -> Segments:
        capture, loader, frames = self.capture, self.capture.loader, self.panes.frames
        total = capture.store.count
        parts = [
            f"row {self.row + 1:,} of {total:,}" if self.row is not None else f"{total:,} rows"
        ]
        if capture.selection.text:
            parts.append(f"{frames.count:,} shown")
        if capture.marks:
            parts.append(f"{len(capture.marks):,} marked")
        if activity := capture.activity:
            state = f"{activity}, Esc stops"
        elif loader.live and not loader.done:
            state = "following" if frames.following else "growing, G follows"
        else:
            state = ""
        badge = [said(f" {state} ", styles.KEY + styles.REVERSE)] if state else []
        return [said(f"  {', '.join(parts)} "), *badge]
