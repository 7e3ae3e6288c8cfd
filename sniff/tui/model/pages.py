"""Rows kept compressed, from which a reader unpacks only the columns that it asks for."""

import tempfile
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import IO, NamedTuple

import pyarrow as pa

from sniff.decode.batch import Batch
from sniff.decode.catalog import Catalog
from sniff.errors import SniffError

MOST_IN_MEMORY = 64 << 20

_PACKING = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


class Page(NamedTuple):
    first: int
    """The index of its first row in the capture."""
    open: Callable[[], Batch]


class Shelf:
    """Holds pages in memory, and those of a large capture in a temporary file with no name."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._room = MOST_IN_MEMORY
        self._file: IO[bytes] | None = None
        self._seeking = threading.Lock()

    def put(self, first: int, rows: pa.RecordBatch) -> Page:
        absent = [n for n in rows.schema.names if "." in n and rows[n].null_count == len(rows)]
        rows, sink = rows.drop_columns(absent), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, rows.schema, options=_PACKING) as writer:
            writer.write_batch(rows)
        fetch = self._keep(sink.getvalue().to_pybytes())
        return Page(first, partial(self._open, fetch, rows.schema.names, len(rows)))

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _keep(self, packed: bytes) -> Callable[[], bytes]:
        self._room -= len(packed)
        if self._room >= 0:
            return lambda: packed
        try:
            with self._seeking:
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                start = self._file.seek(0, 2)
                self._file.write(packed)
                self._file.flush()
        except OSError as error:
            raise SniffError(
                f"no more rows can be kept in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from error
        return partial(self._read, self._file, start, len(packed))

    def _read(self, file: IO[bytes], start: int, size: int) -> bytes:
        with self._seeking:
            file.seek(start)
            return file.read(size)

    def _open(self, fetch: Callable[[], bytes], names: list[str], size: int) -> Batch:
        fetch = cache(fetch)

        def column(index: int) -> pa.Array:
            only = pa.ipc.IpcReadOptions(included_fields=[index], use_threads=False)
            return pa.ipc.open_stream(fetch(), options=only).read_next_batch().column(0)

        return Batch(self._catalog, size, {n: partial(column, i) for i, n in enumerate(names)})
