"""What there is to plot."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sniff.decode.batch import Batch
from sniff.tui.model.open_capture import OpenCapture
from sniff.tui.model.series import Series, X, field_pieces, gather, signal_pieces
from sniff.tui.model.tasks import Progress


class Subject(NamedTuple):
    title: str
    gather: Callable[[Progress], list[Series]]
    axis: str
    """The unit of the horizontal axis; none if it counts rows or samples."""


def field_over_time(capture: OpenCapture, name: str) -> Subject:
    selection, timed, field = capture.selection, capture.timed, capture.store.catalog.fields[name]

    def work(progress: Progress) -> list[Series]:
        return gather(field_pieces(selection.scan(progress), field, timed))

    return Subject(_title(capture), work, "s" * timed)


def signals_over_time(capture: OpenCapture) -> Subject:
    selection, store = capture.selection, capture.store
    origin_ns = store.origin_ns if capture.timed else None

    def work(progress: Progress) -> list[Series]:
        return gather(signal_pieces(selection.scan(progress), origin_ns, len(store.links) > 1))

    return Subject(_title(capture), work, "s" * capture.timed)


def samples_of(row: Batch) -> Subject | None:
    """None unless the row holds several samples of a signal."""
    series = gather(signal_pieces([row], int(row.numbers("time_ns")[0]), False))
    if all(len(one.points) < 2 for one in series):
        return None
    paced = any(np.ptp(one.points[:, X]) for one in series)
    for one in series:
        x = one.points[:, X]
        one.points[:, X] = (x - x[0]) * 1000 if paced else np.arange(len(x))
    return Subject(f"Samples of row {row['no'][0]}", lambda _: series, "ms" * paced)


def has_samples(row: Batch) -> bool:
    return any(len(points) for _, _, points in signal_pieces([row], None, False))


def _title(capture: OpenCapture) -> str:
    return "Plot of the rows shown" if capture.selection.text else "Plot"
