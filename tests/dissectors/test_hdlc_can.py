import pytest

from captures.making.hdlc_can import frame
from tests.decoding import codes, talk, trees

# From real hardware, as the vendor's driver tests record them.
R1 = "7E 01 6B 00 03 A4 01 C1 20 00 00 7D 5E 02 7D 5E 7D 5D 5E 6A 7E"
R2 = "7E 01 6B 00 03 A4 01 C2 20 00 00 01 02 7D 5E 7D 5D 9F 33 7E"
R3 = "7E 03 00 00 00 7D 5E 04 7D 5E 7D 5D 00 FF A1 C3 7E"
STAMP = "6B 00 03 A4 01 C1"
TWELVE = "00 01 02 03 04 05 06 07 08 09"


@pytest.mark.parametrize(
    ("wire", "kind", "identifier", "flags", "dlc", "data"),
    [
        (R1, "received", 0x7E, "extended", 2, "7e7d"),
        (R2, "received", 0x01, "extended", 2, "7e7d"),
        (R3, "transmit_request", 0x7E, "", 4, "7e7d00ff"),
        (f"7E 01 {STAMP} 00 00 00 00 00 8C 39 7E", "received", 0, "", 0, ""),
        (
            f"7E 02 {STAMP} 00 00 07 DF 08 02 01 0C 55 55 55 55 55 C2 E0 7E",
            "transmitted",
            0x7DF,
            "",
            8,
            "02010c5555555555",
        ),
        (f"7E 11 {STAMP} 00 00 01 23 04 40 B1 7E", "received", 0x123, "remote", 4, ""),
        (
            f"7E 21 {STAMP} 00 00 01 23 09 {TWELVE} 0A 0B 19 68 7E",
            "received",
            0x123,
            "fd",
            9,
            f"{TWELVE} 0a0b",
        ),
        ("7E 03 00 00 01 23 00 C3 48 7E", "transmit_request", 0x123, "", 0, ""),
        ("7E 03 00 00 01 23 01 20 7D 5E C3 7E", "transmit_request", 0x123, "", 1, "20"),
        ("7E 03 00 00 01 23 01 25 7D 5D 03 7E", "transmit_request", 0x123, "", 1, "25"),
        ("7E 13 3A BC DE F0 03 0D 9B 7E", "transmit_request", 0x1ABCDEF0, "extended remote", 3, ""),
        (
            f"7E 23 00 00 01 23 09 {TWELVE} 00 00 55 87 7E",
            "transmit_request",
            0x123,
            "fd",
            9,
            f"{TWELVE} 0000",
        ),
    ],
)
def test_vectors(wire, kind, identifier, flags, dlc, data):
    (row,) = talk(("rx", wire))
    assert (row.protocol, row.status, row.kind, row.findings) == ("hdlc_can", "ok", kind, [])
    assert (row.fields["can.id"], row.fields["can.dlc"]) == (identifier, dlc)
    assert row.fields["can.data"] == bytes.fromhex(data)
    assert [f for f in ("extended", "remote", "fd") if row.fields[f"can.{f}"]] == flags.split()


def test_device_time_and_summary():
    (row,) = talk(("rx", R1))
    assert (row.fields["can.seconds"], row.fields["can.milliseconds"]) == (1795163044, 449)
    assert row.fields["can.time"] == pytest.approx(1795163044.449, abs=1e-6)
    assert (row.role, row.summary) == ("event", "received 0x7E extended [2] 7e 7d")


def test_the_tree_gives_wire_ranges_through_stuffing():
    (tree,) = trees(("rx", R1))
    ranges = {name: (node.start, node.end) for name, node in tree.items()}
    names = ("start", "can.id", "can.dlc", "can.data", "checksum", "end")
    assert [ranges[n] for n in names] == [(0, 1), (8, 13), (13, 14), (14, 18), (18, 20), (20, 21)]
    assert tree["can.time"].text == "2026-11-20 08:24:04.449 UTC"


def test_the_manuals_example_is_a_valid_frame_of_no_known_type():
    (row,) = talk(("rx", "7E AA BB CC 7D 5E DD EE FF A3 84 7E"))
    assert (row.protocol, row.status, codes(row)) == ("hdlc_can", "ok", ["unknown_message"])


def test_a_bad_crc_shows_both_values():
    _, row, _ = talk(("rx", R2 + R1.replace("5E 6A", "5E 6B") + R2))
    assert (row.status, row.findings[0].message) == (
        "bad_checksum",
        "received 0x5E6B, computed 0x5E6A",
    )
    assert (row.fields["checksum.received"], row.fields["checksum.computed"]) == (0x5E6B, 0x5E6A)


def test_of_intact_frames_that_share_a_flag_the_earlier_has_it():
    rows = talk(("rx", R1 + R2[2:] + R3[2:]))
    assert [row.raw for row in rows] == list(map(bytes.fromhex, (R1, R2[2:], R3[2:])))
    assert {row.status for row in rows} == {"ok"}


def test_a_damaged_frame_never_takes_the_only_opening_flag_of_an_intact_one():
    rows = talk(("rx", R2 + R1[:17] + R2))
    assert [(row.status, row.raw) for row in rows[1:]] == [
        ("truncated", bytes.fromhex(R1[:17])),
        ("ok", bytes.fromhex(R2)),
    ]


@pytest.mark.parametrize(
    ("payload", "status", "code"),
    [
        ("03 00 00 01 23 04 11 22", "malformed", "malformed"),
        ("03 00 00 01 23 01 11 22", "ok", "unexpected_layout"),
        ("01 6B 00 03 A4 03 E8 00 00 01 23 00", "ok", "out_of_range"),
    ],
)
def test_content_that_the_crc_vouches_for_but_the_format_does_not(payload, status, code):
    _, row = talk(("rx", R2), ("rx", frame(bytes.fromhex(payload))))
    assert (row.status, codes(row), row.fields["can.id"]) == (status, [code], 0x123)


def test_zeros_between_flags_pass_the_crc_but_are_no_frames():
    assert {row.protocol for row in talk(("rx", "7E 00 00 00 00 7E" * 50))} == {"unknown"}


def test_of_two_damaged_frames_in_a_row_the_cut_one_takes_no_flag_from_the_other():
    bad = R1.replace("5E 6A", "5E 6B")
    rows = talk(("rx", R2 + R1[:17] + bad + R2))
    assert [(row.status, row.length) for row in rows[1:3]] == [
        ("truncated", 6),
        ("bad_checksum", 21),
    ]
