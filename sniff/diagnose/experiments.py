"""Undo each fault on a wire's sample of incidents, and note which of them become frames."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dissectors import Checksum, Status
from dissectors.core.grammar import Grammar
from dissectors.core.spans import Floats, Mask
from sniff.diagnose.bench import Verdicts, binomial_tail, examine, luck
from sniff.diagnose.census import Census
from sniff.diagnose.faults import FLIPPED, Fault
from sniff.diagnose.wire import Incident, Piece

BUDGET = 12_000_000
"""The most altered bytes that one fault gets on one protocol."""
BLIND_BUDGET = 150_000
"""The same for bytes that the protocol did not claim, and for protocols with no checksum."""


@dataclass(frozen=True)
class Mend:
    """How one incident became a frame."""

    checksum: Checksum | None
    """The one that then passed; None where the frame only became well formed."""
    piece: Piece
    repairs: tuple[int, ...]
    """Which of the fault's repairs did it."""


@dataclass
class Outcome:
    """One hypothesis on every incident."""

    chance: Floats
    """How likely each was to be mended with no truth in the hypothesis; 0 if not tried."""
    mends: dict[int, Mend] = field(default_factory=dict)

    def mended(self, proven: bool = False) -> Mask:
        mask = np.zeros(len(self.chance), bool)
        mask[[i for i, mend in self.mends.items() if mend.checksum or not proven]] = True
        return mask


class Experiments:
    def __init__(
        self, incidents: Sequence[Incident], grammars: dict[int, Grammar], census: Census
    ) -> None:
        """`grammars` are the protocols that the wire may speak, by number."""
        self.incidents, self.grammars, self._census = incidents, grammars, census
        copies = Counter[bytes]()
        self.repeat = np.zeros(len(incidents), np.int64)
        """How many earlier incidents have the very same bytes."""
        for index, incident in enumerate(incidents):
            self.repeat[index] = copies[incident.data]
            copies[incident.data] += 1
        self.sound, self.shaped, self.short = self._as_they_are()
        """Their framing is intact; they have the right size; they end too soon."""

    def _as_they_are(self) -> Mask:
        table = np.zeros((3, len(self.incidents)), bool)
        for number, grammar in self.grammars.items():
            own = [i for i, incident in enumerate(self.incidents) if incident.protocol == number]
            pieces = [self.incidents[index].pieces[0] for index in own]
            for index, found in zip(
                own, examine(grammar, [(piece, [piece.data]) for piece in pieces]), strict=True
            ):
                table[:, index] = np.hstack(
                    [found.intact & found.checked, found.shaped, found.short]
                )
        table[2] |= np.array([i.status == Status.TRUNCATED for i in self.incidents], bool)
        table[2] &= ~table[0]
        return table

    @cached_property
    def one_byte_short(self) -> Mask:
        """One more byte somewhere would give these the size and shape of a frame."""
        result = np.zeros(len(self.incidents), bool)
        for number, grammar in self.grammars.items():
            places = self._affordable(number, ~self.sound & ~self.shaped, 0, 1)
            trials = [(piece, _doubled(piece.data)) for _, piece in places]
            for (index, _), found in zip(places, examine(grammar, trials), strict=True):
                result[index] |= found.shaped.any()
        return result

    def run(self, fault: Fault, among: Mask) -> Outcome:
        """Try each incident's likeliest extent first, and others only if that fails."""
        outcome = Outcome(np.zeros(len(self.incidents)))
        for attempt in range(max((len(_extents(i)) for i in self.incidents), default=0)):
            for number, grammar in self.grammars.items():
                waiting = among & ~self.sound & ~outcome.mended(proven=True)
                places = self._affordable(number, waiting, attempt, fault.growth)
                for index, piece, verdicts in self._trials(fault, grammar, places):
                    self._note(outcome, index, piece, verdicts, fault, grammar)
        return outcome

    def _trials(
        self, fault: Fault, grammar: Grammar, places: list[tuple[int, Piece]]
    ) -> Iterator[tuple[int, Piece, Verdicts]]:
        framing = grammar.dissector.framing
        if framing.checksum is None and fault is not FLIPPED and fault.growth:
            return
        held, size = dict[Piece, list[bytes]](), 0
        results: dict[Piece, Verdicts] = {}
        distinct = list(dict.fromkeys(piece for _, piece in places))
        for piece in distinct:
            if texts := fault.undo(piece.data, framing):
                held[piece], size = texts, size + len(texts) * len(piece.data)
            if size > BLIND_BUDGET * 4 or piece is distinct[-1]:
                results |= zip(held, examine(grammar, list(held.items())), strict=True)
                held, size = {}, 0
        yield from ((index, piece, results[piece]) for index, piece in places if piece in results)

    def _note(
        self,
        outcome: Outcome,
        index: int,
        piece: Piece,
        verdicts: Verdicts,
        fault: Fault,
        grammar: Grammar,
    ) -> None:
        framing = grammar.dissector.framing
        if framing.checksum is not None:
            if not outcome.chance[index]:
                outcome.chance[index] = fault.coincidence(piece.data, self._census, framing)
            outcome.chance[index] += luck(framing.checksum, len(verdicts.intact), fault.effects)
        if (proven := verdicts.intact & verdicts.checked).any():
            outcome.mends[index] = Mend(framing.checksum, piece, tuple(np.flatnonzero(proven)))
        elif verdicts.intact.any():
            outcome.mends.setdefault(index, Mend(None, piece, ()))

    def _affordable(
        self, number: int, among: Mask, attempt: int, growth: int
    ) -> list[tuple[int, Piece]]:
        """The pieces that could be frames of this protocol, as far as the budgets go."""
        framing, places = self.grammars[number].dissector.framing, []
        left = {True: BUDGET >> 2 * bool(attempt), False: BLIND_BUDGET}
        for index in np.flatnonzero(among).tolist():
            incident, extents = self.incidents[index], _extents(self.incidents[index])
            if (
                attempt < len(extents)
                and (size := len(extents[attempt].data)) <= 2 * framing.longest
            ):
                likely = incident.protocol == number and framing.checksum is not None
                if (cost := size * max(growth * size, _FEW_REPAIRS)) <= left[likely]:
                    left[likely] -= cost
                    places.append((index, extents[attempt]))
        return places

    def doubt(self, outcome: Outcome, among: Mask, most_alike: int = 2) -> float:
        """How likely chance is to mend as many. Identical incidents are hardly more evidence."""
        counted = among & (outcome.chance > 0) & (self.repeat < most_alike)
        hits = int((counted & outcome.mended(proven=True)).sum())
        if not hits:
            return 1.0
        chance = np.minimum(outcome.chance[counted], 1)
        return binomial_tail(hits, len(chance), float(chance.mean()))


_FEW_REPAIRS = 4


def _extents(incident: Incident) -> tuple[Piece, ...]:
    return (*incident.pieces, incident.sequel) if incident.sequel else incident.pieces


def _doubled(data: bytes) -> list[bytes]:
    """With each byte twice, which keeps to the frame's alphabet whatever that is."""
    return [data[: at + 1] + data[at:] for at in range(len(data))]
