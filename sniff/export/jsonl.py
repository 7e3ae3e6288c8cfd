"""One JSON object a row."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from dissectors.core.frames import assemble
from dissectors.core.spans import groups
from sniff.decode.batch import CODED, Batch
from sniff.decode.columns import ROW_NAMES
from sniff.decode.texts import join
from sniff.export.cells import ROWS_AT_ONCE, concatenated, json_texts


def jsonl_chunks(batches: Iterable[Batch]) -> Iterator[bytes]:
    for batch in batches:
        for part in batch.parts(ROWS_AT_ONCE):
            columns = {n: part.coded(n) if n in CODED else part[n] for n in ROW_NAMES}
            yield concatenated(*_members(columns), ',"fields":{', _fields(part), "}}\n")


def table_chunks(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    """For tables of plain values. `time` is left out, as it is from rows: `time_ns` has it."""
    for table in tables:
        for part in table.drop_columns("time").to_batches(ROWS_AT_ONCE):
            yield concatenated(*_members(dict(zip(part.column_names, part, strict=True))), "}\n")


def _members(columns: dict[str, pa.Array]) -> Iterator[pa.Array | str]:
    for index, (name, column) in enumerate(columns.items()):
        yield f'{"," if index else "{"}"{name}":'
        yield "null" if column.null_count == len(column) else json_texts(column).fill_null("null")


def _fields(batch: Batch) -> pa.Array:
    """Message by message, since each has few of its protocol's many fields."""
    pieces = []
    for _, rows in groups(batch.numbers("_entry")):
        alike = batch if len(rows) == len(batch) else batch.take(rows)
        parts: list[pa.Array | str] = [pa.repeat("", len(rows))]
        for name in alike.field_names:
            if batch[name].null_count == len(batch) or (column := alike[name]).null_count == len(
                rows
            ):
                continue
            key, texts = f',"{name}":', json_texts(column).fill_null("null")
            if column.null_count:
                parts.append(pc.if_else(column.is_valid(), join(key, texts), ""))
            else:
                parts += [key, texts]
        members = pc.binary_replace_slice(join(*parts), 0, 1, "")
        pieces.append((rows, lambda members=members: members))
    return assemble(pieces, len(batch), pa.string())
