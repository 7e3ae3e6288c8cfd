"""Whole processes side by side with tshark: `python -m tests.benchmarks.decoding`."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pyarrow.compute as pc
import pyarrow.parquet as pq

from tests.benchmarks import inputs
from tests.support import SNIFF

FIELDS = [
    "-T",
    "fields",
    *(w for f in ("frame.time_epoch", "can.id", "can.len", "data.data") for w in ("-e", f)),
]
MEMORY_LIMIT_MB = 300


class Run(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float


def measure(command):
    """GNU time starts the command, since a child of this process would inherit its peak memory."""
    with tempfile.NamedTemporaryFile("r") as usage:
        timed = ["time", "-o", usage.name, "-f", "%U %S %M", *map(str, command)]
        began = time.perf_counter()
        subprocess.run(timed, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - began
        user, system, kilobytes = map(float, Path(usage.name).read_text().split())
    return Run(seconds, user + system, kilobytes * 1024 / 1e6)


def in_turns(first, second, repeats):
    """The pair of runs with the median ratio. Taking turns cancels a machine's changing speed."""
    pairs = [(measure(first), measure(second)) for _ in range(repeats)]
    return sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[repeats // 2]


def show(job, ours, ratio, target, note):
    verdict = "ok" if ratio >= target and ours.megabytes < MEMORY_LIMIT_MB else "MISSED"
    figures = f"{ours.seconds:6.2f} s {ours.cpu:6.2f} s {ours.megabytes:4.0f} MB {ratio:5.2f}x"
    print(f"{job:<22}{figures} {target:4.1f}x {verdict:<6} {note}", flush=True)


def written(output):
    """The rows and wire bytes of an export."""
    lengths = pq.read_table(output, columns=["length"])["length"]
    return len(lengths), pc.sum(lengths).as_py()


def against_tshark(frames, output, repeats):
    can, tshark = inputs.can_capture(frames), ["tshark", "-r", inputs.socketcan_pcap(frames)]
    export, by_id = ["export", "-o", output, "--force"], ["-Y", "can.id == 0x201"]
    for job, our_words, their_words, target in (
        ("Parquet, CAN", export, FIELDS, 5),
        ("filter by ID", ["decode", *by_id], by_id, 3),
        ("text", ["decode"], [], 1),
        ("JSON Lines", ["decode", "--format", "jsonl"], ["-T", "ek"], 1),
    ):
        turns = 1 if "ek" in their_words else repeats
        ours, theirs = in_turns([*SNIFF, *our_words, can], [*tshark, *their_words], turns)
        note = f"tshark {theirs.seconds:.2f} s, {theirs.megabytes:.0f} MB"
        show(job, ours, theirs.seconds / ours.seconds, target, note)
    rows, size = written(output)
    assert rows == frames

    # Other traffic is held to tshark's frames or wire bytes a second on the CAN frames.
    for name, capture in other_traffic(frames, size):
        ours, theirs = in_turns([*SNIFF, *export, capture], [*tshark, *FIELDS], repeats)
        rows, length = written(output)
        ratio = max(rows / frames, length / size) * theirs.seconds / ours.seconds
        note = f"{rows / ours.seconds:,.0f} rows/s, {length / ours.seconds / 1e6:.1f} MB/s"
        show(f"Parquet, {name}", ours, ratio, 1, note)


def other_traffic(frames, size):
    for name in inputs.PROTOCOLS:
        yield name, inputs.protocol_capture(name, frames, size)
    yield "mixed", inputs.mixed_capture(frames, size)
    yield "5% damage", inputs.damaged_capture(frames)
    yield "byte by byte", inputs.bytewise_capture(frames // 2)
    yield "noise", inputs.noise_capture(size)


def growth(frames, output):
    """Ten times the frames should take at most ten times as long, with room for noise."""
    for job, words in (
        ("decode", ["decode"]),
        ("report", ["report"]),
        ("export", ["export", "-o", output, "--force"]),
    ):
        small, large = (
            measure([*SNIFF, *words, inputs.can_capture(n)]) for n in (frames, 10 * frames)
        )
        ratio = 10 * small.seconds / large.seconds
        show(f"{job}, {10 * frames:,}", large, ratio, 0.9, f"{small.seconds:.2f} s for a tenth")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(f"{args.frames:,} frames, {os.cpu_count()} cores, median of {args.repeats}")
    print(f"{'':<22}{'wall':>8} {'CPU':>8} {'memory':>7} {'ratio':>6} {'aim':>5}")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "frames.parquet"
        against_tshark(args.frames, output, args.repeats)
        growth(args.frames, output)


if __name__ == "__main__":
    main()
