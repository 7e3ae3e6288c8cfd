"""Where a capture goes: a file, a pipe, or a rotated set of files."""

import contextlib
import os
import stat
from collections import deque
from concurrent.futures import Future
from pathlib import Path
from typing import NamedTuple

from sniff.capture.fileset import member_path, members
from sniff.capture.records import EventKind, LineEvent, Read
from sniff.capture.writer import CaptureEncoder
from sniff.errors import InputError
from sniff.tap.files import BlockFile

_HARMLESS_DEVICES = ("/dev/null", "/dev/full")
_MOST_CLOSING = 32


class Rotation(NamedTuple):
    size: int | None = None
    seconds: float | None = None
    keep: int | None = None


class Heading(NamedTuple):
    """What each file says of the link."""

    link: str
    settings: str
    ports: str

    def encode(self) -> bytes:
        encoder = CaptureEncoder()
        description = "; ".join(filter(None, [self.settings, self.ports]))
        return encoder.start() + encoder.declare(self.link, description)


class _Finished(NamedTuple):
    path: Path
    identity: os.stat_result
    last_ns: int


class Output:
    """Making one only checks the name, so that a port that fails to open costs no file."""

    def __init__(self, name: str, *, force: bool = False, rotation: Rotation | None = None):
        self.path = Path(name)
        self.name = "standard output" if name == "-" else name
        self.rotation = rotation
        self.keep_from_ns: int | None = None
        """Rotation spares the file that holds this moment, the one before and all later ones."""
        self._force = force
        self._encoder = CaptureEncoder()
        self._number = 0
        self._first_ns: int | None = None
        self._last_ns = 0
        self._finished: deque[_Finished] = deque()
        self._closing: deque[Future[None]] = deque()
        self.is_stream = name == "-" or _is_stream(self.path)
        if not self.is_stream:
            self._check_name()
        elif rotation:
            raise InputError(f"{self.name} cannot be rotated; give -o the name of a file")
        elif name == "-":
            if os.isatty(1):
                raise InputError("a capture is not for a terminal; pipe it, or give -o a file name")
            self._file = BlockFile(os.dup(1))
        else:
            # A named pipe blocks here until it has a reader, so the ports are not yet open.
            self._file = BlockFile(os.open(self.path, os.O_WRONLY))

    def _check_name(self) -> None:
        folder = self.path.parent
        if self.path.is_dir():
            raise InputError(f"{self.path} is a folder; give -o the name of a file")
        if not folder.is_dir():
            raise InputError(f"there is no folder {folder}; make it, or choose another -o")
        if not os.access(self.path if self.path.exists() else folder, os.W_OK):
            raise InputError(f"no permission to write {self.path}; choose another -o")
        for path in self._earlier_files():
            if not self._force:
                raise InputError(
                    f"{path} exists; choose another name, or add --force to replace it"
                )
            with contextlib.suppress(OSError):
                if os.path.samestat(path.stat(), os.fstat(0)):
                    raise InputError(f"{path} is also the input; choose another -o")

    def _earlier_files(self) -> list[Path]:
        """What a reader would take for this capture."""
        paths = [self.path, *members(self.path)]
        return [path for path in paths if os.path.lexists(path)]

    def start(self, heading: Heading) -> None:
        self._heading = heading
        self._encoder.declare(heading.link)
        if self.rotation:
            for path in self._earlier_files() if self._force else []:
                path.unlink()
            self._open_member()
        elif not self.is_stream:
            self._file = BlockFile.create(self.path, overwrite=self._force)
        self._file.write([heading.encode()])

    def write(self, records: list[Read | LineEvent]) -> None:
        blocks: list[bytes] = []
        size = self._file.size
        for record in records:
            block = self._encoder.encode(record)
            if self._is_due(size + len(block), record.time_ns):
                self._file.write(blocks)
                self._rotate()
                blocks, size = [], self._file.size
            blocks.append(block)
            size += len(block)
            self._first_ns = self._first_ns or record.time_ns
            self._last_ns = record.time_ns
            if isinstance(record, LineEvent) and record.kind == EventKind.SETTINGS:
                self._heading = self._heading._replace(settings=record.detail)
        self._file.write(blocks)

    def sync(self) -> None:
        self._file.sync()
        while self._closing and (self._closing[0].done() or len(self._closing) > _MOST_CLOSING):
            self._closing.popleft().result()

    def close(self) -> None:
        for closing in [*self._closing, self._file.close()]:
            closing.result()

    def _is_due(self, size: int, time_ns: int) -> bool:
        """A quiet link starts no files, so silence never pushes data out of the ring."""
        if self.rotation is None or self._first_ns is None:
            return False
        most, seconds, _ = self.rotation
        too_old = seconds is not None and time_ns - self._first_ns >= seconds * 1e9
        return too_old or (most is not None and size > most)

    def _rotate(self) -> None:
        old, path = self._file, member_path(self.path, self._number)
        self._open_member()
        self._closing.append(old.close())
        try:
            self._file.write([self._heading.encode()])
        except OSError:
            # An empty file is no capture, and would spoil the set.
            member_path(self.path, self._number).unlink()
            raise
        if self.rotation and self.rotation.keep:
            self._finished.append(_Finished(path, old.identity, self._last_ns))
            self._prune(self.rotation.keep - 1)
        self.sync()

    def _open_member(self) -> None:
        self._first_ns = None
        while True:
            self._number += 1
            with contextlib.suppress(FileExistsError):
                path = member_path(self.path, self._number)
                self._file = BlockFile.create(path, overwrite=False)
                return

    def _prune(self, keep: int) -> None:
        while len(self._finished) > keep and not self._is_spared():
            path, identity, _ = self._finished.popleft()
            # The user may have moved it, replaced it or protected it.
            with contextlib.suppress(FileNotFoundError, PermissionError):
                if os.path.samestat(path.lstat(), identity):
                    path.unlink()

    def _is_spared(self) -> bool:
        """Whether the file after the oldest reaches the moment to keep."""
        if self.keep_from_ns is None:
            return False
        return len(self._finished) < 2 or self._finished[1].last_ns >= self.keep_from_ns


def _is_stream(path: Path) -> bool:
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    if stat.S_ISFIFO(mode) or os.path.realpath(path) in _HARMLESS_DEVICES:
        return True
    if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
        return False
    raise InputError(f"{path} is a device, and -o names the capture; give it the name of a file")
