"""Read the frames of one family on one link: messages, conversation, fields and findings."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dissectors import Dissector, Frames, Request, Spans, Status
from dissectors.core.frames import Piece, assemble
from dissectors.core.reading import Flagged, blame
from dissectors.core.spans import Ints, Mask, groups
from sniff.decode import plugins
from sniff.decode.catalog import Catalog
from sniff.decode.contents import read_checksums, read_fields
from sniff.decode.cuts import Cuts
from sniff.decode.opening import Opened, isolate
from sniff.decode.pairing import Conversation, Outcome, Turn
from sniff.decode.roles import Shape, Sides, shape_of


@dataclass
class Dissected:
    """What became of some rows."""

    entry: Ints
    status: Ints
    reply_to: Ints
    """0 where there is none."""
    latency_ns: Ints
    needs_reply: Mask
    fields: Mapping[str, Callable[[], pa.Array]]
    """By their full names."""
    flagged: list[Flagged]


class Family:
    def __init__(self, catalog: Catalog, protocols: list[int], warn: Callable[[str], None]) -> None:
        self._catalog = catalog
        grammars = [catalog.grammars[protocol] for protocol in protocols]
        self._prefix = grammars[0].prefix
        self._fields = {
            name.partition(".")[2]: catalog.fields[name]
            for name in catalog.field_names([self._prefix])
        }
        entries = [(p, e) for p in protocols for e in catalog.grammars[p].entries]
        self._first = {p: index for index, (p, e) in enumerate(entries) if e.index == 0}
        self._entries = np.array([catalog.first_entry[p] + e.index for p, e in entries])
        self._messages = [entry.message for _, entry in entries]
        self._needs_reply = np.array(
            [isinstance(m, Request) and m.needs_reply for m in self._messages]
        )
        self._conversation = Conversation(self._messages, [entry.code for _, entry in entries])
        self._sides = Sides()
        self.dissector = _instance([grammar.dissector for grammar in grammars], warn)

    def dissect(self, cuts: Cuts, numbers: Ints, final: bool) -> Dissected:
        raw = Spans.from_arrow(cuts.raw)
        opened = [
            (
                protocol,
                rows,
                Opened.of(self._catalog.grammars[protocol], raw[rows], cuts.status[rows]),
            )
            for protocol, rows in groups(cuts.protocol)
        ]
        shapes, shape = self._shapes(opened, cuts.size)
        message = np.array([s.best for s in shapes])[shape]
        address, broadcast = self._addresses(opened, cuts.size)
        outcome = self._converse(cuts, numbers, opened, shapes, shape, address, final)
        message[list(outcome.messages)] = list(outcome.messages.values())
        status, pieces, flagged = cuts.status.copy(), dict[str, list[Piece]](), list[Flagged]()
        checksums = dict[str, list[Piece]]()
        for protocol, rows, part in opened:
            entries = message[rows] - self._first[protocol]
            flagged += read_fields(part, rows, entries, status, pieces)
            flagged += read_checksums(part, rows, checksums)
        echoes = np.array(outcome.echoes, np.int64)
        flagged.append(Flagged(echoes, "echo", "warning", "the host's request came back"))

        reply_to, latency, request, earlier = _links(outcome, cuts, numbers)
        ok = status == Status.OK
        frames = Frames(
            raw,
            cuts.time_ns,
            ok,
            self._fields,
            self._messages,
            message,
            request,
            earlier,
            pieces,
            flagged,
        )
        self._interpret(frames, pieces, flagged)
        needs_reply = self._needs_reply[message] & ok & ~broadcast & self._conversation.has_replies
        needs_reply[echoes] = False
        fields = {f"{self._prefix}.{name}": partial(frames.__getitem__, name) for name in pieces}
        fields |= {
            name: partial(assemble, found, cuts.size, pa.uint32())
            for name, found in checksums.items()
        }
        entry = self._entries[message]
        return Dissected(entry, status, reply_to, latency, needs_reply, fields, flagged)

    def _shapes(
        self, opened: list[tuple[int, Ints, Opened]], count: int
    ) -> tuple[list[Shape], Ints]:
        shapes, shape = list[Shape](), np.zeros(count, np.int64)
        for protocol, rows, part in opened:
            for alike, fits, damaged, unprompted in part.fits():
                shape[rows[alike]] = len(shapes)
                fits = {self._first[protocol] + entry: fit for entry, fit in fits.items()}
                shapes.append(shape_of(fits, self._messages, damaged, unprompted))
        return shapes, shape

    def _addresses(self, opened: list[tuple[int, Ints, Opened]], count: int) -> tuple[Ints, Mask]:
        address, broadcast = np.zeros(count, np.int64), np.zeros(count, bool)
        for _, rows, part in opened:
            dissector = part.grammar.dissector
            if dissector.address:
                cell = part.grammar.read_header(part.parts.body).cells[dissector.address]
                address[rows] = (cell.numbers or cell).values
                broadcast[rows] = address[rows] == dissector.broadcast
        return address, broadcast

    def _converse(
        self,
        cuts: Cuts,
        numbers: Ints,
        opened: list[tuple[int, Ints, Opened]],
        shapes: list[Shape],
        shape: Ints,
        address: Ints,
        final: bool,
    ) -> Outcome:
        if not self._conversation.has_replies:
            return Outcome()
        direction = cuts.stream & 1
        sides = self._sides.learn(direction, np.array([s.vote for s in shapes])[shape])
        rows = np.flatnonzero(
            np.array([s.request is not None or bool(s.replies) for s in shapes])[shape]
        )
        bodies = [(own, part.parts.body.to_arrow) for _, own, part in opened]
        columns = (
            rows.tolist(),
            numbers[rows].tolist(),
            [shapes[index] for index in shape[rows].tolist()],
            np.array(sides)[direction[rows]].tolist(),
            cuts.time_ns[rows].tolist(),
            cuts.end_ns[rows].tolist(),
            address[rows].tolist(),
            assemble(bodies, cuts.size, pa.binary()).take(rows).to_numpy(False).tolist(),
        )
        return self._conversation.follow(list(map(Turn, *columns)), final)

    def _interpret(
        self, frames: Frames, pieces: dict[str, list[Piece]], flagged: list[Flagged]
    ) -> None:
        if type(self.dissector).interpret is Dissector.interpret:
            return
        intact = frames.ok

        def attempt(rows: Mask) -> None:
            """Show the dissector only these frames as intact, and undo all it did if it raises."""
            state, kept = _snapshot(self.dissector), len(flagged)
            before = {name: list(found) for name, found in pieces.items()}
            try:
                self.dissector.interpret(dataclasses.replace(frames, ok=rows, _columns={}))
            except Exception:
                self.dissector = state
                del flagged[kept:]
                pieces.clear()
                pieces.update(before)
                raise

        flagged.extend(list(isolate(attempt, intact)))
        for asked in self._conversation.pending:
            if asked.fields is None:
                row = asked.turn.row
                asked.fields = {n: frames[n][row].as_py() for n in pieces} if intact[row] else {}

    def describe(self) -> Mapping[str, Any]:
        try:
            return dict(self.dissector.describe())
        except Exception as error:
            return {"dissector_error": blame(error)}


def _instance(members: list[type[Dissector]], warn: Callable[[str], None]) -> Dissector:
    """The member that interprets for the family."""
    chosen = next((m for m in members if m.interpret is not Dissector.interpret), members[0])
    try:
        return chosen()
    except Exception as error:
        warn(f"{plugins.origin(chosen)} failed to start: {blame(error)}")
        return Dissector()


def _snapshot(dissector: Dissector) -> Dissector:
    try:
        return copy.deepcopy(dissector)
    except Exception:
        return dissector


def _links(
    outcome: Outcome, cuts: Cuts, numbers: Ints
) -> tuple[Ints, Ints, Ints, dict[int, Mapping[str, Any]]]:
    """For each row: its request's number, the latency, and the request's row or fields."""
    reply_to, latency = np.zeros(cuts.size, np.int64), np.zeros(cuts.size, np.int64)
    rows, requests = np.array(list(outcome.answers), np.int64), outcome.answers.values()
    reply_to[rows] = [asked.turn.no for asked in requests]
    latency[rows] = cuts.time_ns[rows] - np.array([a.turn.end_ns for a in requests], np.int64)
    request = np.where(reply_to >= numbers[0], np.searchsorted(numbers, reply_to), -1)
    late = np.flatnonzero((reply_to > 0) & (request < 0)).tolist()
    return reply_to, latency, request, {row: outcome.answers[row].fields or {} for row in late}
