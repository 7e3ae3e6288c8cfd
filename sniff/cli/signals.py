"""The signals that end a command which runs until it is stopped."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def on_stop_signals(handler: Callable[[], None]) -> Iterator[None]:
    """Call the handler on Ctrl-C, SIGTERM and SIGHUP, unless `nohup` has us ignore the last."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before: dict[int, Any] = {n: signal.signal(n, lambda *_: handler()) for n in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
        _forget_unsaid()


def _forget_unsaid() -> None:
    """After a hang-up, Python would fail at exit over messages that it still holds."""
    try:
        sys.stderr.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def interrupt() -> None:
    raise KeyboardInterrupt
