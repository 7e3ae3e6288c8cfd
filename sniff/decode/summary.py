"""One line for a person, for each row, from its message's template."""

from __future__ import annotations

import string
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dissectors import Field
from dissectors.core.frames import assemble
from dissectors.core.grammar import Entry, Grammar
from dissectors.core.spans import groups
from sniff.decode.texts import field_texts, join

if TYPE_CHECKING:
    from sniff.decode.batch import Batch

_MOST_ITEMS = 6


def summarize(batch: Batch) -> pa.Array:
    pieces = []
    for index, rows in groups(batch.numbers("_entry")):
        alike = batch if len(rows) == len(batch) else batch.take(rows)
        texts = _summaries(alike, *batch.catalog.entries[index])
        pieces.append((rows, lambda texts=texts: texts))
    return assemble(pieces, len(batch), pa.string())


def _summaries(batch: Batch, grammar: Grammar, entry: Entry) -> pa.Array:
    message = entry.message
    template = message.summary
    if template is None:
        names = [*entry.layout.fields, *(field.name for field in grammar.dissector.derived)]
        template = " ".join(f"{name}={{{name}}}" for name in dict.fromkeys(names))
    words = [text for word in template.split() if (text := _word(batch, grammar.prefix, word))]
    # The protocol column already says "text" or "unknown".
    name = [] if message.name == grammar.name else [pa.repeat(message.name, len(batch))]
    content = join(*words, separator=" ", skip_null=True) if words else pa.repeat("", len(batch))
    # A damaged or unknown frame with no field to show has at least its bytes.
    bare = pc.and_(pc.equal(content, ""), pc.not_equal(batch["status"], "ok"))
    if np.asarray(bare).any():
        raw = field_texts(batch["raw"], Field("raw", bytes), _MOST_ITEMS)
        content = pc.if_else(bare, raw, content)
    return pc.ascii_rtrim(join(*name, content, separator=" "), " ")


def _word(batch: Batch, prefix: str, word: str) -> pa.Array | None:
    """Null where a field is absent. A flag on its own shows as its name, or not at all."""
    parts: list[pa.Array | str] = [pa.repeat("", len(batch))]
    for literal, name, _, _ in string.Formatter().parse(word):
        parts.append(literal)
        if name:
            column, field = batch[f"{prefix}.{name}"], batch.catalog.fields[f"{prefix}.{name}"]
            if column.null_count == len(column):
                return None
            if word == f"{{{name}}}" and pa.types.is_boolean(column.type):
                return pc.if_else(column, name, pa.scalar(None, pa.string()))
            parts.append(field_texts(column, field, _MOST_ITEMS))
    return join(*parts)
