"""Everything that was measured, as a tidy table, from the signals that dissectors declare."""

import string
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dissectors import Signal
from dissectors.core.spans import Ints, ranges
from sniff.decode.batch import Batch
from sniff.decode.texts import join
from sniff.export.table import TIME, times_of

SAMPLES = pa.schema(
    [
        TIME,
        ("time_ns", pa.int64()),
        pa.field("no", pa.int64(), metadata={"description": "the row that carried the sample"}),
        ("link", pa.string()),
        ("signal", pa.string()),
        ("value", pa.float64()),
        ("unit", pa.string()),
    ]
)


def sample_table(batch: Batch) -> pa.Table:
    """The samples of the intact frames, in the order of their rows."""
    tables = [
        table
        for prefix in sorted(batch.prefixes)
        for signal in _signals(batch, prefix)
        if (table := _samples(batch, prefix, signal)) is not None
    ]
    whole = pa.concat_tables(tables or [SAMPLES.empty_table()])
    return whole.sort_by("no") if len(tables) > 1 else whole


def _signals(batch: Batch, prefix: str) -> list[Signal]:
    grammars = [grammar for grammar in batch.catalog.grammars if grammar.prefix == prefix]
    return list(dict.fromkeys(s for grammar in grammars for s in grammar.dissector.signals))


def _samples(batch: Batch, prefix: str, signal: Signal) -> pa.Table | None:
    field = batch.catalog.fields[f"{prefix}.{signal.field}"]
    if batch[field.name].null_count == len(batch):
        return None
    wanted = pc.and_(batch[field.name].is_valid(), pc.equal(batch["status"], "ok"))
    if signal.kinds:
        wanted = pc.and_(wanted, pc.is_in(batch["kind"], pa.array(signal.kinds)))
    if signal.unless:
        wanted = pc.and_(wanted, batch[f"{prefix}.{signal.unless}"].is_null())
    frames = batch.filter(wanted)
    values, counts = frames[field.name], np.ones(len(frames), np.int64)
    if pa.types.is_list(values.type):
        values, counts = values.flatten(), np.asarray(values.value_lengths(), np.int64)
    if not len(values):
        return None
    rows, index = np.repeat(np.arange(len(frames)), counts), ranges(np.zeros_like(counts), counts)
    time_ns = frames.numbers("time_ns")[rows]
    if signal.rate:
        rate = np.asarray(frames[f"{prefix}.{signal.rate}"].cast(pa.float64()))[rows]
        age = (counts[rows] - 1 - index) * 1e9 / np.where(rate > 0, rate, np.inf)
        time_ns = time_ns - np.rint(age).astype(np.int64)
    names = join(pa.repeat("", len(rows)), *_name_parts(frames, prefix, signal, rows, index))
    columns = [
        times_of(time_ns),
        time_ns,
        frames["no"].take(rows),
        frames["link"].take(rows),
        names,
        values.cast(pa.float64(), safe=False),
        pa.repeat(field.unit, len(rows)),
    ]
    return pa.Table.from_arrays(columns, schema=SAMPLES).drop_null()


def _name_parts(
    frames: Batch, prefix: str, signal: Signal, rows: Ints, index: Ints
) -> Iterator[pa.Array | str]:
    for literal, name, _, _ in string.Formatter().parse(signal.name):
        yield literal
        if name == "index":
            yield pa.array(index + 1).cast(pa.string())
        elif name == "label":
            labels = frames[f"{prefix}.{signal.labels}"]
            sizes = np.asarray(labels.value_lengths().fill_null(0), np.int64)
            at = (np.cumsum(sizes) - sizes)[rows] + index
            yield labels.flatten().take(pa.array(at, mask=index >= sizes[rows]))
        elif name:
            yield frames[f"{prefix}.{name}"].cast(pa.string()).fill_null("unknown").take(rows)
