"""Find the frames in a window of one stream.

The family that spoke last looks first. Where its intact frames run back to back they are taken in
bulk, and only the bytes between such runs go to the next family. So a healthy link costs the same
however many dissectors there are, and the path search sees a run as one candidate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dissectors import Candidates, Status
from dissectors.core.reading import FAULTS, blame
from dissectors.core.spans import Floats, Ints, Mask, Octets, Spans, as_slice
from sniff.decode import path, plugins
from sniff.decode.catalog import Catalog

_PROBE = 4096
_SHORTEST_RUN = 6
_RUN_EVIDENCE = 60.0
_RUN_EVIDENCE_A_FRAME = 10.0
_EXPECTED_EVIDENCE = 1.5
"""For a damaged frame of the other direction's family, in a stream that shows none unaided."""
_STRONG = 8.0
_CUT_PENALTY = 8.0
_CUT_EVIDENCE_A_BYTE = 4.0
_REACH = 128
"""How far from real evidence a candidate with none can still be chosen."""


class Found(NamedTuple):
    start: Ints
    end: Ints
    status: Ints
    evidence: Floats
    protocol: Ints

    @classmethod
    def join(cls, parts: list[Found]) -> Found:
        parts = [part for part in parts if len(part.start)] or [_NOTHING]
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def keep(self, rows: Mask | Ints | slice) -> Found:
        rows = as_slice(rows)
        return Found._make(column[rows] for column in self)

    def in_order(self) -> Found:
        if (self.start[1:] >= self.start[:-1]).all():
            return self
        return self.keep(np.argsort(self.start, kind="stable"))


_NOTHING = Found(*Candidates.of([]), np.zeros(0, np.int64))


class Scanner:
    def __init__(self, catalog: Catalog, warn: Callable[[str], None]) -> None:
        self._catalog, self._warn = catalog, warn
        self._members = list(catalog.families.values())
        self._family_of = np.zeros(len(catalog.grammars), np.int64)
        for family, members in enumerate(self._members):
            self._family_of[members] = family
        framings = [catalog.grammars[p].dissector.framing for ps in self._members for p in ps]
        self.longest = max((framing.longest for framing in framings), default=0)
        self._complained: set[int] = set()
        self.most_candidates = 0
        """In any one scan since this was last reset."""

    def frames(
        self, data: Octets, wanted: range, lead: int | None, at_start: bool, expected: int | None
    ) -> Found:
        """The frames of a window, in order. Those outside `wanted` are only context.

        None crosses the start of that range, where rows have already been cut.
        """
        boundary = wanted.start
        pool, runs, bulk = [], [], []
        free = Spans(data, np.array([0]), np.array([len(data)]))
        for family in sorted(range(len(self._members)), key=lambda family: family != lead):
            found = self._scan(self._members[family], free)
            found = found.keep((found.start >= boundary) | (found.end <= boundary))
            if lead is None and family == expected:
                damaged = found.status == Status.BAD_CHECKSUM
                found = found._replace(evidence=found.evidence + _EXPECTED_EVIDENCE * damaged)
            run, members = _runs(found, len(data))
            if len(run.start):
                runs.append(run)
                bulk.append(members)
                free = _without(free, run)
            pool.append(_with_cuts(found, free))
            if not (
                (free.end > wanted.start) & (free.start < wanted.stop) & (free.length > 0)
            ).any():
                break
        loose = Found.join([_supported(p.keep(_inside(p, free)), runs, len(data)) for p in pool])
        nodes = Found.join([loose, *runs])
        order = np.argsort(nodes.start, kind="stable")
        start, end, _, evidence, protocol = nodes.keep(order)
        entry = path.NAMED_ENTRY if self._catalog.narrowed else path.ENTRY
        prior = path.Prior(entry, at_start, expected)
        chosen = order[
            path.best_path(start, end, self._family_of[protocol], evidence, len(data), prior)
        ]
        return Found.join([loose.keep(chosen[chosen < len(loose.start)]), *bulk]).in_order()

    def probe(self, data: Octets) -> int | None:
        """The family of a stream's latest bytes, at a glance."""
        return self.busiest(
            self.frames(data[-_PROBE:], range(_PROBE // 8, _PROBE * 7 // 8), None, False, None)
        )

    def busiest(self, frames: Found) -> int | None:
        counts = np.bincount(self._family_of[frames.protocol])
        return int(counts.argmax()) if len(counts) else None

    def _scan(self, protocols: list[int], free: Spans) -> Found:
        """Scan the free ranges as one buffer, since a call for each would cost too much."""
        if len(free) == 1:
            return Found.join([self._ask(protocol, free.data) for protocol in protocols]).in_order()
        joined = free.packed()
        found = Found.join([self._ask(protocol, joined.data) for protocol in protocols]).in_order()
        piece = np.searchsorted(joined.end, found.start, side="right")
        shift = (free.start - joined.start)[piece]
        moved = found._replace(start=found.start + shift, end=found.end + shift)
        return moved.keep(found.end <= joined.end[piece])

    def _ask(self, protocol: int, data: Octets) -> Found:
        grammar = self._catalog.grammars[protocol]
        try:
            found = _validated(grammar.dissector.framing.scan(data, grammar), len(data))
        except FAULTS as error:
            if protocol not in self._complained:
                self._complained.add(protocol)
                name = plugins.origin(grammar.dissector)
                self._warn(f"{name} failed to scan, and may miss frames: {blame(error)}")
            found = Candidates.of([])
        self.most_candidates = max(self.most_candidates, len(found.start))
        return Found(*found, np.full(len(found.start), protocol))


def _validated(found: Candidates, size: int) -> Candidates:
    if not isinstance(found, Candidates):
        raise TypeError(f"scan() returned {type(found).__name__}, not Candidates")
    start, end, status = (np.asarray(column, np.int64) for column in found[:3])
    evidence = np.asarray(found.evidence, np.float64)
    if not (start.ndim == 1 and start.shape == end.shape == status.shape == evidence.shape):
        raise ValueError("the candidates' columns differ in length")
    if not ((start >= 0) & (start < end) & (end <= size)).all():
        raise ValueError("a candidate is empty or lies outside the window")
    if not (np.isfinite(evidence) & (status >= Status.OK) & (status <= Status.TRUNCATED)).all():
        raise ValueError("a candidate has no valid status or evidence")
    return Candidates(start, end, status, np.round(evidence / path.GRAIN) * path.GRAIN)


def _marks(offsets: Ints, size: int) -> Mask:
    marks = np.zeros(size + 1, bool)
    marks[offsets] = True
    return marks


def _runs(found: Found, size: int) -> tuple[Found, Found]:
    """Runs of intact frames that nothing contests, and the frames in them.

    Only frames with an intact neighbour, or the window's edge, on both sides belong. That leaves
    the places where protocols meet and damage begins, to the path search.
    """
    good = found.keep(found.status == Status.OK)
    if len(good.start) < _SHORTEST_RUN:
        return _NOTHING, _NOTHING
    ends, starts = _marks(good.end, size), _marks(good.start, size)
    ends[0] = starts[size] = True
    good = good.keep(ends[good.start] & starts[good.end])
    reached = np.maximum.accumulate(np.append(0, good.end[:-1]))
    good = good.keep((good.start >= reached) & (good.end <= np.append(good.start[1:], size)))
    if not len(good.start):
        return good, good
    first = np.flatnonzero(np.append(True, good.start[1:] != good.end[:-1]))
    count = np.diff(first, append=len(good.start))
    evidence = np.add.reduceat(good.evidence, first)
    needed = np.maximum(_RUN_EVIDENCE, _RUN_EVIDENCE_A_FRAME * count)
    sure = (count >= _SHORTEST_RUN) & (evidence >= needed)
    runs = good.keep(first)._replace(end=good.end[first + count - 1], evidence=evidence)
    return runs.keep(sure), good.keep(np.repeat(sure, count))


def _without(free: Spans, runs: Found) -> Spans:
    start, end = np.sort(np.append(free.start, runs.end)), np.sort(np.append(free.end, runs.start))
    return Spans(free.data, start, end)


def _inside(found: Found, free: Spans) -> Mask:
    piece = np.searchsorted(free.start, found.start, side="right") - 1
    return found.end <= free.end[piece]


def _with_cuts(found: Found, free: Spans) -> Found:
    """A frame that lost bytes claims some of the next. Offer it cut where that one starts."""
    damaged = found.keep(found.status != Status.OK)
    damaged = damaged.keep(_inside(damaged._replace(end=damaged.start + 1), free))
    strong = found.start[found.evidence >= _STRONG]
    first = np.searchsorted(strong, damaged.start, side="right")
    last = np.searchsorted(strong, damaged.end) - 1
    parts = [found.keep(_inside(found, free))]
    for index, rows in ((first, first <= last), (last, first < last)):
        cut, end = damaged.keep(rows), strong[index[rows]]
        evidence = np.minimum(cut.evidence, _CUT_EVIDENCE_A_BYTE * (end - cut.start)) - _CUT_PENALTY
        parts.append(Found(cut.start, end, np.full(len(end), Status.TRUNCATED), evidence, cut[4]))
    return Found.join(parts)


def _supported(found: Found, runs: list[Found], size: int) -> Found:
    """Drop, in bulk, what the path search could never choose: most of what noise looks like."""
    if not len(found.start):
        return found
    everything = Found.join([found, *runs])
    ends, starts = _marks(everything.end, size), _marks(everything.start, size)
    ends[0] = starts[size] = True
    found = found.keep((found.evidence > path.GAP) | ends[found.start] | starts[found.end])
    solid = Found.join([found.keep(found.evidence > 0), *runs])
    edges = np.sort(np.concatenate([solid.start, solid.end, [0]]))
    near = np.searchsorted(edges, found.end + _REACH) > np.searchsorted(edges, found.start - _REACH)
    return found.keep(near)
