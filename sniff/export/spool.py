"""Keep tables on disk until all of their columns are known."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from sniff.export.table import widen

_OPTIONS = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


@contextmanager
def spooled(
    tables: Iterable[pa.Table], schema: Callable[[], pa.Schema], folder: Path
) -> Iterator[Iterator[pa.Table]]:
    """Consume the tables, and yield them again in the schema that holds by then.

    `folder` is the output's own, because /tmp is often memory on a small machine.
    """
    with tempfile.TemporaryFile(dir=folder) as file:
        count = 0
        for table in tables:
            filled = table.select([i for i, c in enumerate(table.columns) if c.null_count < len(c)])
            with pa.ipc.new_stream(file, filled.schema, options=_OPTIONS) as stream:
                stream.write_table(filled)
            count += 1
        file.seek(0)
        yield (widen(pa.ipc.open_stream(file).read_all(), schema()) for _ in range(count))
