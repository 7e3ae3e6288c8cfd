"""Decide which frames are requests and which replies, and which reply answers which request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dissectors import Message, Reply, Request
from sniff.decode.roles import Shape, Side, is_unlike

SKEW_NS = 20_000_000
"""How far two adapters' stamps can put a reply before its request."""
LONGEST_WAIT_NS = 60 * 10**9
PATIENCE_NS = 2 * 10**9
"""After this, a frame that could be either is a new request rather than a late reply."""
MOST_PENDING = 64


class Turn(NamedTuple):
    """A frame, as far as the conversation is concerned."""

    row: int
    no: int
    shape: Shape
    side: int
    start_ns: int
    end_ns: int
    address: int
    body: bytes


@dataclass(slots=True)
class Asked:
    turn: Turn
    message: int
    queued: bool = False
    """It was sent before an earlier request's reply, so the host does not wait for each."""
    echoed: bool = False
    fields: Mapping[str, Any] | None = None
    """Set once its own frames are gone, for a reply that comes later."""


@dataclass
class Outcome:
    messages: dict[int, int] = field(default_factory=dict)
    """The rows whose message is not their shape's best."""
    answers: dict[int, Asked] = field(default_factory=dict)
    echoes: list[int] = field(default_factory=list)


class Conversation:
    def __init__(self, messages: Sequence[Message], codes: Sequence[object]) -> None:
        self._messages = messages
        self._answers = [_requests_answered(index, messages, codes) for index in range(len(codes))]
        self._answerable = frozenset().union(*self._answers)
        self.pending: list[Asked] = []

    @property
    def has_replies(self) -> bool:
        return bool(self._answerable)

    def follow(self, turns: Sequence[Turn], final: bool) -> Outcome:
        outcome, orphans, asked_at = Outcome(), [], {}
        for index, turn in enumerate(turns):
            shape, side = turn.shape, turn.side
            if side and shape.request is not None and self._is_echo(turn):
                outcome.echoes.append(turn.row)
                message = shape.request
            elif shape.replies and (side or shape.request is None):
                message = self._answer(turns, index, outcome)
                if message != shape.request and turn.row not in outcome.answers:
                    orphans.append(index)
            else:
                message = shape.best if shape.request is None else shape.request
            if message != shape.best:
                outcome.messages[turn.row] = message
            if message in self._answerable and self._expects_reply(turn, outcome):
                asked_at[index] = Asked(turn, message)
                self.pending.append(asked_at[index])
                del self.pending[:-MOST_PENDING]
        if orphans:
            self._repair_skew(turns, orphans, asked_at, outcome, final)
        return outcome

    def _expects_reply(self, turn: Turn, outcome: Outcome) -> bool:
        return turn.side != Side.ECHOING and outcome.echoes[-1:] != [turn.row]

    def _is_echo(self, turn: Turn) -> bool:
        if turn.side == Side.BOTH or (turn.side == Side.DEVICE and turn.shape.replies):
            return False
        for asked in reversed(self.pending):
            if asked.turn.body == turn.body and asked.turn.side == Side.HOST and not asked.echoed:
                asked.echoed = True
                return True
        return False

    def _reply_for(self, turn: Turn, asked: Asked) -> int | None:
        if turn.address == asked.turn.address:
            for reply in turn.shape.replies:
                if asked.message in self._answers[reply]:
                    return reply
        return None

    def _answer(self, turns: Sequence[Turn], index: int, outcome: Outcome) -> int:
        """Pair a possible reply if a request awaits it, and say which message it is."""
        turn, pending = turns[index], self.pending
        doubtful = turn.side == Side.BOTH and turn.shape.request is not None
        wait = PATIENCE_NS if doubtful else LONGEST_WAIT_NS
        options = [
            (asked, reply)
            for asked in pending
            if (reply := self._reply_for(turn, asked)) is not None
            and turn.start_ns - asked.turn.end_ns <= wait
            and (not doubtful or self._is_credible(turn, asked, reply))
        ]
        if not options:
            return turn.shape.best if doubtful else turn.shape.replies[0]
        asked, reply = options[0] if len(options) == 1 else self._choose(options, turns, index)
        outcome.answers[turn.row] = asked
        if len(pending) == 1:
            pending.clear()
            return reply
        # A device answers in order, so what it skipped will get no reply.
        place = next(n for n, other in enumerate(pending) if other is asked)
        for later in pending[place + 1 :]:
            later.queued = True
        pending[: place + 1] = [a for a in pending[:place] if a.turn.address != turn.address]
        return reply

    def _is_credible(self, turn: Turn, asked: Asked, reply: int) -> bool:
        """Whether a frame that could as well be a request answers this one."""
        if asked is not self.pending[-1] and not asked.queued:
            return False
        message = self._messages[reply]
        if turn.body == asked.turn.body:
            return not is_unlike(message)
        return not (isinstance(message, Reply) and message.echo)

    def _choose(
        self, options: list[tuple[Asked, int]], turns: Sequence[Turn], index: int
    ) -> tuple[Asked, int]:
        """Of several fitting requests, the oldest that the host is still waiting for."""
        turn = turns[index]
        options = [o for o in options if o[0].turn.body == turn.body] or options
        options = [o for o in options if _needs_reply(self._messages[o[0].message])] or options
        replies = 0
        for later in turns[index : index + len(options)]:
            if not later.shape.replies or (later.side == Side.HOST and later.shape.vote >= 0):
                break
            replies += later.side == Side.DEVICE or later.shape.vote < 0
        place = len(options) - max(replies, 1)
        wait = turn.start_ns - options[-1][0].turn.end_ns
        while place:
            earlier, later_asked = options[place - 1][0], options[place][0]
            if not earlier.queued and later_asked.turn.start_ns - earlier.turn.end_ns >= wait / 4:
                break
            place -= 1
        return options[place]

    def _repair_skew(
        self,
        turns: Sequence[Turn],
        orphans: list[int],
        asked_at: dict[int, Asked],
        outcome: Outcome,
        final: bool,
    ) -> None:
        """Pair replies that are stamped just before a request that is otherwise unanswered.

        If the skew is steady, each reply has taken the request before its own; shift them all.
        """
        place = {turn.row: index for index, turn in enumerate(turns)}
        reply_at = {asked.turn.no: place[row] for row, asked in outcome.answers.items()}
        for index in orphans:
            chain: list[tuple[Turn, Asked, int]] = []
            while (step := self._request_just_after(turns, index, asked_at)) is not None:
                turn, asked, _ = step
                wait = turn.start_ns - chain[-1][1].turn.end_ns if chain else None
                if wait is not None and wait < max(
                    10 * (asked.turn.end_ns - turn.start_ns), SKEW_NS
                ):
                    break
                chain.append(step)
                if asked.turn.no in reply_at:
                    index = reply_at[asked.turn.no]
                    if index > place[turn.row]:
                        continue
                    break
                if final or len(chain) == 1 or asked.turn is not turns[-1]:
                    for turn, request, reply in chain:
                        outcome.answers[turn.row], outcome.messages[turn.row] = request, reply
                        reply_at[request.turn.no] = place[turn.row]
                    self.pending = [other for other in self.pending if other is not asked]
                break

    def _request_just_after(
        self, turns: Sequence[Turn], index: int, asked_at: dict[int, Asked]
    ) -> tuple[Turn, Asked, int] | None:
        turn, asked = turns[index], asked_at.get(index + 1)
        if asked is None or turn.side == Side.BOTH or asked.turn.start_ns - turn.start_ns > SKEW_NS:
            return None
        reply = self._reply_for(turn, asked)
        return None if reply is None else (turn, asked, reply)


def _needs_reply(message: Message) -> bool:
    return isinstance(message, Request) and message.needs_reply


def _requests_answered(
    index: int, messages: Sequence[Message], codes: Sequence[object]
) -> frozenset[int]:
    reply = messages[index]
    if not isinstance(reply, Reply):
        return frozenset()
    requests = [n for n, message in enumerate(messages) if isinstance(message, Request)]
    if targets := reply.to if isinstance(reply.to, tuple) else (reply.to,):
        return frozenset(n for n in requests if {"*", messages[n].name, codes[n]} & set(targets))
    named = frozenset(n for n in requests if messages[n].name == reply.name)
    return named or frozenset(n for n in requests if codes[n] == codes[index])
