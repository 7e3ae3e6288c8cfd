"""Stream tables into one Parquet file."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from sniff.export.table import widen

_RISING = ("no", "time", "time_ns", "offset", "reply_to")


def write_parquet(tables: Iterable[pa.Table], path: Path, schema: Callable[[], pa.Schema]) -> None:
    """Later tables may have more columns; `schema` gives those of the latest.

    A Parquet file's columns are fixed when it is begun, so each change starts another segment,
    and the segments are joined at the end. Most captures have just one.
    """
    segments: list[Path] = []
    try:
        for _, alike in itertools.groupby(tables, key=lambda table: table.num_columns):
            segments.append(path.with_name(f"{path.name}.{len(segments)}"))
            _write(alike, segments[-1], schema())
        if len(segments) == 1:
            segments[0].replace(path)
        else:
            whole = schema()
            _write((widen(table, whole) for table in _row_groups(segments)), path, whole)
    finally:
        for segment in segments:
            segment.unlink(missing_ok=True)


def _write(tables: Iterable[pa.Table], path: Path, schema: pa.Schema) -> None:
    rising = [name for name in _RISING if name in schema.names]
    texts = [field.name for field in schema if pa.types.is_string(field.type)]
    with (
        path.open("wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            compression="zstd",
            use_dictionary=texts,
            column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
            write_statistics=rising,
        ) as writer,
        # Arrow encodes without the interpreter's lock, so decoding goes on meanwhile.
        ThreadPoolExecutor(1) as encoder,
    ):
        writing: Future[None] | None = None
        for table in tables:
            if writing:
                writing.result()
            writing = encoder.submit(writer.write_table, table)
        if writing:
            writing.result()


def _row_groups(segments: list[Path]) -> Iterator[pa.Table]:
    for segment in segments:
        with segment.open("rb") as file, pq.ParquetFile(file) as reader:
            yield from map(reader.read_row_group, range(reader.num_row_groups))
