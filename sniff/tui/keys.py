"""The keys, once, for the bindings and the help."""

from collections.abc import Iterable
from typing import NamedTuple

from textual.binding import Binding, BindingType


class Key(NamedTuple):
    shown: str
    meaning: str
    actions: dict[str, str]
    """For the keys as Textual names them, what they do."""


def bindings(keys: Iterable[Key]) -> list[BindingType]:
    return [Binding(names, action) for key in keys for names, action in key.actions.items()]


MOVING = (
    Key("↑ ↓ k j", "up, down", {"up,k": "step(-1)", "down,j": "step(1)"}),
    Key("← → h l", "left, right", {"left,h": "sideways(-1)", "right,l": "sideways(1)"}),
    Key(
        "PgUp PgDn",
        "a page up, down; also Ctrl-U, and Ctrl-D or Space",
        {"pageup,ctrl+u": "page(-1)", "pagedown,ctrl+d,space": "page(1)"},
    ),
    Key("Home End g G", "first, last", {"home,g": "first", "end,G": "last"}),
)

BROWSING = {
    "Panes": (
        Key("Tab", "next pane; Shift-Tab goes back", {"tab": "pane(1)", "shift+tab": "pane(-1)"}),
        Key("Enter", "open the row's fields, or follow a field to its row", {"enter": "enter"}),
        Key("z", "give this pane the whole screen, or take it back", {"z": "zoom"}),
        Key("t", "relative, absolute or delta time", {"t": "time"}),
    ),
    "Filtering": (
        Key("/", "edit the filter; Tab completes, ↑ recalls", {"slash": "ask('filter')"}),
        Key("=", "filter on this field", {"equals_sign": "filter_on('only')"}),
        Key("&", "add this field to the filter", {"ampersand": "filter_on('also')"}),
        Key("!", "hide the rows with this value", {"exclamation_mark": "filter_on('not')"}),
        Key("Esc", "cancel what is running, or else clear the filter", {"escape": "escape"}),
    ),
    "Finding": (
        Key("e E", "next, previous problem", {"e": "problem(False)", "E": "problem(True)"}),
        Key("w", "the stretch with the most problems", {"w": "worst"}),
        Key(
            "] [",
            "later, earlier along the strip",
            {"right_square_bracket": "along(1)", "left_square_bracket": "along(-1)"},
        ),
        Key("s Ctrl-F", "search for text or hex", {"s,ctrl+f": "ask('search')"}),
        Key("n N", "next, previous match", {"n": "again(False)", "N": "again(True)"}),
        Key(": Ctrl-G", "go to a row or a time", {"colon,ctrl+g": "ask('go')"}),
        Key("r", "between a request and its reply", {"r": "partner"}),
        Key("Backspace", "back to where you jumped from", {"backspace": "back"}),
    ),
    "Marking and saving": (
        Key("m M", "mark or unmark the row; unmark all", {"m": "mark", "M": "unmark"}),
        Key(
            "' \"",
            "next, previous mark",
            {"apostrophe": "to_mark(False)", "quotation_mark": "to_mark(True)"},
        ),
        Key(
            "x X", "export the shown, the marked rows", {"x": "ask('shown')", "X": "ask('marked')"}
        ),
        Key("c y", "copy the row, the value or the selected bytes", {"c,y": "copy"}),
        Key("C", "copy all of the row's bytes, as hex", {"C": "copy_bytes"}),
    ),
    "Other views": (
        Key("R", "the report: what is wrong with this link", {"R": "report"}),
        Key("p", "plot this field, or the row's samples", {"p": "plot"}),
        Key("P", "plot a field by name", {"P": "ask('plot')"}),
        Key("f", "follow the stream: the link's dialogue", {"f": "stream"}),
        Key("v", "the device's screen as it stood at this row", {"v": "device"}),
        Key("i", "about the capture, with every warning", {"i": "about"}),
    ),
    "The capture": (
        Key("d", "decode as another protocol", {"d": "ask('decode')"}),
        Key("Ctrl-R", "read the file again", {"ctrl+r": "reload"}),
        Key("Ctrl-L", "draw the screen again", {}),
        Key("?", "this help", {"question_mark,f1": "help"}),
        Key("q", "quit, or leave another view", {"q": "quit"}),
        Key("Ctrl-C", "cancel what is running, or else quit", {"ctrl+c": "interrupt"}),
    ),
}
