"""One JSON object a row."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from dissectors import Finding
from sniff.decode.batch import Batch
from sniff.decode.row import rows_of

_BEYOND_ASCII = re.compile(r"[^\x00-\x7e]+")


def jsonl_chunks(batches: Iterable[Batch]) -> Iterator[bytes]:
    for batch in batches:
        for part in batch.parts():
            lines = [orjson.dumps(row, _plain, orjson.OPT_APPEND_NEWLINE) for row in rows_of(part)]
            yield _ascii(b"".join(lines))


def _plain(value: Any) -> Any:
    if isinstance(value, Finding):
        return value._asdict()
    return value.hex() if isinstance(value, bytes) else str(value)


def _ascii(lines: bytes) -> bytes:
    """Escape all but ASCII, since some other characters act on terminals."""
    if lines.isascii() and b"\x7f" not in lines:
        return lines
    return _BEYOND_ASCII.sub(lambda match: json.dumps(match[0])[1:-1], lines.decode()).encode()
