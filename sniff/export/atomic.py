"""An output file appears whole or not at all, and never replaces an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sniff.errors import InputError, SniffError


@contextmanager
def whole_file(path: Path, *, force: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a hidden file beside `path`, which takes that name if the block succeeds."""
    _check(path, force, inputs)
    target = path.resolve()
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        yield partial
        _check(path, force, inputs)
        partial.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise SniffError(f"cannot write {path}: {cause}; no file was left") from error
    finally:
        partial.unlink(missing_ok=True)


def _check(path: Path, force: bool, inputs: Iterable[Path]) -> None:
    try:
        if not path.exists():
            return
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input; choose another name for the output")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; name a file for the output")
    if not force:
        raise InputError(f"{path} exists; choose another name, or replace it with --force")
