"""Other processes: those that hold a port, and children that must not outlive us."""

import contextlib
import ctypes
import os
import re
import signal
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

_PR_SET_PDEATHSIG = 1


class Holder(NamedTuple):
    pid: int
    name: str
    made_it: bool
    """It holds the other end of this pty too, so it probably only keeps this end alive."""

    def __str__(self) -> str:
        return f"{self.name} (pid {self.pid})"


def holders_of(path: str) -> list[Holder]:
    """The other processes with the port open. Only root can see those of other users."""
    device = os.path.realpath(path)
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        # A process may end while we look.
        with contextlib.suppress(OSError):
            files = _open_files(process)
            if device in files.values() and int(process.name) != os.getpid():
                name = (process / "comm").read_text(errors="replace").strip()
                made_it = device in _ptys_made(process, files)
                found.append(Holder(int(process.name), name, made_it))
    return found


def _open_files(process: Path) -> dict[str, str]:
    files = {}
    for entry in (process / "fd").iterdir():
        with contextlib.suppress(OSError):
            files[entry.name] = str(entry.readlink())
    return files


def _ptys_made(process: Path, files: dict[str, str]) -> list[str]:
    masters = [fd for fd, target in files.items() if target.endswith("/ptmx")]
    facts = "".join((process / "fdinfo" / fd).read_text() for fd in masters)
    return [f"/dev/pts/{number}" for number in re.findall(r"tty-index:\s*(\d+)", facts)]


def end_with_parent() -> Callable[[], object]:
    """A `preexec_fn` that has the child told to end when we are killed."""
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
