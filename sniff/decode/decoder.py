"""Turn a capture's records into batches of rows in time order, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dissectors.core.spans import groups
from sniff.capture.records import Record
from sniff.decode.assembly import assemble_batch, dissect_events
from sniff.decode.batch import Batch
from sniff.decode.catalog import Catalog
from sniff.decode.chunks import WINDOW, Collator
from sniff.decode.cuts import Cuts
from sniff.decode.fallbacks import LINE
from sniff.decode.family import Dissected, Family
from sniff.decode.scanning import Scanner
from sniff.decode.stream import Limits, Stream

BATCH_ROWS = 50_000

# Rows wait while an older byte of another stream is undecided. When this many are waiting, that
# stream gives up first its whole frames and then everything.
_BACKLOG_FOR_COMPLETE = 30_000
_BACKLOG_FOR_ALL = 250_000
_BYTES_A_ROW = 64
_PAUSE_SEARCH = 32


class Decoder:
    """Feed it with `add`, and call `advance` when it is `full` or time has passed."""

    def __init__(self, catalog: Catalog, warn: Callable[[str], None], window: int = WINDOW) -> None:
        self.catalog, self._warn = catalog, warn
        self.timed = True
        self.streams: dict[int, Stream] = {}
        self._collator, self._scanner = Collator(window), Scanner(catalog, warn)
        self._waiting = Cuts.join([])
        self._families: dict[tuple[int, str], Family] = {}
        self._family_names = list(dict.fromkeys(grammar.family for grammar in catalog.grammars))
        self._family_of = np.array([self._family_names.index(g.family) for g in catalog.grammars])
        self.rows = self._origin_ns = 0

    def decode(self, records: Iterable[Record]) -> Iterator[Batch]:
        for record in records:
            for portion in self._collator.portions(record):
                self.add(portion)
                if self.full:
                    yield from self.advance()
        yield from self.finish()

    def add(self, record: Record) -> None:
        self._collator.add(record)

    @property
    def full(self) -> bool:
        return self._collator.full

    def advance(self, limits: Callable[[Stream], Limits] | None = None) -> Iterator[Batch]:
        """The rows that are decided, and those that each stream's `limits` release early."""
        self._take_arrivals()
        self._cut(limits or (lambda stream: Limits()))
        self._cut(lambda s: Limits(s.size if self._backlog(s) > _BACKLOG_FOR_COMPLETE else 0), True)
        self._cut(
            lambda s: Limits(0, 0, s.size if self._backlog(s) > _BACKLOG_FOR_ALL else 0), True
        )
        held = [stream.first_held_turn for stream in self.streams.values() if stream.held]
        ready = int(np.searchsorted(self._waiting.turn, min(held), "right")) if held else None
        yield from self._emit(self._waiting.size if ready is None else ready, limits is None, False)

    def finish(self) -> Iterator[Batch]:
        self._take_arrivals()
        self._cut(lambda stream: Limits(unfinished=stream.size))
        yield from self._emit(self._waiting.size, False, True)

    def descriptions(self) -> dict[str, dict[str, Mapping[str, Any]]]:
        """What each link's devices have said about themselves, by link and family."""
        links, found = list(self._collator.links), dict[str, dict[str, Mapping[str, Any]]]()
        for (link, name), family in self._families.items():
            if description := family.describe():
                found.setdefault(links[link], {})[name] = description
        return found

    def _take_arrivals(self) -> None:
        parts = [self._waiting]
        for number, arrivals in self._collator.take():
            if number not in self.streams:
                self.streams[number] = Stream(number, self._scanner)
            parts.append(self.streams[number].add(arrivals))
        self._waiting = Cuts.join(parts)

    def _cut(self, limits: Callable[[Stream], Limits], only_early: bool = False) -> None:
        parts = [self._waiting]
        for stream in self.streams.values():
            if stream.held and (any(early := limits(stream)) or not only_early):
                other = self.streams.get(stream.number ^ 1)
                parts.append(stream.cut(early, other.family if other else None, self.timed))
        self._waiting = Cuts.join(parts).in_order()

    def _backlog(self, stream: Stream) -> int:
        first = int(np.searchsorted(self._waiting.turn, stream.first_held_turn, "right"))
        behind = self._waiting.raw[first:]
        return int(max(len(behind), behind.nbytes // _BYTES_A_ROW))

    def _emit(self, count: int, may_hold: bool, final: bool) -> Iterator[Batch]:
        while count:
            size = min(count, BATCH_ROWS)
            if size < count or may_hold:
                size = self._at_pause(size)
            count = 0 if count <= BATCH_ROWS else count - size
            cuts, self._waiting = (self._waiting.part(s) for s in (slice(size), slice(size, None)))
            yield self._dissect(cuts, final and not count)

    def _at_pause(self, size: int) -> int:
        """End a batch at a pause, lest it part a request from a reply stamped just before it."""
        first = max(size - _PAUSE_SEARCH, 1)
        silences = np.diff(self._waiting.time_ns[first - 1 : size + 1])
        return first + int(silences.argmax()) if silences.any() else size

    def _dissect(self, cuts: Cuts, final: bool) -> Batch:
        if not self.rows:
            self._origin_ns = int(cuts.time_ns[0])
        numbers = np.arange(self.rows, self.rows + cuts.size) + 1
        self.rows += cuts.size
        parts: list[tuple[Any, Dissected]] = []
        for key, rows in groups((cuts.stream >> 1) << 8 | self._family_of[cuts.protocol]):
            own = cuts if len(rows) == cuts.size else cuts.take(rows)
            if own.protocol[0] == LINE:
                events = [self._collator.events.pop(turn) for turn in own.turn.tolist()]
                parts.append((rows, dissect_events(self.catalog, events)))
            else:
                family = self._family(key >> 8, self._family_names[key & 0xFF])
                parts.append((rows, family.dissect(own, numbers[rows], final)))
        links = list(self._collator.links)
        return assemble_batch(
            self.catalog, cuts, numbers, parts, links, self._origin_ns, self.timed
        )

    def _family(self, link: int, name: str) -> Family:
        if (link, name) not in self._families:
            members = [n for n, g in enumerate(self.catalog.grammars) if g.family == name]
            self._families[link, name] = Family(self.catalog, members, self._warn)
        return self._families[link, name]
