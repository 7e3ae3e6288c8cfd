"""The top line. It holds the filter, and for a moment any other question."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from textual import events
from textual.binding import Binding
from textual.widgets import Input

from sniff.errors import InputError, SniffError
from sniff.printable import printable
from sniff.tui import styles
from sniff.tui.model.history import History
from sniff.tui.widgets.bar import Bar, Segments, fitted, ruled, said, wrapped
from sniff.tui.widgets.pane import under_cursor

LONGEST_ENTRY = 4000
_OFFERS_SHOWN = 8


class Offer(NamedTuple):
    text: str
    """All that the line would hold."""
    word: str
    about: str = ""


class Question:
    label = ""
    hint = ""

    def __init__(self) -> None:
        self.history = History()

    def initial(self) -> str:
        """Raises InputError if the question cannot be asked now."""
        return ""

    def check(self, text: str) -> str:
        """What Enter would do. Raises InputError, perhaps with a `position` and a `cause`."""
        return self.hint

    def offers(self, text: str) -> list[Offer]:
        return []

    def accept(self, text: str) -> None:
        raise NotImplementedError


class Entry(Input):
    BINDINGS = [
        Binding("enter", "accept"),
        Binding("escape,ctrl+c", "leave"),
        Binding("tab", "complete(1)"),
        Binding("shift+tab", "complete(-1)"),
        Binding("up,ctrl+p", "vertical(-1)"),
        Binding("down,ctrl+n", "vertical(1)"),
    ]

    def __init__(self, closed: Callable[[], object]) -> None:
        super().__init__(compact=True, select_on_focus=False, max_length=LONGEST_ENTRY)
        # A blinking cursor would keep a slow connection busy.
        self.cursor_blink = False
        self._on_close = closed
        self.usual = Question()
        self.question: Question | None = None
        self.label, self.advice = Bar(id="label"), _Advice(self._pick)
        self._offers: list[Offer] = []
        self._picked = -1
        self._recalled = 0
        """How far back in the history the text is from."""
        self._draft = self._reviewed = ""

    def rest(self) -> None:
        """Show the filter in force."""
        if self.question is None:
            self.value = self.usual.initial()
            self.placeholder = "press / and type, as in: status != ok"
            self._relabel(self.usual.label, focused=False)

    def ask(self, question: Question) -> None:
        text = question.initial()
        self.question, self.placeholder, self._recalled = question, "", 0
        self._relabel(question.label, focused=True)
        self.screen.set_focus(self)
        self._put(text)
        self.review()
        self.advice.display = True

    def type_in(self, character: str) -> None:
        self.replace(character, *self.selection)

    def watch_value(self) -> None:
        if self.question and self.value != self._reviewed:
            self._recalled = 0
            self.review()

    def review(self) -> None:
        if self.question:
            self._reviewed, self._picked = self.value, -1
            self._offers = self.question.offers(self.value)
            self._advise(self.question)

    def action_accept(self) -> None:
        question, text = self.question, self.value
        if question is None:
            return
        try:
            question.check(text)
            question.accept(text)
        except SniffError as error:
            self._offers = []
            self._advise(question, error)
            return
        question.history.add(text)
        self.action_leave()

    def action_leave(self) -> None:
        if self.question:
            self.question, self.advice.display = None, False
            self.rest()
            self._on_close()

    def action_complete(self, way: int) -> None:
        if self._offers:
            self._pick((max(self._picked, 0 if way < 0 else -1) + way) % len(self._offers))

    def action_vertical(self, way: int) -> None:
        """Down goes into the offers and up into the history, and each comes back the same way."""
        if self.question is None:
            return
        past = self.question.history.entries
        if not self._recalled and (way > 0 or self._picked >= 0):
            self.action_complete(way)
        elif 0 <= self._recalled - way <= len(past):
            if not self._recalled:
                self._draft = self.value
            self._recalled -= way
            self._put(past[-self._recalled] if self._recalled else self._draft)
            self.review()

    def on_mouse_down(self) -> None:
        if self.question is None:
            self.ask(self.usual)

    def on_paste(self, event: events.Paste) -> None:
        event.text = printable(" ".join(event.text.split()))

    def _relabel(self, label: str, focused: bool) -> None:
        self.label.styles.width = len(label) + 3
        self.label.show(
            [said(f" {label} ", styles.KEY + styles.REVERSE if focused else styles.KEY)]
        )

    def _put(self, text: str) -> None:
        self._reviewed = text
        self.value, self.cursor_position = text, len(text)

    def _pick(self, index: int) -> None:
        if self.question and 0 <= index < len(self._offers):
            self._picked = index
            self._put(self._offers[index].text)
            if len(self._offers) == 1:
                self.review()
            self._advise(self.question)

    def _advise(self, question: Question, error: SniffError | None = None) -> None:
        width, verdict = self.app.size.width, question.hint
        try:
            verdict = question.check(self.value)
        except InputError as mistake:
            error = error or mistake
        if error is None:
            lines = [[said(f" {line}", styles.GOOD)] for line in wrapped(verdict, width - 2)]
        elif self._offers:
            # Half a word is no mistake yet.
            lines = [[said(" unfinished; Tab completes", styles.DIM)]]
        else:
            lines = self._complaint(error, len(question.label) + 3, width)
        self.advice.fill(lines, self._offers, self._picked, width)

    def _complaint(self, error: SniffError, indent: int, width: int) -> list[Segments]:
        cause = printable(getattr(error, "cause", None) or str(error))
        lines = [
            [said(f" {line}", styles.ERROR)] for line in wrapped(f"! {cause}", width - 2, "  ")
        ]
        position = getattr(error, "position", None)
        if position is not None and indent + len(self.value) < width:
            lines.insert(0, [said(" " * (indent + position) + "^", styles.ERROR)])
        return lines


class _Advice(Bar):
    """Drops down from the top line: what is wrong with the text, and how it could go on."""

    def __init__(self, pick: Callable[[int], None]) -> None:
        super().__init__(id="advice")
        self._pick = pick
        self._offered: dict[int, int] = {}

    def fill(self, lines: list[Segments], offers: list[Offer], picked: int, width: int) -> None:
        first = max(0, picked + 1 - _OFFERS_SHOWN)
        shown = offers[first : first + _OFFERS_SHOWN]
        cells = max((len(offer.word) for offer in shown), default=0)
        self._offered = {}
        for index, offer in enumerate(shown, first):
            line = [said(f"   {offer.word:{cells}}  ", styles.BOLD), said(offer.about, styles.DIM)]
            self._offered[len(lines)] = index
            chosen = under_cursor(line, width, styles.REVERSE) if index == picked else None
            lines.append([*(chosen or fitted(line, width))])
        more = len(offers) - first - len(shown)
        self.show(*lines, ruled([], width, f"{more} more" * (more > 0)))

    def on_click(self, event: events.Click) -> None:
        self._pick(self._offered.get(event.y, -1))
