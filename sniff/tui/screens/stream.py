"""Follow the stream: one link's dialogue, as text or as hex."""

import re
from collections.abc import Callable
from functools import partial

from sniff.tui import styles
from sniff.tui.model.dialogue import Turn, dialogue_around
from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.screens.view import View
from sniff.tui.widgets.bar import Hint, Segments, said
from sniff.tui.widgets.pane import Blocks

_TEXT_SHARE = 0.85
_DEVICE_INDENT = 4
_PRINTABLE = bytes(range(32, 127)) + b"\r\n\t\x1b"
_NAMED = {"\r": "\\r", "\n": "\\n", "\t": "\\t", "\x1b": "\\e", "\\": "\\\\"}
_ESCAPES = {n: _NAMED.get(chr(n), chr(n) if 32 <= n < 127 else f"\\x{n:02x}") for n in range(256)}
_DOTS = bytes(n if 32 <= n < 127 else ord(".") for n in range(256))


class _Turns(Blocks):
    """Holds a stretch of the dialogue, and asks for another when the cursor leaves it."""

    def __init__(self, leave: Callable[[int], object], leap: Callable[[bool], object]) -> None:
        super().__init__()
        self._leave, self._leap = leave, leap

    def action_step(self, lines: int) -> None:
        before = self.cursor, self.top
        super().action_step(lines)
        if before == (self.cursor, self.top):
            self._leave(1 if lines > 0 else -1)

    def action_first(self) -> None:
        self._leap(False)

    def action_last(self) -> None:
        self._leap(True)


class StreamView(View):
    BINDINGS = [("enter", "go"), ("x,tab", "switch"), ("f", "close")]
    HINTS = [Hint("x", "Text or hex"), Hint("Enter", "Go to the row", "enter")]

    def __init__(
        self, capture: OpenCapture, link: str, row: int, go: Callable[[int], object]
    ) -> None:
        self._pane = _Turns(self._leave, self._leap)
        super().__init__(capture, f"Stream of {link}", self._pane)
        self._store, self._link, self._go = capture.store, link, go
        self._turns: list[Turn] = []
        self._mode = 0
        self._load(row)

    def lay_out(self) -> None:
        if self._turns:
            digits = len(str(self._turns[-1].no))
            self._pane.show([self._block(turn, digits) for turn in self._turns])
            self._pane.place(self._pane.cursor)
            self.say(f"{list(_MODES)[self._mode]}; the device is indented")

    def action_switch(self) -> None:
        self._mode = (self._mode + 1) % len(_MODES)
        self.lay_out()

    def action_go(self) -> None:
        self.action_close()
        if self._turns:
            self._go(self._turns[self._pane.cursor].no - 1)

    def _leave(self, way: int) -> None:
        if self._turns and not self.busy:
            self._load(self._turns[self._pane.cursor].no - 1, way)

    def _leap(self, to_end: bool) -> None:
        self._load(self._store.count if to_end else 0)

    def _load(self, row: int, step: int = 0) -> None:
        def show(turns: list[Turn]) -> None:
            self._turns = turns
            self.lay_out()
            self._pane.place(sum(turn.no <= row for turn in turns) + step)

        self.work("reading", partial(dialogue_around, self._store, self._link, row), show)

    def _block(self, turn: Turn, digits: int) -> list[Segments]:
        arrow, style = styles.DIRECTIONS[turn.direction]
        damaged = turn.status not in ("ok", "undecoded")
        head = f"{'!' if damaged else ' '}{turn.no:>{digits}} {arrow} "
        indent = " " * _DEVICE_INDENT * (turn.direction == "rx")
        width = max(self.app.size.width - len(head) - _DEVICE_INDENT - 1, 16)
        if not turn.raw:
            lines, style = [f"({turn.summary})"], styles.DIM
        else:
            lines = list(_MODES.values())[self._mode](turn.raw, width)
        heads = [head, *[" " * len(head)] * (len(lines) - 1)]
        return [
            [said(left, styles.DIM), said(indent + line, styles.ERROR if damaged else style)]
            for left, line in zip(heads, lines, strict=True)
        ]


def _fitting_lines(raw: bytes, width: int) -> list[str]:
    is_text = len(raw.translate(None, _PRINTABLE)) <= (1 - _TEXT_SHARE) * len(raw)
    return (_text_lines if is_text else _hex_lines)(raw, width)


def _text_lines(raw: bytes, width: int) -> list[str]:
    lines = (line.decode("latin-1").translate(_ESCAPES) for line in re.findall(rb".*\n|.+", raw))
    return [line[at : at + width] for line in lines for at in range(0, len(line), width)]


def _hex_lines(raw: bytes, width: int) -> list[str]:
    across = next((n for n in (32, 16, 12, 8) if 4 * n + 1 <= width), 4)
    pieces = (raw[at : at + across] for at in range(0, len(raw), across))
    return [f"{part.hex(' '):{3 * across}} {part.translate(_DOTS).decode()}" for part in pieces]


_MODES = {"text where it is text": _fitting_lines, "as hex": _hex_lines, "as text": _text_lines}
