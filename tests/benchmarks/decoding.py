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


def measure(command, repeats):
    """The quickest of some runs, with the largest peak memory of any.

    GNU time starts the command, since a child of this process would inherit its peak memory.
    """
    runs = []
    with tempfile.NamedTemporaryFile("r") as usage:
        for _ in range(repeats):
            timed = ["time", "-o", usage.name, "-f", "%U %S %M", *map(str, command)]
            began = time.perf_counter()
            subprocess.run(timed, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
            seconds = time.perf_counter() - began
            user, system, kilobytes = map(float, Path(usage.name).read_text().split())
            runs.append(Run(seconds, user + system, kilobytes * 1024 / 1e6))
    return min(runs)._replace(megabytes=max(run.megabytes for run in runs))


def show(job, ours, ratio, target, note=""):
    verdict = "ok" if ratio >= target and ours.megabytes < MEMORY_LIMIT_MB else "MISSED"
    figures = f"{ours.seconds:6.2f} s {ours.cpu:6.2f} s {ours.megabytes:4.0f} MB {ratio:5.1f}x"
    print(f"{job:<22}{figures} {target:4.1f}x {verdict:<6} {note}", flush=True)


def export(capture, output, repeats):
    """The run, and the rows and wire bytes that it wrote."""
    run = measure([*SNIFF, "export", capture, "-o", output, "--force"], repeats)
    lengths = pq.read_table(output, columns=["length"])["length"]
    return run, len(lengths), pc.sum(lengths).as_py()


def against_tshark(frames, output, repeats):
    """Returns tshark's frames and wire bytes a second in its field export."""
    can, tshark = inputs.can_capture(frames), ["tshark", "-r", inputs.socketcan_pcap(frames)]
    ours, rows, size = export(can, output, repeats)
    assert rows == frames
    fields = measure([*tshark, *FIELDS], repeats)
    show("Parquet, CAN", ours, fields.seconds / ours.seconds, 5, _theirs(fields))
    for job, our_words, their_words, target in (
        ("filter by ID", ["-Y", "can.id == 0x201"], ["-Y", "can.id == 0x201"], 3),
        ("text", [], [], 1),
        ("JSON Lines", ["--format", "jsonl"], ["-T", "ek"], 1),
    ):
        ours = measure([*SNIFF, "decode", can, *our_words], repeats)
        theirs = measure([*tshark, *their_words], 1 if "ek" in their_words else repeats)
        show(job, ours, theirs.seconds / ours.seconds, target, _theirs(theirs))
    return frames / fields.seconds, size / fields.seconds, size


def _theirs(run):
    return f"tshark {run.seconds:.2f} s, {run.megabytes:.0f} MB"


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
            measure([*SNIFF, *words, inputs.can_capture(n)], 1) for n in (frames, 10 * frames)
        )
        ratio = 10 * small.seconds / large.seconds
        show(f"{job}, {10 * frames:,}", large, ratio, 0.9, f"{small.seconds:.2f} s for a tenth")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(f"{args.frames:,} frames, {os.cpu_count()} cores, best of {args.repeats}")
    print(f"{'':<22}{'wall':>8} {'CPU':>8} {'memory':>7} {'ratio':>6} {'aim':>5}")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "frames.parquet"
        frame_rate, byte_rate, size = against_tshark(args.frames, output, args.repeats)
        for name, capture in other_traffic(args.frames, size):
            ours, rows, length = export(capture, output, args.repeats)
            rates = rows / ours.seconds, length / ours.seconds
            note = f"{rates[0]:,.0f} rows/s, {rates[1] / 1e6:.1f} MB/s"
            show(
                f"Parquet, {name}", ours, max(rates[0] / frame_rate, rates[1] / byte_rate), 1, note
            )
        growth(args.frames, output)


if __name__ == "__main__":
    main()
