"""What can be typed into the top line."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from sniff.decode.batch import Batch
from sniff.decode.fallbacks import FALLBACKS
from sniff.errors import InputError
from sniff.printable import printable
from sniff.tui.model.history import History
from sniff.tui.model.search import Typed
from sniff.tui.model.tasks import Progress
from sniff.tui.model.times import PLACES, row_named
from sniff.tui.widgets.entry import Offer, Question

if TYPE_CHECKING:
    from sniff.tui.screens.browser import Browser

_COMPARISON = re.compile(r"(?<![\w.])([\w.]+)\s*[=!]=\s*(\w*)$")
_MOST_VALUES = 50
_LONGEST_VALUE = 60


class _Asked(Question):
    def __init__(self, browser: Browser) -> None:
        super().__init__()
        self.browser, self.capture = browser, browser.capture


class FilterQuestion(_Asked):
    label = "Filter"
    hint = "Enter shows every row. Tab completes, ↑ recalls, Esc leaves the filter as it was"

    def __init__(self, browser: Browser) -> None:
        super().__init__(browser)
        self.history = History("filters")

    def initial(self) -> str:
        return printable(self.capture.selection.text)

    def check(self, text: str) -> str:
        from sniff.query import Filter

        Filter(text, self.capture.store.catalog)
        return "valid; Enter applies it" if text.strip() else self.hint

    def offers(self, text: str) -> list[Offer]:
        from sniff.query import complete

        store = self.capture.store
        start = len(text) - len(re.split(r"[^\w.]", text)[-1])
        wholes = dict.fromkeys([*self._values_seen(text), *complete(text, store.catalog)])
        absent = {grammar.prefix for grammar in store.catalog.grammars} - store.prefixes
        offers = [Offer(whole, whole[start:], self._about(whole[start:])) for whole in wholes]
        return sorted(offers, key=lambda offer: offer.word.partition(".")[0] in absent)

    def accept(self, text: str) -> None:
        self.capture.filter(text.strip())

    def _about(self, word: str) -> str:
        field = self.capture.store.catalog.fields.get(word)
        return field.doc if field else ""

    def _values_seen(self, text: str) -> Iterator[str]:
        """Those that the field has in the rows near the cursor, the commonest first."""
        from sniff.query import equals

        store, compared = self.capture.store, _COMPARISON.search(text)
        field = store.catalog.fields.get(compared[1]) if compared else None
        if not (compared and field and store.count) or field.name.startswith("_"):
            return
        if pa.types.is_nested(field.type):
            return
        counts = store.around(self.browser.row or 0)[field.name].drop_null().value_counts()
        for value in counts.sort("descending", by="counts").field(0)[:_MOST_VALUES].to_pylist():
            literal = equals(field.name, value, store.catalog).partition(" == ")[2]
            fits = literal.lstrip('"').lower().startswith(compared[2].lower())
            if fits and literal != compared[2] and 0 < len(literal) <= _LONGEST_VALUE:
                yield text[: compared.start(2)] + literal


class SearchQuestion(_Asked):
    label = "Search"
    hint = 'text, or hex as in 7e 03; in "quotes" it is only text'

    def check(self, text: str) -> str:
        return f"Enter finds the next row with {Typed(text)}" if text else self.hint

    def accept(self, text: str) -> None:
        if text:
            self.browser.search(Typed(text))


class PlaceQuestion(_Asked):
    label = "Go to"
    hint = PLACES

    def check(self, text: str) -> str:
        return f"Enter goes to row {self._row(text) + 1:,}" if text.strip() else self.hint

    def accept(self, text: str) -> None:
        if text.strip():
            self.browser.jump_near(self._row(text))

    def _row(self, text: str) -> int:
        return row_named(text, self.capture.store, self.capture.timed)


class DecodeQuestion(_Asked):
    label = "Decode as"
    hint = "a protocol, or several with commas. With none, Enter detects them again"

    def initial(self) -> str:
        if not self.capture.loader.repeatable:
            raise InputError("a pipe can be read only once; start again with --protocol")
        return ",".join(self.capture.loader.job.protocols)

    def check(self, text: str) -> str:
        catalog = self.capture.store.catalog
        found = [grammar.name for name in _words(text) for grammar in catalog.named(name)]
        return f"Enter looks only for {', '.join(dict.fromkeys(found))}" if found else self.hint

    def offers(self, text: str) -> list[Offer]:
        about = {}
        for grammar in self.capture.store.catalog.grammars[len(FALLBACKS) :]:
            about[grammar.family] = "all of this family"
            about[grammar.name] = (grammar.dissector.__doc__ or "").strip().partition("\n")[0]
        return _completions(text, re.split(r"[,\s]", text)[-1], about.items())

    def accept(self, text: str) -> None:
        self.browser.reread(_words(text))


class PlotQuestion(_Asked):
    label = "Plot"
    hint = "a numeric field, to plot over the rows that are shown"

    def check(self, text: str) -> str:
        if text.strip() and text.strip() not in dict(self._fields()):
            raise InputError(f"this capture has no numeric field called '{text.strip()}'")
        return self.hint

    def offers(self, text: str) -> list[Offer]:
        return _completions(text, text.lstrip(), self._fields())

    def accept(self, text: str) -> None:
        if text.strip():
            self.browser.plot_field(text.strip())

    def _fields(self) -> list[tuple[str, str]]:
        from sniff.tui.model.series import is_numeric

        store = self.capture.store
        names = ["latency_ns", "length", *store.catalog.field_names(store.prefixes)]
        fields = [store.catalog.fields[name] for name in names]
        return [(field.name, field.doc) for field in fields if is_numeric(field)]


class ExportQuestion(_Asked):
    def __init__(self, browser: Browser, marked: bool) -> None:
        super().__init__(browser)
        self._marked = marked
        self.label = f"Export {'marked' if marked else 'shown'} rows to"

    def initial(self) -> str:
        if self._marked and not len(self.capture.marked):
            raise InputError("no row is marked; m marks one")
        if not (self._marked or self.capture.selection.count):
            raise InputError("there are no rows to export")
        return ""

    def check(self, text: str) -> str:
        from sniff.export.formats import SUFFIXES

        endings = f"a file name that ends in {' '.join(SUFFIXES)}"
        if not text.strip():
            return endings
        path = _path(text)
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"give {endings}")
        if os.path.lexists(path):
            raise InputError(f"{path} exists; choose another name")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{path.parent} is no folder that you can write in")
        return f"Enter writes {SUFFIXES[path.suffix.lower()]} to {path.absolute()}"

    def offers(self, text: str) -> list[Offer]:
        from sniff.export.formats import SUFFIXES

        suffix = re.search(r"(?<=[^/.])(\.\w*)?$", text)
        return _completions(text, suffix[0], SUFFIXES.items()) if suffix else []

    def accept(self, text: str) -> None:
        if not text.strip():
            return
        from sniff.export.formats import save

        capture, path = self.capture, _path(text)
        store, selection, marked = capture.store, capture.selection, capture.marked
        inputs, timed = capture.loader.pipeline.inputs, capture.timed
        so_far = "" if self._marked else capture.so_far

        def write(progress: Progress) -> int:
            sizes = []

            def batches() -> Iterator[Batch]:
                for batch in store.pick(marked) if self._marked else selection.scan(progress):
                    sizes.append(len(batch))
                    yield batch

            save(batches(), path, store.catalog, inputs=inputs, timed=timed)
            return sum(sizes)

        def tell(count: int) -> None:
            self.browser.say(f"exported {count:,} row{'s' * (count != 1)} to {path}{so_far}")

        capture.start("exporting", write, tell)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def _path(text: str) -> Path:
    # Unlike Path's, this leaves the name of an unknown user as it is.
    return Path(os.path.expanduser(text.strip()))  # noqa: PTH111


def _completions(text: str, typed: str, words: Iterable[tuple[str, str]]) -> list[Offer]:
    head = text[: len(text) - len(typed)]
    return [
        Offer(head + word, word, about)
        for word, about in words
        if word.startswith(typed) and word != typed
    ]
