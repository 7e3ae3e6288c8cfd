"""Ask a dissector what it makes of altered bytes. Only its public contract is used."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dissectors import Candidates, Checksum, Spans, Status
from dissectors.core.grammar import Grammar
from dissectors.core.reading import Fit
from dissectors.core.spans import Ints, Mask, edges_of
from sniff.diagnose.wire import Piece

_SCAN_AT_ONCE = 1 << 19


class Verdicts(NamedTuple):
    """For each text that was tried, whether it is exactly one frame that..."""

    intact: Mask
    """is ok,"""
    checked: Mask
    """carries a checksum,"""
    shaped: Mask
    """has the size that its message should have,"""
    short: Mask
    """or ends before its message does."""


def examine(grammar: Grammar, trials: Sequence[tuple[Piece, Sequence[bytes]]]) -> list[Verdicts]:
    """Try each text in the place of its piece."""
    if not trials:
        return []
    tried = [piece._replace(data=text) for piece, texts in trials for text in texts]
    table = np.hstack([_examine(grammar, part) for part in _parts(tried)])
    cuts = np.cumsum([len(texts) for _, texts in trials])[:-1]
    return [Verdicts(*part) for part in np.split(table, cuts, axis=1)]


def _parts(pieces: list[Piece]) -> Iterator[list[Piece]]:
    part = np.cumsum([len(piece.data) for piece in pieces]) // _SCAN_AT_ONCE
    edges = [0, *(np.flatnonzero(np.diff(part)) + 1), len(pieces)]
    return (pieces[first:stop] for first, stop in itertools.pairwise(edges))


def _examine(grammar: Grammar, pieces: list[Piece]) -> Mask:
    table, framing = np.zeros((4, len(pieces)), bool), grammar.dissector.framing
    try:
        placed, found, which = scan(grammar, pieces)
        # Neighbours may share a flag, so a frame can reach one reserved byte further each way.
        flag = np.isin(placed.data, list(framing.reserved))
        early, late = placed.start[which] - found.start, found.end - placed.end[which]
        exact = ((early == 0) | (early == 1) & flag[found.start]) & (
            (late == 0) | (late == 1) & flag[found.end - 1]
        )
        exact &= found.status != Status.TRUNCATED
        found, which = found.keep(exact), which[exact]
        if len(which):
            raw = Spans(placed.data, found.start, found.end).packed()
            parts = framing.unwrap(raw, np.ones(len(raw), bool))
            known, _, fit = grammar.weigh(parts.body)
            checked = parts.check_at >= 0 if parts.check_at is not None else known & False
            sound = known & (fit >= Fit.OUT_OF_RANGE) & (found.status != Status.MALFORMED)
            intact = (found.status == Status.OK) & (checked | sound)
            for row, mask in enumerate((intact, checked, sound, known & (fit == Fit.SHORT))):
                table[row, which[mask]] = True
    except Exception:
        # The decoder has already named a plug-in that fails; here it only proves nothing.
        table[:] = False
    return table


def scan(grammar: Grammar, pieces: Sequence[Piece]) -> tuple[Spans, Candidates, Ints]:
    """The pieces in one buffer, the frames found there, and the piece in which each starts."""
    before, size, after = np.array([list(map(len, piece)) for piece in pieces]).T
    edges = edges_of(before + size + after)
    data = np.frombuffer(b"".join(b"".join(piece) for piece in pieces), np.uint8)
    found = Candidates(*map(np.asarray, grammar.dissector.framing.scan(data, grammar)))
    placed = Spans(data, edges[:-1] + before, edges[1:] - after)
    return placed, found, np.searchsorted(edges, found.start, "right") - 1


@cache
def is_blind(checksum: Checksum) -> bool:
    """Whether it ignores the order of the bytes, as sums and XOR do."""
    try:
        return len(set(checksum.compute(Spans.of([b"\x35\x81\x0e", b"\x0e\x35\x81"])))) == 1
    except Exception:
        return True


def luck(checksum: Checksum, trials: int, effects: int) -> float:
    """How likely one of so many alterations is to pass by chance.

    To a checksum that ignores order, they amount to at most `effects` different ones, and one
    byte moves it by little more than 8 bits however wide it is.
    """
    if is_blind(checksum):
        return min(trials, effects) / 2 ** min(checksum.bits, 8)
    return float(trials / 2**checksum.bits)


def binomial_tail(hits: int, tries: int, chance: float) -> float:
    """The probability of at least so many hits."""
    chance = min(chance, 1.0)
    return sum(
        math.comb(tries, k) * chance**k * (1 - chance) ** (tries - k)
        for k in range(hits, tries + 1)
    )
