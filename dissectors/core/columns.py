"""Put a column together from the pieces that different messages contribute."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from dissectors.core.spans import Ints

Piece = tuple[Ints, Callable[[], pa.Array]]
"""Some rows of a column, and how to get their values."""


def assemble(pieces: Sequence[Piece], count: int, declared: pa.DataType) -> pa.Array:
    """Later pieces win, and rows in none are null."""
    pieces = [piece for piece in pieces if len(piece[0])]
    if not pieces:
        return pa.nulls(count, declared)
    loaded = (load() for _, load in pieces)
    arrays = [a if a.type == declared else a.cast(declared, safe=False) for a in loaded]
    rows, values = pieces[0][0], arrays[0]
    if len(pieces) > 1:
        rows, values = np.concatenate([rows for rows, _ in pieces]), pa.concat_arrays(arrays)
    if not (rows[1:] > rows[:-1]).all():
        source = np.full(count, -1, np.int32)
        source[rows] = np.arange(len(rows), dtype=np.int32)
        rows = np.flatnonzero(source >= 0)
        values = values.take(source[rows])
    return values if len(rows) == count else _spread(values, rows, count)


def _spread(values: pa.Array, rows: Ints, count: int) -> pa.Array:
    """Values at rising rows, and nulls between. On a sparse column, `take` would be slow."""
    declared, valid = values.type, np.zeros(count, bool)
    valid[rows] = np.asarray(values.is_valid()) if values.null_count else True
    validity, buffers = pa.py_buffer(np.packbits(valid, bitorder="little")), values.buffers()
    if pa.types.is_integer(declared) or pa.types.is_floating(declared):
        numbers = np.zeros(count, f"u{declared.byte_width}")
        numbers[rows] = np.frombuffer(buffers[1], numbers.dtype)[values.offset :][: len(rows)]
        return pa.Array.from_buffers(declared, count, [validity, pa.py_buffer(numbers)])
    if declared in (pa.string(), pa.binary()) or pa.types.is_list(declared):
        edges = np.frombuffer(buffers[1], np.int32, len(rows) + 1, 4 * values.offset)
        offsets = pa.py_buffer(edges.repeat(np.diff(rows, prepend=-1, append=count)))
        if pa.types.is_list(declared):
            return pa.Array.from_buffers(
                declared, count, [validity, offsets], children=[values.values]
            )
        return pa.Array.from_buffers(declared, count, [validity, offsets, buffers[2]])
    source = np.zeros(count, np.int32)
    source[rows] = np.arange(len(rows))
    return values.take(pa.array(source, mask=~valid))
