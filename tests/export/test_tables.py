"""Parquet, CSV and JSON Lines, as other programs read them."""

import csv
import dataclasses
import io
import json
import math
from random import Random

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sniff
from captures.making import hdlc_can, madbus
from sniff.export.cells import json_texts
from sniff.export.csv import csv_chunks
from sniff.export.formats import save
from sniff.export.jsonl import jsonl_chunks
from tests.decoding import batches, catalog
from tests.support import CAPTURES, exchange, run_sniff, write_capture

SAMPLES = sorted(CAPTURES.glob("*.pcapng"))


def plain(value):
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    if isinstance(value, tuple):
        return value._asdict()
    return value.hex() if isinstance(value, bytes) else value


def read_csv(data):
    return list(csv.DictReader(io.StringIO(data.decode()), strict=True))


def text_rows(lines):
    return batches(exchange(*(("rx", line.encode() + b"\n") for line in lines)))


@pytest.mark.parametrize("capture", SAMPLES, ids=lambda path: path.stem)
def test_json_lines_hold_the_rows(capture, tmp_path):
    timeline = sniff.read(capture)
    timeline.export(tmp_path / "rows.jsonl")
    written = list(map(json.loads, (tmp_path / "rows.jsonl").read_text("ascii").splitlines()))
    assert written == [plain(dataclasses.asdict(row)) for row in timeline]


@pytest.mark.parametrize(
    ("values", "declared", "expected"),
    [
        ([1.0, None, 1e300, math.nan, -math.inf], pa.float64(), ["1.0", None, "1e300", None, None]),
        ([2**64 - 1], pa.uint64(), ["18446744073709551615"]),
        (['"\\', "\x1b\x7f\x9b", None], pa.string(), [r'"\"\\"', r'"\u001b\u007f\u009b"', None]),
        ([[], None, [0.5, None]], pa.list_(pa.float32()), ["[]", None, "[0.5,null]"]),
        ([[b"\x00\xff", b""]], pa.list_(pa.binary()), ['["00ff",""]']),
    ],
)
def test_awkward_values_are_valid_json(values, declared, expected):
    texts = json_texts(pa.array([values[0], *values], declared)[1:]).to_pylist()
    assert [text and text.replace("e+", "e") for text in texts] == expected


def test_no_cell_can_run_as_a_formula():
    lines = ["=cmd|' /C calc'!A0", "+1+1 apples", "-2+3 pears", "@SUM(A1:A9)", "  =1+1 spaced"]
    lines += ["\t=1+1 tabbed", 'one,"=1+1",two', "one;=1+1;two", "just some words"]
    data = b"".join(csv_chunks(text_rows(lines)))
    found = [row["text_line"] for row in read_csv(data)]
    assert found[:5] == ["'" + line for line in lines[:5]]
    assert found[5:] == ["\\t=1+1 tabbed", lines[6], "one;'=1+1;two", lines[8]]
    for separator in ",;":
        cells = [
            c for row in csv.reader(io.StringIO(data.decode()), delimiter=separator) for c in row
        ]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_a_links_name_stays_text(tmp_path):
    reads = [read._replace(link="=A1\r\n\x1b[2J") for read in exchange(("rx", b"some words\n"))]
    found = batches(reads)
    assert read_csv(b"".join(csv_chunks(found)))[0]["link"] == "'=A1\\r\\n\\x1b[2J"
    assert json.loads(b"".join(jsonl_chunks(found)))["link"] == reads[0].link


def test_csv_has_the_values_and_a_file_only_the_columns_that_it_needs(tmp_path):
    capture = CAPTURES / "opendaq.pcapng"
    sniff.read(capture).export(tmp_path / "rows.csv")
    written = read_csv((tmp_path / "rows.csv").read_bytes())
    streamed = read_csv(run_sniff("decode", capture, "--format", "csv", text=False).stdout)
    assert "can_id" in streamed[0] and "can_id" not in written[0]
    for row, cells, wide in zip(sniff.read(capture), written, streamed, strict=True):
        assert cells.items() <= wide.items()
        assert (bytes.fromhex(cells["raw"]), cells["summary"]) == (row.raw, row.summary)
        assert pd.Timestamp(cells["time"]).value == row.time_ns // 1000 * 1000
        assert json.loads(cells["opendaq_volts"] or "null") == row.fields.get("opendaq.volts")
        assert cells["opendaq_dac_raw"] == str(row.fields.get("opendaq.dac_raw", ""))


def test_protocols_that_turn_up_late_get_their_columns(tmp_path):
    steps = hdlc_can.conversation(Random(1), 300) + madbus.conversation(Random(1), 30)
    capture = write_capture(tmp_path / "capture", exchange(*steps))
    pieces = [part for batch in batches(exchange(*steps)) for part in batch.parts(70)]
    assert "madbus" not in pieces[0].prefixes and "can" not in pieces[-1].prefixes
    for name in ("late.parquet", "late.csv"):
        save(pieces, tmp_path / name, catalog())
    whole = sniff.read(capture).to_arrow()
    assert pq.read_table(tmp_path / "late.parquet").equals(whole)
    commands = [
        row["madbus_command"] or None for row in read_csv((tmp_path / "late.csv").read_bytes())
    ]
    assert commands == whole["madbus_command"].to_pylist()
    assert {path.name for path in tmp_path.iterdir()} == {"capture", "late.parquet", "late.csv"}


def test_parquet_is_typed_for_pandas_and_duckdb(tmp_path):
    out = tmp_path / "frames.parquet"
    assert run_sniff("export", CAPTURES / "opendaq.pcapng", "-o", out).returncode == 0
    schema, frame = pq.read_schema(out), pd.read_parquet(out)
    assert schema.field("time").type == pa.timestamp("us", "UTC")
    assert (schema.field("raw").type, schema.field("kind").type) == (pa.binary(), pa.string())
    assert schema.field("opendaq_samples").type == pa.list_(pa.int16())
    assert schema.field("opendaq_volts").metadata[b"unit"] == b"V"
    assert not {"summary", "can_id"} & set(schema.names)
    assert pq.read_metadata(out).row_group(0).column(0).compression == "ZSTD"
    assert frame["reply_to"].dtype == "Int64" and frame["reply_to"].isna().any()
    query = "select opendaq_serial, typeof(time) from read_parquet(?) where no = 2"
    assert duckdb.execute(query, [str(out)]).fetchall() == [(417, "TIMESTAMP WITH TIME ZONE")]


@pytest.mark.parametrize("samples", [False, True])
def test_a_filter_that_keeps_nothing_leaves_tables_that_can_be_read(samples, tmp_path):
    timeline = sniff.read(CAPTURES / "opendaq.pcapng", filter="no == 0")
    for name, read in (("a.parquet", pd.read_parquet), ("a.csv", pd.read_csv)):
        with pytest.warns(sniff.CaptureWarning, match="that pass the filter"):
            timeline.export(tmp_path / name, samples=samples)
        assert read(tmp_path / name)["time_ns"].empty
