"""One clock for all ports: the wall time at start-up, carried on by a clock that nobody sets."""

import functools
import sys
import time

if sys.platform == "linux":
    # Unlike the monotonic clock, this one goes on while the machine is suspended.
    _steady_ns = functools.partial(time.clock_gettime_ns, time.CLOCK_BOOTTIME)
else:
    _steady_ns = time.perf_counter_ns

_EPOCH_NS = time.time_ns() - _steady_ns()


def now_ns() -> int:
    return _EPOCH_NS + _steady_ns()
