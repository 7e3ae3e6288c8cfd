"""A mistake in a filter, and where it is."""

import difflib
from collections.abc import Iterable

from sniff.errors import InputError
from sniff.printable import printable

_CONTEXT = 36


class FilterError(InputError):
    """`cause` is one line, and `position` counts the characters before the mistake."""

    def __init__(self, cause: str, position: int, text: str) -> None:
        super().__init__(cause, position, text)
        self.cause, self.position, self.text = printable(cause), position, text

    def __str__(self) -> str:
        before, after = self.text[: self.position], self.text[self.position :]
        before = printable(shortened(before[::-1])[::-1])
        shown = before + printable(shortened(after))
        return f"bad filter: {self.cause}\n  {shown}\n  {' ' * len(before)}^"


class MistakeError(Exception):
    """Raised where the place is not known; the compiler adds it."""


def shortened(text: str) -> str:
    return text if len(text) <= _CONTEXT + 3 else text[:_CONTEXT] + "..."


def quoted(text: str) -> str:
    return f"'{shortened(text)}'"


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:100], by_case, n=1)
    return by_case[close[0]] if close else None
