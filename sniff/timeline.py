"""The Python face of sniff."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import pyarrow as pa

from sniff.capture.opening import Source
from sniff.decode.catalog import Plugin
from sniff.decode.row import Row, rows_of
from sniff.errors import CaptureWarning
from sniff.export.table import FrameTables
from sniff.pipeline import Job, Pipeline

if TYPE_CHECKING:
    import pandas as pd

Path = str | os.PathLike[str]


def read(
    path: Path | Iterable[Path],
    *,
    filter: str | None = None,
    protocols: str | Iterable[str] = (),
    dissectors: Plugin | Iterable[Plugin] = (),
    input_format: str | None = None,
    swap_directions: bool = False,
    radix: str | None = None,
    date_order: str | None = None,
    user_header: str | None = None,
    usb_device: str | None = None,
) -> Timeline:
    """Open a capture, or several files as one. The options are those of `sniff decode`.

    `dissectors` takes plug-in files and `Dissector` classes. An unusable file or option raises
    `InputError`; what was lost or assumed comes as a `CaptureWarning`.
    """
    source = Source(
        paths=tuple(map(os.fspath, [path] if isinstance(path, str | os.PathLike) else path)),
        input_format=input_format,
        swap_directions=swap_directions,
        radix=radix,
        date_order=date_order,
        user_header=user_header,
        usb_device=usb_device,
    )
    names = (protocols,) if isinstance(protocols, str) else tuple(protocols)
    one = isinstance(dissectors, str | os.PathLike | type)
    return Timeline(Job(source, filter, names, (dissectors,) if one else tuple(dissectors)))  # type: ignore[arg-type]


class Timeline:
    """The rows of a capture, from `sniff.read`. Each use decodes the file anew, as a stream."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._unused: Pipeline | None = self._open()
        if not self._unused.capture.live:
            self._unused.capture.close()
            self._unused = None

    def __iter__(self) -> Iterator[Row]:
        for batch in self._pipeline().batches():
            for part in batch.parts():
                yield from rows_of(part)

    def to_arrow(self, *, summary: bool = False) -> pa.Table:
        """One table, as `sniff export` writes it to Parquet."""
        pipeline = self._pipeline()
        shaper = FrameTables(pipeline.catalog, summary=summary)
        tables = [shaper.table(batch) for batch in pipeline.batches()]
        widened = [shaper.widen(table) for table in tables]
        return pa.concat_tables(widened or [shaper.schema.empty_table()])

    def to_pandas(self, *, summary: bool = False) -> pd.DataFrame:
        """The same table, with nullable types so that integers with gaps stay integers."""
        frame: pd.DataFrame = self.to_arrow(summary=summary).to_pandas()
        return frame

    def _pipeline(self) -> Pipeline:
        # A pipe can be opened only once, so the first use takes over the trial opening.
        pipeline, self._unused = self._unused or self._open(), None
        return pipeline

    def _open(self) -> Pipeline:
        return Pipeline(self._job, notify=lambda _: None, warn=warn)


def warn(message: str) -> None:
    warnings.warn(message, CaptureWarning, stacklevel=2)
