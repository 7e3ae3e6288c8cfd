import json
import struct

import pandas as pd
import pyarrow as pa
import pytest
from construct import GreedyRange, Int8ub, Int16ub, Struct

import sniff
from captures.making.hdlc_can import frame
from captures.making.opendaq import recording
from dissectors import Crc, Dissector, Event, Hdlc, Signal, Value
from sniff.capture.records import Read
from sniff.export import samples
from tests.decoding import batches
from tests.support import CAPTURES, MS, START_NS

BLOCK = Struct(
    "channel" / Int8ub, "hertz" / Int16ub, "level" / Value(GreedyRange(Int8ub), unit="V")
)
STREAM, BURST, SCAN = 1, 2, 3


class Meter(Dissector):
    """Samples in each of the shapes that a signal can have."""

    name = "meter"
    framing = Hdlc(checksum=Crc("CRC-16/ARC"), longest=100)
    messages = {STREAM: Event("stream", BLOCK), BURST: Event("burst", BLOCK)}
    messages[SCAN] = Event("scan", BLOCK)
    signals = [
        Signal("stream_{channel}", "level", kinds=("stream",), rate="hertz", continuous=True),
        Signal("burst", "level", kinds=("burst",), rate="hertz"),
        Signal("input_{index}", "level", kinds=("scan",)),
    ]


def block(kind, levels=(1, 2), hertz=100, channel=0):
    return frame(struct.pack(">BBH", kind, channel, hertz) + bytes(levels))


def measured(*arrivals, start_ns=START_NS, rows_a_batch=100):
    """From (milliseconds, frame) pairs, each sample's (signal, milliseconds, value)."""
    reads = [Read(start_ns + at * MS, "link", "rx", data) for at, data in arrivals]
    found = batches(reads, protocols=["meter"], dissectors=[Meter])
    parts = [part for batch in found for part in batch.parts(rows_a_batch)]
    rows = pa.concat_tables(samples.sample_tables(parts)).to_pylist()
    return [(row["signal"], (row["time_ns"] - start_ns) / MS, row["value"]) for row in rows]


def times(*arrivals, **options):
    return [at for _, at, _ in measured(*arrivals, **options)]


@pytest.mark.parametrize("rows_a_batch", [1, 100])
def test_a_stream_is_even_however_its_frames_were_delivered(rows_a_batch):
    arrivals = [(at, block(STREAM)) for at in (10, 46, 62, 62, 94)]
    assert times(*arrivals, rows_a_batch=rows_a_batch) == list(range(0, 100, 10))


def test_a_stream_shows_a_pause_a_lost_frame_and_a_new_rate():
    good, damaged = block(STREAM), block(STREAM, b"AB").replace(b"AB", b"AC")
    assert times((10, good), (510, good)) == [0, 10, 500, 510]
    assert times((10, good), (30, good), (50, damaged), (70, good)) == [0, 10, 20, 30, 60, 70]
    assert times((10, good), (40, block(STREAM, hertz=1000))) == [0, 10, 39, 40]


def test_each_channel_has_its_own_clock():
    found = measured(*((at, block(STREAM, [at], channel=at % 2)) for at in (0, 3, 12, 19)))
    assert found == [
        ("stream_0", 0, 0),
        ("stream_1", 3, 3),
        ("stream_0", 10, 12),
        ("stream_1", 13, 19),
    ]


def test_a_burst_ends_when_its_frame_arrives_and_no_rate_is_invented():
    assert times((10, block(BURST)), (35, block(BURST))) == [0, 10, 25, 35]
    assert times((10, block(STREAM, hertz=0)), (35, block(STREAM, hertz=0))) == [10, 10, 35, 35]


def test_a_file_without_times_starts_at_zero():
    assert times((0, block(STREAM) * 2), start_ns=0) == [0, 10, 20, 30]


def test_samples_stay_in_the_order_of_rows_when_a_batch_is_cut_up(monkeypatch):
    monkeypatch.setattr(samples, "_SAMPLES_AT_ONCE", 3)
    found = measured((0, block(SCAN, [7, 8])), (1, block(BURST, [9])), (2, block(SCAN, [5, 6])))
    assert [(name, value) for name, _, value in found] == [
        ("input_1", 7),
        ("input_2", 8),
        ("burst", 9),
        ("input_1", 5),
        ("input_2", 6),
    ]


def test_stream_volts_are_those_that_the_vendors_client_read():
    streamed = [m["values"] for m in recording() if m["command"] == "STREAMDATA"]
    table = sniff.read(CAPTURES / "opendaq.pcapng", filter="kind == STREAMDATA").samples()
    expected = [(f"channel_{v['channel']}", volts) for v in streamed for volts in v["volts"]]
    assert table["signal"].tolist() == [name for name, _ in expected]
    assert table["value"].tolist() == pytest.approx([volts for _, volts in expected], abs=1e-5)
    assert set(table["unit"]) == {"V"}
    assert set(table["time_ns"][:14].diff().dropna().round(-4)) == {10 * MS}


@pytest.mark.parametrize(
    ("name", "signal", "field"),
    [
        ("clientapi", "analog_", "clientapi.value"),
        ("madbus", "analog_", "madbus.analog"),
        ("click", "scope_|dvm_", "click.volts"),
    ],
)
def test_every_reading_of_an_intact_frame_is_a_sample(name, signal, field):
    kinds = "kind == read_analog" if name == "clientapi" else "no"
    timeline = sniff.read(CAPTURES / f"{name}.pcapng", filter=f"{field} && status == ok && {kinds}")
    expected = pd.Series([row.fields[field] for row in timeline]).explode().dropna().tolist()
    table = timeline.samples()
    assert expected and table[table["signal"].str.match(signal)]["value"].tolist() == expected


def test_the_three_formats_agree(tmp_path):
    timeline = sniff.read(CAPTURES / "opendaq.pcapng")
    for suffix in ("parquet", "csv", "jsonl"):
        timeline.export(tmp_path / f"samples.{suffix}", samples=True)
    expected = timeline.samples()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "samples.parquet"), expected)
    lines = (tmp_path / "samples.jsonl").read_text().splitlines()
    records = expected.drop(columns="time").to_dict("records")
    assert list(map(json.loads, lines)) == records
    sheet = pd.read_csv(tmp_path / "samples.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(sheet.drop(columns="time"), expected.drop(columns="time"))
