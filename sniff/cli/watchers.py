"""The processes that follow a capture while it is recorded: --print, --view and --stop-on.

They only read the file, so whatever happens to them costs no byte.
"""

import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sniff.capture.writer import CaptureEncoder
from sniff.errors import InputError

# -P keeps files in the user's directory from standing in for modules.
_SNIFF = [sys.executable, "-P", "-m", "sniff"]
# Leave the alternate screen, show the cursor, and stop mouse, focus, paste and key reports.
_RESET_TERMINAL = "\x1b[<u\x1b[?1049l\x1b[?25h\x1b[?7h" + "".join(
    f"\x1b[?{mode}l" for mode in (1000, 1003, 1004, 1006, 1015, 2004)
)


def check_decoding(words: list[str], option: str) -> None:
    """Have a bad filter or dissector refused now, not after a night of waiting for it."""
    with tempfile.TemporaryDirectory() as folder:
        empty, encoder = Path(folder, "empty.pcapng"), CaptureEncoder()
        empty.write_bytes(encoder.start() + encoder.declare("link"))
        command = [*_SNIFF, "decode", str(empty), *words]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().removeprefix("sniff: ")
        raise InputError(f"{option}: {cause}")


class Watcher:
    job = ""
    has_screen = False

    def __init__(self, words: list[str], **options: Any) -> None:
        self._words = words
        self._reported = False
        if sys.platform == "linux":
            from sniff.tap.linux.processes import end_with_parent

            options["preexec_fn"] = end_with_parent()
        # Away from the terminal's Ctrl-C, a watcher lives to see the last bytes that we write.
        options = {"stdin": subprocess.DEVNULL, "start_new_session": True} | options
        self._process = subprocess.Popen([*_SNIFF, *words, "--follow"], **options)

    def news(self) -> str:
        """Once, how the watcher has ended."""
        code = self._process.poll()
        if code is None or self._reported:
            return ""
        self._reported = True
        how = f"failed with exit {code}" if code > 0 else f"was ended by signal {-code}"
        return f"{self.job} {how if code else 'has ended'}; the recording goes on"

    def finish(self, *, interrupted: bool) -> None:
        """The capture is complete."""
        self.abandon()

    def abandon(self) -> None:
        self._process.kill()
        self._process.wait()


class Printer(Watcher):
    job = "--print"

    def __init__(self, capture: Path, decoding: list[str]) -> None:
        super().__init__(["decode", str(capture.absolute()), *decoding])

    def finish(self, *, interrupted: bool) -> None:
        if self._process.poll() is None:
            self._process.terminate()
            if self._process.wait() == -signal.SIGTERM:
                # It had not got as far as following the file.
                subprocess.run([*_SNIFF, *self._words], stdin=subprocess.DEVNULL)


class Viewer(Watcher):
    job = "the view"

    def __init__(self, capture: Path, decoding: list[str]) -> None:
        self.has_screen = True
        self._undo = contextlib.ExitStack()
        # Standard input may be the link itself.
        keyboard = None if sys.stdin.isatty() else sys.stdout
        if sys.platform != "win32":
            import termios

            mode = termios.tcgetattr(sys.stdout)
            self._undo.enter_context(contextlib.suppress(termios.error, OSError))
            self._undo.callback(termios.tcsetattr, sys.stdout, termios.TCSANOW, mode)
        words = ["view", str(capture.absolute()), *decoding]
        super().__init__(words, stdin=keyboard, start_new_session=False)

    def news(self) -> str:
        if news := super().news():
            self._give_back_screen()
            return f"{news} until Ctrl-C"
        return ""

    def finish(self, *, interrupted: bool) -> None:
        """A recording that ends by itself leaves the view open to be read."""
        try:
            if interrupted:
                self._process.terminate()
            self._process.wait()
        finally:
            self.abandon()

    def abandon(self) -> None:
        super().abandon()
        self._give_back_screen()

    def _give_back_screen(self) -> None:
        if self.has_screen:
            self.has_screen = False
            with self._undo:
                if self._process.returncode < 0:
                    print(_RESET_TERMINAL, end="", flush=True)


class Trigger(Watcher):
    job = "--stop-on"

    def __init__(
        self, capture: Path, decoding: list[str], on_match: Callable[[dict[str, Any]], None]
    ) -> None:
        words = ["decode", str(capture.absolute()), *decoding, "--format", "jsonl"]
        super().__init__(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        threading.Thread(target=self._await_match, args=[on_match], daemon=True).start()

    def _await_match(self, on_match: Callable[[dict[str, Any]], None]) -> None:
        assert self._process.stdout
        with self._process.stdout as rows:
            for line in rows:
                # A dissector of the user's may print things of its own.
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    on_match(json.loads(line))
                    self._reported = True
                    self._process.kill()
                    return

    def news(self) -> str:
        news = super().news()
        return news and f"{news}, but no match will stop it"
