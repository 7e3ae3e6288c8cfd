"""Read a capture into a store in the background, and notice when its file changes."""

from __future__ import annotations

import copy
import os
import threading
from collections.abc import Callable
from pathlib import Path

from sniff.capture import fileset
from sniff.capture.source import STANDARD_INPUT, Source
from sniff.errors import SniffError
from sniff.pipeline import Job, Pipeline
from sniff.tui.model.store import Store
from sniff.tui.model.tasks import JOIN_SECONDS, explained

MOST_MESSAGES = 200
_WATCH_SECONDS = 0.1


class Loader:
    """Raises InputError at once for a job that cannot run.

    A follower cannot know that a file has ended, so it holds back the last bytes and never finds
    the file cut short. So a file is read as finished, and again by a `successor` if it grows.
    """

    def __init__(self, job: Job, follow: bool) -> None:
        self.job, self.follow = job, follow
        self.notices: list[str] = []
        self.warnings: list[str] = []
        self._watches = [] if follow else _watches(job.source)
        self.pipeline = Pipeline(
            job, notify=self._noting(self.notices), warn=self._noting(self.warnings), follow=follow
        )
        self.store = Store(self.pipeline.catalog)
        self.live = self.pipeline.capture.live
        self.progress = None if self.pipeline.capture.progress() is None else 0.0
        self.descriptions = self.pipeline.decoder.descriptions()
        """A copy, since only the reading thread may ask the decoder."""
        self.done = False
        self.failure: SniffError | None = None
        self.successor: Loader | None = None
        self.begun = threading.Event()
        """Set when there are rows, or never will be."""
        self.unleashed = threading.Event()
        """Reading goes past the first rows only once this is set, so that they get drawn first."""
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def name(self) -> str:
        return self._short(self.pipeline.capture.name)

    @property
    def repeatable(self) -> bool:
        """Whether the input can be read a second time."""
        source = self.job.source
        return STANDARD_INPUT not in (*source.paths, source.tx, source.rx) and all(
            path.is_file() or not path.exists() for path in self.pipeline.capture.files
        )

    @property
    def whole(self) -> bool:
        """Whether the store has all of the capture."""
        return self.done and not (self._stopped.is_set() or self.failure or self.successor)

    @property
    def catching_up(self) -> bool:
        """Whether a file has much that is still to be read."""
        if self.done or self._stopped.is_set() or self.progress is None:
            return False
        return not self.live or (self.pipeline.capture.progress() or 0) < 0.99

    def stop(self) -> None:
        """Keep the rows so far, and read no more."""
        self._stopped.set()
        self.unleashed.set()
        self.pipeline.capture.close()

    def close(self) -> None:
        self.stop()
        self._thread.join(JOIN_SECONDS)
        self.store.close()
        if self.successor:
            self.successor.close()

    def _noting(self, messages: list[str]) -> Callable[[str], None]:
        def note(message: str) -> None:
            if len(messages) < MOST_MESSAGES and (message := self._short(message)) not in messages:
                messages.append(message)

        return note

    def _short(self, message: str) -> str:
        """A folder's name would push what matters off a narrow screen."""
        name = next(filter(None, _names(self.job.source)), "")
        folder = name.removesuffix(Path(name).name)
        return message.removeprefix(folder)

    def _run(self) -> None:
        try:
            self._read()
            self.done = True
            self.begun.set()
            while self._watches and not self._stopped.wait(_WATCH_SECONDS):
                self._look()
        except Exception as error:
            self.failure = explained(error)
            self.warnings.insert(0, self._short(str(self.failure)))
        finally:
            self.done = True
            self.begun.set()
            self.pipeline.capture.close()

    def _read(self) -> None:
        # A second decoding thread would make keys wait for the interpreter's lock.
        for batch in self.pipeline.unfiltered(one_thread=True):
            # What the decoder makes of the bytes before a stop would be a false fault.
            if self._stopped.is_set():
                return
            self.descriptions = copy.deepcopy(self.pipeline.decoder.descriptions())
            self.store.append(batch)
            self.progress = self.pipeline.capture.progress()
            self.begun.set()
            self.unleashed.wait()
            self._look()
            if self.successor:
                return

    def _look(self) -> None:
        for watch in self._watches:
            if trouble := watch.trouble():
                self.warnings.insert(0, f"{watch.path.name} {trouble}")
            elif watch.grown():
                self.successor = Loader(self.job, follow=True)
                self.successor.unleashed.set()
            else:
                continue
            self._watches = []
            return


class _Watch:
    """One file as it was before it was read."""

    def __init__(self, path: Path, in_set: bool) -> None:
        self.path, self._before = path, path.stat()
        place = fileset.membership(path) if in_set else None
        self._next = place and fileset.member_path(place[0], place[1] + 1)

    def trouble(self) -> str:
        try:
            now = self.path.stat()
        except OSError:
            return "" if self._continued() else "has disappeared; the rows that were read stay here"
        if os.path.samestat(now, self._before) and now.st_size >= self._before.st_size:
            return ""
        return "has been replaced; these are its old rows, and Ctrl-R reads the new ones"

    def grown(self) -> bool:
        try:
            return self._continued() or self.path.stat().st_size > self._before.st_size
        except OSError:
            return False

    def _continued(self) -> bool:
        return self._next is not None and self._next.exists()


def _names(source: Source) -> list[str | None]:
    return [*source.paths[-1:], source.tx, source.rx]


def _watches(source: Source) -> list[_Watch]:
    """None for what is no plain file; the pipeline says what is wrong with one that is missing."""
    watches = []
    for name in _names(source):
        if not name or name == STANDARD_INPUT:
            continue
        try:
            members = [] if Path(name).exists() else fileset.members(Path(name))
            if (path := members[-1] if members else Path(name)).is_file():
                watches.append(_Watch(path, bool(members)))
        except (OSError, ValueError):
            continue
    return watches
