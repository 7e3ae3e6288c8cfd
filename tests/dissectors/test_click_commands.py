"""Host commands, and the warnings about what the firmware will make of them."""

import pytest

from captures.making.click import TERMINAL_SETUP, WELCOME
from tests.decoding import codes, talk, trees

NAK = b'{"last_response":"!"}'
BIN_NAK = bytes.fromhex("CC 74 21 21 00 00")


def commands(*sent, before=WELCOME):
    """The rows for these bytes, sent between two ordinary commands."""
    steps = [("rx", before), ("tx", b"SET NOREPEAT;"), *[("tx", part) for part in sent]]
    rows = [row for row in talk(*steps, ("tx", b"SET NOREPEAT;")) if row.direction == "tx"]
    assert {(row.protocol, row.status) for row in rows} == {("click_cmd", "ok")}
    return rows[1:-1]


def warnings(row):
    return " / ".join(finding.message for finding in row.findings)


@pytest.mark.parametrize(
    ("command", "fields"),
    [
        (b"LS FREQ=100K NUMSMP=10;", {"frequency": 100_000, "sample_count": 10}),
        (b"LS NUMSMP=0x10 FREQ=2M;", {"frequency": 2_000_000, "sample_count": 16}),
        (b"SCOPE PIN=2 NUMSMP=10 FREQ=50k;", {"pin": 2, "frequency": 50_000}),
        (b"LED ORANGE=3 RED;", {"led_orange": 3, "led_red": 0}),
        (b"SET OUTPUT BIN;", {"output": "BIN"}),
        (b"SET   REPEAT;", {"repeat": True}),
        (b"GET BLDR_INFO;", {"item": "BLDR_INFO"}),
        (b"DVM ANYTHING;", {"arguments": "ANYTHING"}),
        (b"COMMANDS;", {}),
        (b"GOTOBOOTLOADER;", {}),
    ],
)
def test_good_commands(command, fields):
    (row,) = commands(command)
    assert (row.role, row.findings) == ("request", [])
    assert row.summary == " ".join(command[:-1].decode().split())
    assert row.kind == row.fields["click.command"] == row.summary.split()[0]
    assert {name: row.fields[f"click.{name}"] for name in fields} == fields


def test_byte_ranges():
    command = b"SCOPE PIN=2 NUMSMP=10 FREQ=50K;"
    (tree,) = trees(("tx", command))
    spelt = {name: command[node.start : node.end] for name, node in tree.items()}
    assert spelt["click.command"] == b"SCOPE"
    assert spelt["click.frequency"] == b"FREQ=50K"
    assert (spelt["click.assign"], spelt["click.terminator"]) == (b"=", b";")


@pytest.mark.parametrize(
    ("command", "code", "reason"),
    [
        (b"dvm;", "firmware_rejects", "lower case"),
        (b"LS freq=1K NUMSMP=1;", "firmware_rejects", "lower case"),
        (b" DVM;", "firmware_rejects", "starts with a space"),
        (b"BOGUS;", "firmware_rejects", "no command 'BOGUS'"),
        (b"XSET OUTPUT BIN;", "firmware_rejects", "no command 'XSET'"),
        (b"SET NO REPEAT;", "firmware_rejects", "SET takes"),
        (b"GET PRODUCT LS_INFO;", "firmware_rejects", "exactly one"),
        (b"COMMANDS ALL;", "firmware_rejects", "no parameters"),
        (b"SCOPE FREQ=1K NUMSMP=1;", "firmware_rejects", "needs PIN"),
        (b"LS FREQ=1K;", "firmware_rejects", "needs NUMSMP"),
        (b"LED BLUE=1;", "firmware_rejects", "no parameter 'BLUE'"),
        (b"LS FREQ=60 NUMSMP=1;", "out_of_range", "61 to 4000000"),
        (b"LS FREQ=1K NUMSMP=103;", "out_of_range", "1 to 102 in JSON mode"),
        (b"SCOPE PIN=1 FREQ=80K NUMSMP=1;", "out_of_range", "61 to 66667"),
        (b"LED RED=15;", "out_of_range", "skips it"),
        (b"LS FREQ=100.5K NUMSMP=1;", "firmware_misreads", "'FREQ=100.5K' as 100"),
        (b"LS FREQ=1K NUMSMP=010;", "firmware_misreads", "as 8"),
        (b"SET  REPEAT;", "firmware_misreads", "joins two words"),
        (b"DVM " + b"X" * 95 + b";", "firmware_misreads", "first 98 characters"),
        (b"LS,FREQ=1K,NUMSMP=1;", "firmware_rejects", "separator is ' ', not ','"),
        (b"LS FREQ:1K NUMSMP:1;", "firmware_rejects", "assign is '=', not ':'"),
    ],
)
def test_warnings(command, code, reason):
    (row,) = commands(command)
    assert codes(row) == [code]
    assert reason in warnings(row)


def test_a_line_end_after_the_semicolon_spoils_the_next_command():
    first, line_end, spoilt, third = commands(b"DVM;\r\n", b"DVM;", b"DVM;")
    assert (line_end.raw, codes(line_end)) == (b"\r\n", ["firmware_rejects"])
    assert "still holds the line end" in warnings(spoilt)
    assert first.findings == third.findings == []


def test_a_reset_clears_the_command_line():
    assert commands(b"DVM;\n", b"#", b"DVM;")[-1].findings == []


def test_a_line_end_is_no_terminator():
    rows = talk(*[("tx", b"DVM\r\n")] * 3)
    assert [(row.raw, codes(row)) for row in rows] == [(b"DVM\r\n", ["firmware_ignores"])] * 3


def test_xterm_mode_forgives():
    typed = [b"dvm\r", b"ls freq=1k\n", b"DVM;", b"\r\n", b"dvn\x7fm\r", b"led rex\bd=3\r"]
    rows = commands(*typed, before=TERMINAL_SETUP)
    assert [row.kind for row in rows] == ["DVM", "LS", "DVM", "line_end", "DVM", "LED"]
    assert rows[-1].fields["click.led_red"] == 3
    assert not any(row.findings for row in rows)


@pytest.mark.parametrize(
    ("setting", "too_many"),
    [(b"SET OUTPUT BIN;", False), (b"SET OUTPUT BIN;#", True), (b"set output bin;", True)],
)
def test_the_limit_on_samples_follows_the_mode(setting, too_many):
    assert bool(commands(setting, b"LS FREQ=1K NUMSMP=200;")[-1].findings) == too_many


def test_a_reply_on_its_way_does_not_undo_a_change_of_mode():
    rows = talk(("tx", b"LED X;SET OUTPUT BIN;"), ("rx", NAK), ("tx", b"LS FREQ=1K NUMSMP=200;"))
    assert rows[-1].findings == []


@pytest.mark.parametrize(("reply", "too_many"), [(NAK, True), (BIN_NAK, False)])
def test_joined_late_the_replies_tell_the_mode(reply, too_many):
    assert bool(talk(("tx", b"LS FREQ=1K NUMSMP=200;"), ("rx", reply))[0].findings) == too_many


def test_single_bytes_act_at_once():
    rows = commands(b"@|#;")
    assert [row.kind for row in rows] == ["abort", "stop", "reset", "empty"]


def test_commands_are_held_to_the_announced_separators():
    announcement = (
        b'{"commandline":{"separator_commands":"!","separator_parameters":",",'
        b'"assign_number":":"},"commands":{}}'
    )
    sent = b"LS,FREQ:100K,NUMSMP:10!DVM!SET,OUTPUT,BIN!DVM;"
    logic, voltmeter, setting, old = talk(("rx", announcement), ("tx", sent))[1:]
    assert (logic.fields["click.frequency"], setting.fields["click.output"]) == (100_000, "BIN")
    assert logic.findings == voltmeter.findings == setting.findings == []
    assert warnings(old) == "the device's terminator is '!', not ';'"


def test_an_announced_line_end_is_a_terminator():
    announcement = b'{"commandline":{"separator_commands":"\\n"}}'
    rows = talk(("rx", announcement), ("tx", b"LS FREQ=1K NUMSMP=1\nDVM\n"))
    assert [(row.kind, row.findings) for row in rows[1:]] == [("LS", []), ("DVM", [])]


def test_a_nak_skips_commands_that_have_no_reply():
    rows = talk(("tx", b"SET OUTPUT JSON;SET NO REPEAT;SET REPEAT;@"), ("rx", NAK))
    assert rows[-1].reply_to == 2


def test_a_command_that_the_capture_cuts_off_is_truncated():
    for rest in (b"SCOPE PIN=2 NUM", b"SCO"):
        assert [row.status for row in talk(("tx", b"DVM;" + rest))] == ["ok", "truncated"]
