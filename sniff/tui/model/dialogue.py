"""A stretch of what was said on one link."""

from typing import NamedTuple

import pyarrow.compute as pc

from sniff.tui.model.store import Store
from sniff.tui.model.tasks import Progress

ROWS_EACH_WAY = 400
BYTES_EACH_WAY = 32 << 10


class Turn(NamedTuple):
    no: int
    direction: str
    raw: bytes
    status: str
    summary: str
    """Only for a line event, which has no bytes."""


def dialogue_around(store: Store, link: str, row: int, progress: Progress) -> list[Turn]:
    before = _side(store, link, 0, row, True, progress)
    return [*before[::-1], *_side(store, link, row, store.count, False, progress)]


def _side(
    store: Store, link: str, start: int, stop: int, backwards: bool, progress: Progress
) -> list[Turn]:
    turns: list[Turn] = []
    size = 0
    for _, batch in progress.scan(store, start, stop, backwards):
        own = batch.filter(pc.equal(batch["link"], link))
        places = range(len(own))[:: -1 if backwards else 1][: ROWS_EACH_WAY - len(turns)]
        if not places:
            continue
        own = own.take(list(places))
        events = own.filter(pc.equal(own["length"], 0))
        told = dict(zip(events["no"].to_pylist(), events["summary"].to_pylist(), strict=True))
        for no, *rest in zip(*(own[name].to_pylist() for name in Turn._fields[:-1]), strict=True):
            turns.append(Turn._make((no, *rest, told.get(no, ""))))
            size += len(turns[-1].raw)
            # Two rows at least, so that there is always a next one to move to.
            if len(turns) == ROWS_EACH_WAY or (size > BYTES_EACH_WAY and len(turns) > 1):
                return turns
    return turns
