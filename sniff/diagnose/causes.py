"""Decide which faults explain a wire's damage: those that beat chance, the widest first."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dissectors.core.grammar import Grammar
from dissectors.core.spans import Mask
from sniff.diagnose import checksums, signs
from sniff.diagnose.bench import binomial_tail
from sniff.diagnose.experiments import Experiments, Outcome
from sniff.diagnose.faults import FAULTS, FLIPPED, STRIPPED, Fault, Lost, Mark
from sniff.diagnose.wire import Wire

DOUBT = 0.005
"""A cause is named when chance would do as well less often than this."""
DOUBT_AGAINST_CENSUS = 1e-6
"""For a fault that cannot have held throughout, since the wire has bytes that it would remove."""

_FAIR_SHARE = 0.1
_MOST = 0.5
_SHORT_SHARE = 0.3
_FEWEST_BESIDE_ANOTHER = 3
# With no checksum, a flip turns about every second garbled frame into a well-formed one.
_SHAPE_CHANCE = 0.6


@dataclass
class Cause:
    """A fault or a checksum variant, and the incidents of one wire that it accounts for."""

    what: Fault | checksums.Variant
    outcome: Outcome
    claimed: Mask
    mark: str = ""
    """What the census adds."""


class Inquiry:
    """The experiments on one wire, and the causes that follow from them."""

    def __init__(self, wire: Wire, grammars: dict[int, Grammar], established: bool) -> None:
        """`established` says that the link is known to speak these protocols."""
        self.wire, self._grammars, self._established = wire, grammars, established
        self.incidents = list({i.no: i for i in wire.sample + wire.selected_sample}.values())
        self.experiments = Experiments(self.incidents, grammars, wire.census)
        self._judged = np.arange(len(self.incidents)) < len(wire.sample)
        self.unexplained = np.ones(len(self.incidents), bool)
        self.causes: list[Cause] = []
        self._outcomes: dict[Fault, Outcome] = {}

    def find_faults(self) -> None:
        """Name what this wire proves by itself, short of plain loss."""
        if mark := signs.seven_bits(self.wire, self._grammars, self._established):
            plain = np.array([incident.data.isascii() for incident in self.incidents], bool)
            self._claim(STRIPPED, self._outcome(STRIPPED), plain, mark)
        while self._open.any() and (best := self._best()):
            mark = best[0].mark(self.wire.census)[1] if isinstance(best[0], Fault) else ""
            self._claim(*best, best[1].mended(), mark)

    def finish(self, known: Collection[Fault]) -> None:
        """Account for the rest, given what the link's other wire has shown."""
        for fault in FAULTS:
            named = any(cause.what is fault for cause in self.causes)
            if fault in known and not named and self._mark(fault) != Mark.AGAINST:
                self._claim(fault, self._outcome(fault), self._outcome(fault).mended(proven=True))
        for cause in self.causes:
            if isinstance(cause.what, Fault) and self._mark(cause.what) != Mark.AGAINST:
                cause.claimed |= self._beyond_repair(cause.what)
                self.unexplained &= ~cause.claimed
        if self._established and self.unexplained.any():
            self._find_loss()

    @property
    def _open(self) -> Mask:
        return self.unexplained & self._judged

    def _mark(self, fault: Fault) -> Mark:
        return fault.mark(self.wire.census)[0]

    def _outcome(self, fault: Fault) -> Outcome:
        if fault not in self._outcomes:
            self._outcomes[fault] = self.experiments.run(fault, self.unexplained)
        return self._outcomes[fault]

    @cached_property
    def _variants(self) -> list[checksums.Variant]:
        return list(checksums.variants(self.experiments))

    def _claim(
        self, what: Fault | checksums.Variant, outcome: Outcome, mask: Mask, mark: str = ""
    ) -> None:
        if (claimed := mask & self.unexplained).any():
            self.causes.append(Cause(what, outcome, claimed, mark))
            self.unexplained &= ~claimed

    def _best(self) -> tuple[Fault | checksums.Variant, Outcome] | None:
        """Of the hypotheses that hold on what is left, the one that mends most."""
        held = [v for v in self._variants if self._variant_holds(v)]
        options: list[tuple[Fault | checksums.Variant, Outcome]] = [
            (v, v.outcome) for v in held if not v.fitted
        ]
        for fault in FAULTS:
            # What mends everything cannot be beaten, and the later experiments are the dear ones.
            if any(outcome.mended()[self._open].all() for _, outcome in options):
                break
            if self._fault_holds(fault):
                options.append((fault, self._outcome(fault)))
        # The same damage in the same place shifts a checksum by a constant too.
        options = options or [(v, v.outcome) for v in held]
        return max(options, key=lambda o: (o[1].mended(True) & self._open).sum(), default=None)

    def _share(self, mask: Mask, tried: Mask | bool = True) -> float:
        return float((mask & self._open).sum() / max((self._open & (mask | tried)).sum(), 1))

    def _variant_holds(self, variant: checksums.Variant) -> bool:
        outcome, wire = variant.outcome, self.wire
        if variant.fitted and wire.census.damaged.sum() < signs.checked_bytes(wire, self._grammars):
            return False
        doubt = self.experiments.doubt(outcome, self._open, most_alike=1) * variant.rivals
        return doubt < self._allowed(DOUBT) and self._share(outcome.mended()) >= _MOST

    def _fault_holds(self, fault: Fault) -> bool:
        outcome, mark = self._outcome(fault), self._mark(fault)
        mended = outcome.mended() & self._open
        # Noise does not strike the same bit of the same frame again and again.
        doubt = self.experiments.doubt(outcome, self._open, 1 if fault is FLIPPED else 2)
        fair = self._share(outcome.mended(proven=True), outcome.chance > 0) >= _FAIR_SHARE
        if mark == Mark.AGAINST:
            return fair and doubt < DOUBT_AGAINST_CENSUS
        if mark == Mark.FOR and mended.sum() > 1 and self._share(mended) >= _MOST:
            return True
        if fault is FLIPPED and self._established:
            distinct = self._open & (self.experiments.repeat == 0)
            hits = int((mended & distinct).sum())
            if binomial_tail(hits, int(distinct.sum()), _SHAPE_CHANCE) < DOUBT:
                return True
        return fair and doubt < self._allowed(DOUBT)

    def _allowed(self, doubt: float) -> float:
        """Less where every protocol was tried, or where the main cause's debris is being sifted."""
        return doubt if self._established and not self.causes else doubt / 10

    def _beyond_repair(self, fault: Fault) -> Mask:
        """Incidents that a proven fault accounts for, though it struck too often to be undone."""
        experiments, outcome = self.experiments, self._outcome(fault)
        mask = np.array(
            [fault.touches((i.sequel or i.pieces[-1]).data + i.data) for i in self.incidents]
        )
        if fault.shortens:
            mask &= ~experiments.shaped & ~(experiments.one_byte_short & (outcome.chance > 0))
        return np.asarray(mask & self.unexplained & ~experiments.sound)

    def _find_loss(self) -> None:
        experiments, fault = self.experiments, Lost(self.wire.census)
        short = experiments.short | experiments.one_byte_short
        outcome = experiments.run(fault, self.unexplained & ~short)
        if experiments.doubt(outcome, self._open) < DOUBT or self._share(short) >= _SHORT_SHARE:
            short = short | outcome.mended(proven=True)
        count = int((short & self._open).sum())
        fewest = max(_FEWEST_BESIDE_ANOTHER, _FAIR_SHARE * len(self.wire.sample))
        if self._share(short) >= _SHORT_SHARE and (not self.causes or count >= fewest):
            self._claim(fault, outcome, short)
