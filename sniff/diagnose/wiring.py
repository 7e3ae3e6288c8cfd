"""Frames on the wrong wire: echoes, and probes that are swapped."""

from __future__ import annotations

import numpy as np

from dissectors.core.spans import Ints, Mask
from sniff.decode.columns import DIRECTIONS
from sniff.diagnose.findings import Diagnosis, Tally
from sniff.diagnose.rows import NO_ROLE, REQUEST, RX, TX, Rows
from sniff.diagnose.words import counted, percent

ECHO_DELAY_NS = 50_000_000
"""A copy that comes later is a retry. USB adapters hold bytes back for up to 16 ms."""

_ECHO_REACH = 64
_FEWEST = 3
_ECHOED_SHARE = 0.4
_SWAPPED_SHARE = 0.9

_LOCAL_ECHO = (
    "An RS-485 adapter may hear itself: turn off its echo, or discard the copy in the host. "
    "Otherwise look for a short between the wires, or a tty with echo on (stty -echo)."
)


class _Signs:
    """Rows that show something: how many in all, and those that the filter lets through."""

    def __init__(self) -> None:
        self.total, self.shown = 0, Tally()

    def add(self, rows: Rows, mask: Mask) -> None:
        self.total += int(mask.sum())
        self.shown += Tally.of(rows.no[mask & rows.selected])


class Wiring:
    """It judges by every row of a link, and counts those that are selected."""

    def __init__(self) -> None:
        self._recent: Rows | None = None
        self._frames = np.zeros((2, 2), np.int64)
        """By the wire that they belong on, then by the wire that they are on."""
        self._certain = 0
        self._returned = {TX: _Signs(), RX: _Signs()}
        """By the wire of the original."""
        self._twins, self._misplaced = _Signs(), _Signs()

    def add(self, rows: Rows) -> Ints:
        """Returns the numbers of requests that repeat the frame before them on the same wire."""
        rows = rows.keep(rows.intact & (rows.role != NO_ROLE))
        home = np.where(rows.role == REQUEST, TX, RX)
        self._frames += np.bincount(2 * home + rows.direction, minlength=4).reshape(2, 2)
        returned, twin = rows.echo, np.zeros(len(rows), bool)
        if (home != rows.direction).any():
            copies, twin = (mask[-len(rows) :] for mask in _copies(rows.after(self._recent)))
            returned = returned | copies & (home != rows.direction)
            self._certain += int(rows.echo.sum())
            self._twins.add(rows, twin)
            self._misplaced.add(rows, (home != rows.direction) & ~returned)
        for wire, signs in self._returned.items():
            signs.add(rows, returned & (home == wire))
        self._recent = rows.last(_ECHO_REACH).after(self._recent).last(_ECHO_REACH)
        return np.asarray(rows.no[twin])

    @property
    def echo_on_one_wire(self) -> bool:
        originals = int(self._frames[TX].sum()) - self._twins.total
        one_wire = not self._frames.sum(axis=0).all()
        return one_wire and self._twins.total >= max(_FEWEST, _ECHOED_SHARE * originals)

    def findings(self, where: str) -> list[Diagnosis]:
        return [*self._echoes(where), *self._swap(where)]

    def _echoes(self, where: str) -> list[Diagnosis]:
        found = []
        for wire, signs in self._returned.items():
            originals = int(self._frames[wire].sum()) - signs.total
            # Two peers may well send the same heartbeat now and then.
            often = signs.total >= max(_FEWEST, _ECHOED_SHARE * originals)
            if often or (wire == TX and self._certain):
                noun = "request" if wire == TX else "device frame"
                found.append(
                    _echo(
                        signs.shown,
                        f"{counted(signs.shown.count, noun)}{where} came back verbatim",
                        f"{percent(min(signs.total, originals), originals)} of the {noun}s "
                        f"reappear on the other wire, which the protocol does not call for.",
                        _LOCAL_ECHO
                        if wire == TX
                        else "The host's port echoes: open it in raw mode (stty raw -echo).",
                    )
                )
        if self.echo_on_one_wire:
            twins = self._twins.shown
            message = f"{counted(twins.count, 'request')}{where} came twice in a row"
            evidence = "Each copy is verbatim, and follows at once, unlike a retry."
            found.append(_echo(twins, message, evidence, _LOCAL_ECHO))
        return found

    def _swap(self, where: str) -> list[Diagnosis]:
        (requests_right, requests_wrong), (others_wrong, others_right) = self._frames.tolist()
        others_wrong -= self._returned[RX].total
        total = int(self._frames.sum()) - sum(signs.total for signs in self._returned.values())
        # A single wire is all rx, so only the device's frames on tx can tell.
        if (
            others_wrong < max(_FEWEST, _SWAPPED_SHARE * (others_wrong + others_right))
            or self._misplaced.total < _SWAPPED_SHARE * total
            or requests_right > max(requests_wrong, self._returned[TX].total)
        ):
            return []
        evidence = f"{DIRECTIONS[TX]} carries {counted(others_wrong, 'frame')} of the device's"
        evidence += f", and rx {counted(requests_wrong, 'request')}." if requests_wrong else "."
        shown = self._misplaced.shown
        return [
            Diagnosis(
                "swapped_directions",
                "warning",
                shown.count,
                shown.rows,
                f"tx and rx{where} are the wrong way round",
                evidence,
                "Swap the probes, or --tx and --rx. Read this capture with --swap-directions.",
            )
        ]


def _echo(tally: Tally, message: str, evidence: str, advice: str) -> Diagnosis:
    return Diagnosis("echo", "warning", tally.count, tally.rows, message, evidence, advice)


def _copies(rows: Rows) -> tuple[Mask, Mask]:
    """Which frames repeat a recent one from the other wire, and which requests their neighbour."""
    content = rows.raw.dictionary_encode().indices.to_numpy()
    order = np.argsort(content, kind="stable")
    earlier, later = order[:-1], order[1:]
    repeats = (content[earlier] == content[later]) & (later - earlier <= _ECHO_REACH)
    repeats &= rows.time[later] - rows.end[earlier] <= ECHO_DELAY_NS
    crossed = rows.direction[earlier] != rows.direction[later]
    returned, again = np.zeros((2, len(rows)), bool)
    returned[later] = repeats & crossed & (rows.role[earlier] == rows.role[later])
    again[later] = repeats & ~crossed & (later == earlier + 1)
    # With a reply that repeats its request by design, the same bytes come three times. A host
    # that polls a dead device sends longer runs.
    run = np.cumsum(~again)
    return returned, again & (rows.role == REQUEST) & (np.bincount(run)[run] <= 3)
