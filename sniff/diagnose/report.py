"""A report's contents. The names here are its JSON keys; times count from the first row."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from sniff.diagnose.findings import Diagnosis, Tally


@dataclass(frozen=True)
class Traffic:
    link: str
    protocol: str
    direction: str
    rows: int
    bytes: int
    bad: int
    error_rate: float


@dataclass(frozen=True)
class Throughput:
    link: str
    direction: str
    mean_bytes_per_s: float
    peak_bytes_per_s: int | None


@dataclass(frozen=True)
class Latency:
    link: str
    protocol: str
    command: str
    replies: int
    p50_ns: int
    p90_ns: int
    p99_ns: int
    max_ns: int


@dataclass(frozen=True)
class Silence:
    link: str
    start_ns: int
    duration_ns: int
    next_row: int


@dataclass(frozen=True)
class Burst:
    start_ns: int
    end_ns: int
    errors: int


@dataclass(frozen=True)
class ErrorTimes:
    slice_ns: int
    errors: list[int]
    burst: Burst | None


@dataclass(frozen=True)
class Report:
    findings: list[Diagnosis]
    rows: int
    hidden_rows: int
    """Those that a filter left out."""
    first_time_ns: int | None
    duration_ns: int | None
    traffic: list[Traffic]
    throughput: list[Throughput]
    latency: list[Latency]
    silences: list[Silence]
    line_errors: dict[str, int]
    restarts: Tally
    devices: dict[str, dict[str, dict[str, Any]]]
    """What they said about themselves, by link and protocol family."""
    error_times: ErrorTimes | None

    def to_json(self) -> dict[str, Any]:
        """The report as plain dictionaries, lists, numbers and text."""
        return dict(json.loads(json.dumps(dataclasses.asdict(self))))
