import struct

import pytest

from captures.making.opendaq import recording
from tests.decoding import codes, talk, trees


def frame(command, payload=b""):
    content = bytes([command, len(payload)]) + payload
    return sum(content).to_bytes(2) + content


def identity(model, firmware=142, serial=1):
    return [("tx", frame(39)), ("rx", frame(39, struct.pack(">BBI", model, firmware, serial)))]


def calibration(slots, command=36):
    steps = []
    for slot, numbers in slots.items():
        payload = struct.pack(">Bhh", slot, *numbers)
        steps += [
            ("tx", frame(command, payload if command == 37 else payload[:1])),
            ("rx", frame(command, payload)),
        ]
    return steps


def stream(pinput, ninput, gain, raw):
    return "rx", b"\x7e\x00\x00\x19\x06" + struct.pack(">4Bh", 1, pinput, ninput, gain, raw)


def fields(row):
    return {name.removeprefix("opendaq."): value for name, value in row.fields.items()}


# What the vendor's firmware 1.4.2 answers.
@pytest.mark.parametrize(
    ("ask", "answer", "wanted"),
    [
        (
            "00 a6 27 04 00 00 00 7b",
            "01 37 27 06 01 8e 00 00 00 7b",
            {"command": "IDCONFIG", "hardware": 1, "firmware": 142, "serial": 123},
        ),
        (
            "00 1c 02 04 01 00 01 14",
            "02 1b 02 06 ff fe 01 00 01 14",
            {"samples": [-2], "pinput": 1, "gain": 1, "nsamples": 20},
        ),
        ("00 70 0d 03 1f 40 01", "00 6f 0d 03 1f 40 00", {"dac_raw": 8000}),
        ("00 fb 0a 04 02 00 03 e8", "00 fb 0a 04 02 00 03 e8", {"duty": 512, "period_us": 1000}),
        ("00 09 09 00", "00 1f 09 01 15", {"outputs": 0x15}),
        ("00 13 10 01 02", "00 e8 10 05 02 00 00 07 ca", {"cycle": 2, "period_us": 1994}),
        (
            "01 22 17 0a 00 00 01 00 02 00 03 00 7e 7d",
            "00 24 17 03 00 00 0a",
            {"waveform_offset": 0},
        ),
        ("00 9c 1d 01 7e", "00 9c 1d 01 7e", {"spi_data": b"\x7e"}),
        ("00 68 63 02 01 02", "00 63 63 00", {"command": "99"}),
        ("00 1b 1b 00", "00 00 00 00", {"command": "RESET_DONE"}),
        ("00 01 01 00", "00 a0 a0 00", {"command": "NAK"}),
        ("00 50 50 00", "00 50 50 00", {"command": "STREAMSTOP"}),
    ],
)
@pytest.mark.parametrize("host", ["tx", "rx"])
def test_regular_vectors_on_two_wires_and_on_one(host, ask, answer, wanted):
    hello = [(host if way == "tx" else way, data) for way, data in identity(1)]
    *_, request, reply = talk(*hello, (host, ask), ("rx", answer))
    assert [(row.role, row.status) for row in (request, reply)] == [
        ("request", "ok"),
        ("reply", "ok"),
    ]
    assert reply.reply_to == request.no
    assert {name: fields(reply)[name] for name in wanted} == wanted


@pytest.mark.parametrize(
    ("wire", "dialect", "kind", "samples"),
    [
        ("7e 00 00 19 06 01 05 00 01 12 34", "new", "STREAMDATA", [4660]),
        ("7e 00 00 19 07 01 05 00 01 00 7d 5e", "new", "STREAMDATA", [126]),
        ("7e 00 00 19 08 01 05 00 01 7d 5e 7d 5d", "new", "STREAMDATA", [32381]),
        (
            "7e 00 00 19 7d 5d 01 05 00 01 00 7d 5e" + "00 01" * 59,
            "new",
            "STREAMDATA",
            [126] + [1] * 59,
        ),
        ("7e 00 00 19 04 04 01 00 01", "new", "STREAMDATA", []),
        ("7e 00 00 50 01 01", "new", "STREAMSTOP", None),
        ("7e 01 21 19 06 01 05 00 01 7d 5e 7d 5d", "old", "STREAMDATA", [32381]),
        ("7e 00 7d 5e 19 06 01 05 00 01 00 58", "old", "STREAMDATA", [88]),
        ("7e 00 52 50 01 01", "old", "STREAMSTOP", None),
        ("7e 00 1b 1b 00", "old", "RESET", None),
    ],
)
def test_stream_vectors(wire, dialect, kind, samples):
    (row,) = talk(("rx", wire))
    assert (row.status, row.role, row.kind, row.findings) == ("ok", "event", kind, [])
    assert (fields(row)["dialect"], fields(row).get("samples")) == (dialect, samples)


def test_the_recorded_edge_cases_of_both_dialects():
    messages = recording("stream_edges")
    rows = talk(*((message["direction"], message["hex"]) for message in messages))
    assert [(r.raw.hex(), r.status, fields(r).get("samples")) for r in rows] == [
        (message["hex"], "ok", message["values"].get("samples")) for message in messages
    ]


@pytest.mark.parametrize(
    ("command", "ask", "answer", "wanted"),
    [
        (2, "01000114", "1234", {"samples": [0x1234], "pinput": 1}),
        (1, "", "0001" * 8, {"samples": [1] * 8}),
        (39, "", "028c01a1", {"hardware": 2, "serial": 417}),
        (9, "0215", "0215", {"pio": 2, "outputs": 0x15}),
        (23, "00010100", "0001", {"waveform_offset": 1}),
        (42, "00", "0102", {"count": 0x102}),
        (52, "", "0102", {"position": 0x102}),
        (16, "01", "010255", {"period_us": 597}),
        (14, "07d0", "07d0", {"period_us": 2000}),
        (50, "64", "64", {"resolution": 100}),
        (18, "0201", "02", {"color": 2}),
        (8, "01", "fffffffffffffffe", {"measurement": -2}),
        (6, "02", "0201", {"pinput": 2, "value": 1}),
        (70, "00ff", "00ff", {"expander": 255}),
    ],
)
def test_the_layouts_of_the_manual_and_of_other_firmware(command, ask, answer, wanted):
    steps = [(way, frame(command, bytes.fromhex(x))) for way, x in (("tx", ask), ("rx", answer))]
    *_, request, reply = talk(*identity(1), *steps)
    assert (reply.reply_to, reply.findings) == (request.no, [])
    assert {name: fields(reply)[name] for name in wanted} == wanted


def test_a_complemented_sum_is_valid_with_a_finding_and_another_is_bad():
    *_, complemented, bad = talk(
        *identity(1), ("tx", "ff e9 12 02 01 01"), ("tx", "ff ff 12 02 01 01")
    )
    assert (complemented.status, codes(complemented)) == ("ok", ["checksum_variant"])
    assert (bad.status, bad.findings[0].message) == (
        "bad_checksum",
        "received 0xFFFF, computed 0x0016",
    )


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (frame(29, bytes(range(11))), "firmware_misreads"),
        (frame(30, b"\xc8\x01\x5a"), "firmware_misreads"),
        (frame(2, b"\x01\x00\x01\xff"), "firmware_hangs"),
        (frame(17, b"\x01\x00"), "firmware_hangs"),
        (frame(3, b"\x09"), "out_of_range"),
        (frame(10, b"\x01"), "unexpected_layout"),
    ],
)
def test_requests_that_the_firmware_mishandles(request_, code):
    *_, row = talk(*identity(1), ("tx", request_))
    assert (row.status, codes(row)) == ("ok", [code])


def test_a_cut_frame_with_no_checksum_does_not_swallow_the_reply_after_it():
    whole = stream(1, 0, 1, 0x1234)[1]
    rows = talk(("rx", whole + whole[:-2] + frame(1, b"\x12\x34") + whole))
    assert [(row.kind, row.status) for row in rows[1:3]] == [
        ("STREAMDATA", "truncated"),
        ("AIN", "ok"),
    ]


def test_samples_point_at_their_escaped_bytes():
    (tree,) = trees(("rx", "7e 00 7d 5e 19 06 01 05 00 01 00 58"))
    assert [(tree[n].start, tree[n].end) for n in ("checksum", "opendaq.samples")] == [
        (1, 4),
        (10, 12),
    ]


# Worked by hand from volts = (raw - o1 - o2*G) / (32768/FS * G * g1 * g2).
@pytest.mark.parametrize("command", [36, 37])
@pytest.mark.parametrize(
    ("model", "slots", "inputs", "volts"),
    [
        (1, {3: (1024, 320), 12: (-2048, 64)}, (3, 0, 3), 7970 / (80000 * 1.015625 * 0.96875)),
        (2, {3: (1024, 320)}, (3, 0, 0), 7990 / (32768 / 12 * 1.015625)),
        (2, {11: (-2048, 64)}, (3, 4, 7), 7998 / (32768 / 12 * 20 * 0.96875)),
        (
            3,
            {3: (1024, 320), 11: (-2048, 64)},
            (3, 0, 7),
            7926 / (32768 / 12.288 * 32 * 1.015625 * 0.96875),
        ),
    ],
)
def test_volts_from_calibration_read_or_written(command, model, slots, inputs, volts):
    *_, row = talk(*identity(model), *calibration(slots, command), stream(*inputs, 8000))
    assert fields(row)["volts"] == [pytest.approx(volts)]


BOTH_SLOTS = calibration({3: (1024, 320), 10: (-2048, 64)})


@pytest.mark.parametrize(
    "before",
    [
        BOTH_SLOTS,
        identity(1) + BOTH_SLOTS[:2],
        identity(1, firmware=120) + BOTH_SLOTS,
        identity(12) + BOTH_SLOTS,
        identity(1) + BOTH_SLOTS + identity(1, serial=2),
        identity(1) + BOTH_SLOTS + calibration({3: (1000, 0)}, command=38),
        [*identity(1), *BOTH_SLOTS[:3], ("rx", b"\x01\x00" + BOTH_SLOTS[3][1][2:])],
    ],
    ids=[
        "no model",
        "a slot unseen",
        "old firmware",
        "other model",
        "other device",
        "reset",
        "damaged",
    ],
)
def test_no_volts_without_a_calibration_that_applies(before):
    *_, row = talk(*before, stream(3, 0, 1, 8000))
    assert (fields(row)["samples"], fields(row).get("volts")) == ([8000], None)
    assert "volts" in fields(talk(*identity(1), *BOTH_SLOTS, stream(3, 0, 1, 8000))[-1])


def test_the_sample_rate_comes_from_the_experiments_setup():
    create = frame(19, b"\x01\x00\x0a")
    *_, row = talk(*identity(1), ("tx", create), ("rx", create), stream(1, 0, 1, 5))
    assert fields(row)["sample_rate"] == 100
