"""One pass over a capture: read, decode, filter. Every face of sniff starts here."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sniff.capture.opening import Capture, Source
from sniff.capture.records import Record
from sniff.decode.batch import Batch
from sniff.decode.catalog import Catalog, Plugin
from sniff.decode.decoder import Decoder
from sniff.decode.live import decode_live


@dataclass(frozen=True)
class Job:
    """What to read and how. It can be pickled, and run more than once if the source is a file."""

    source: Source
    filter: str | None = None
    protocols: tuple[str, ...] = ()
    dissectors: tuple[Plugin, ...] = ()


class Pipeline:
    """Raises InputError at once for a job that cannot run."""

    def __init__(
        self,
        job: Job,
        *,
        notify: Callable[[str], None],
        warn: Callable[[str], None],
        follow: bool = False,
    ) -> None:
        self.job, self.warn = job, warn
        self.catalog = Catalog(warn, job.dissectors, job.protocols)
        self._select: Callable[[Batch], Batch] = lambda batch: batch
        if job.filter and job.filter.strip():
            # The parser takes a while to load, and most runs have no filter.
            from sniff.query import Filter

            self._select = Filter(job.filter, self.catalog).select
        self.capture = Capture(job.source, notify=notify, warn=warn, follow=follow)
        self.decoder = Decoder(self.catalog, warn)
        self.on_progress: Callable[[float | None], None] = lambda fraction: None

    def unfiltered(self) -> Iterator[Batch]:
        if self.capture.live:
            batches = decode_live(self.decoder, self._records(), self.capture.close)
        else:
            batches = self.decoder.decode(self._records())
        for batch in batches:
            self.on_progress(self.capture.progress())
            yield batch

    def select(self, batch: Batch) -> Batch:
        """The rows that pass the filter."""
        return self._select(batch)

    def batches(self) -> Iterator[Batch]:
        """The rows that pass the filter. No batch is empty."""
        return filter(len, map(self._select, self.unfiltered()))

    def _records(self) -> Iterator[Record]:
        records = self.capture.records()
        for first in records:
            self.decoder.timed = self.capture.timed
            yield first
            yield from records
