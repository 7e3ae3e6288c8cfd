"""Find the one flipped bit that explains a bad checksum."""

import numpy as np

from dissectors import Spans
from sniff.decode.batch import Batch

MOST_DOUBT = 0.05


def suspect_bit(batch: Batch) -> tuple[int, int] | None:
    """For a batch of one row: the offset in its raw bytes, and the bit (0 is the lowest)."""
    grammar = batch.catalog.entries[batch["_entry"][0].as_py()][0]
    framing, raw = grammar.dissector.framing, batch["raw"][0].as_py()
    if batch["status"][0].as_py() != "bad_checksum" or framing.checksum is None:
        return None
    if 8 * len(raw) > MOST_DOUBT * 2**framing.checksum.bits:
        return None
    flips = [(at, bit) for at in range(len(raw)) for bit in range(8)]
    tries = Spans.of([raw[:at] + bytes([raw[at] ^ 1 << bit]) + raw[at + 1 :] for at, bit in flips])
    found = framing.scan(tries.data, grammar)
    whole = (
        (found.status == 0) & (found.start % len(raw) == 0) & (found.end - found.start == len(raw))
    )
    hits = np.unique(found.start[whole] // len(raw))
    return flips[hits[0]] if len(hits) == 1 else None
