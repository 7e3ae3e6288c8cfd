"""The result of reading one layout over many frames."""

from __future__ import annotations

import os
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dissectors.core.fields import Severity
from dissectors.core.spans import Floats, Ints, Mask, Spans

_MACHINERY = tuple(str(Path(__file__).parents[1] / name) for name in ("core", "framing"))
_ENGINE = str(Path(__file__).parents[2] / "sniff") + os.sep
_LIBRARIES = {"construct", "numpy", "pyarrow", "importlib"}

FAULTS = (Exception, SystemExit)
"""What a dissector's own code may raise without ending the run."""

Failures = dict[int, BaseException]
"""By row."""


class Fit(IntEnum):
    """How well bytes suit a layout, from worst to best."""

    WRONG = 0
    SHORT = 1
    LONG = 2
    OUT_OF_RANGE = 3
    EXACT = 4


class Flagged(NamedTuple):
    """One finding on many rows, with one message for all or one for each."""

    rows: Ints
    code: str
    severity: Severity
    message: str | Sequence[str]


@dataclass
class Cell:
    """One field of many frames: where it is, and its values once somebody asks."""

    start: Ints
    end: Ints
    present: Mask
    load: Callable[[], Any]
    """Gives a NumPy or Arrow array, with junk where the field is not present."""
    numbers: Cell | None = None
    """The numbers as on the wire, before names and scale."""

    @cached_property
    def values(self) -> Any:
        return self.load()

    def array(self) -> pa.Array:
        values = self.values
        if isinstance(values, np.ndarray):
            return pa.array(values, mask=None if self.present.all() else ~self.present)
        if self.present.all():
            return values
        return values.take(pa.array(np.arange(len(values)), mask=~self.present))


@dataclass
class Reading:
    bodies: Spans
    cursor: Ints
    """Where the layout ends, which is beyond the body if that is too short."""
    wrong: Mask
    stray: Mask
    """A value is outside its documented range."""
    evidence: Floats
    cells: dict[str, Cell] = field(default_factory=dict)
    remarks: list[Callable[[], Flagged]] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)
    """Why a row is wrong, where the layout can say."""

    @classmethod
    def begin(cls, bodies: Spans) -> Reading:
        count = len(bodies)
        return cls(
            bodies, bodies.start, np.zeros(count, bool), np.zeros(count, bool), np.zeros(count)
        )

    def fit(self) -> NDArray[np.int8]:
        fit = np.full(len(self.bodies), Fit.EXACT, np.int8)
        fit[self.stray] = Fit.OUT_OF_RANGE
        fit[self.cursor < self.bodies.end] = Fit.LONG
        fit[self.cursor > self.bodies.end] = Fit.SHORT
        fit[self.wrong] = Fit.WRONG
        return fit


def crashes(failures: Failures) -> Flagged:
    rows = np.array(list(failures), np.int64)
    return Flagged(rows, "dissector_error", "warning", list(map(blame, failures.values())))


def blame(error: BaseException) -> str:
    """An exception on one line, with the innermost place in a dissector's own code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if not frame.filename.startswith(("<", _ENGINE, *_MACHINERY))
        and Path(frame.filename).suffix == ".py"
        and not _LIBRARIES.intersection(Path(frame.filename).parts)
    ]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"


def home(function: Callable[..., Any]) -> str:
    """Where a function is defined, for the end of a message."""
    code = getattr(function, "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
