"""XTERM mode and the bootloader."""

from random import Random

import pyte
import pytest

from captures.making.click import WELCOME, Board
from dissectors.click import ClickAnsi
from tests.decoding import codes, talk

V13 = bytes.fromhex(
    "1B 63 1B 5D 3F 50 49 43 31 38 46 32 36 4B 34 32 20 43 6C 69 63 6B 20 41 6E 61 6C 79 7A 65 72"
    "1B 5C 1B 5B 3F 31 30 30 30 68 1B 5B 3F 31 30 30 36 68 1B 5B 38 3B 33 35 3B 31 30 31 74"
    "1B 5B 3F 32 35 6C 1B 5B 34 3B 33 35 72"
)
V14 = bytes.fromhex("1B 5B 30 6E")
V15 = bytes.fromhex("1B 5B 3C 30 3B 39 37 3B 31 4D 1B 5B 3C 30 3B 39 37 3B 31 6D")

LEAD_IN = b"\x1b[4;1H\x1b[0m\x1b[?25l\x1b[J"
SPINNER = b"\x1b[3;72H\x1b[0;1;44;36m\xd9"
ERROR = b"\x1b[3;87H\x1b[37;41m CMD ERROR "
GRID_ROW = (b"\xb3" + b" " * 4 + b"\xdc" + b" " * 4) * 10 + b"\xb3"
SCOPE = (
    SPINNER
    + LEAD_IN
    + b"Horizontal: \x1b[1;35m200\xe6s/div\x1b[0m\r\nAnalyzer pin: \x1b[1;35m7\x1b[0m\r\n"
    + b"".join(b"\x1b[%d;1H%s" % (row, GRID_ROW) for row in range(9, 30))
)
LEDS = LEAD_IN + (
    b"\x1b[?7h\x1b[1;33mYELLOW\x1b[0m Signal LED not assigned to signal change monitoring\r\n"
    b"\x1b[1;31mRED\x1b[0m Signal LED assigned to pin 12"
)
BOOTLOADER = b"\n\r\nXboot:Gotoboot\r\nXboot:Version 1.0\r\nXboot:Wait XMODEM>\r\n"


def toolbar(typed=b"", error=b""):
    return (
        b"\x1b[?25l\x1b[H\x1b[?7l\x1b[0;1;44;36m\xd6\xc4 PIC18F26K42 Click Analyzer board\r\n"
        b"\xbaCMD\xaf \x1b[92C \xba\0\x1b[3;1H\x1b[33mYellow\x1b[37m:xx \x1b[32mGreen\x1b[37m: 3 "
        b"\x1b[31mRed\x1b[37m:AD \x1b[0;44mAcqu\x1b[1m:\xec %s"
        b"\x1b[2;7H\x1b[37;40m\x1b[92X%s\x1b[?25h"
    ) % (error, typed)


def test_the_handshake_starts_xterm_mode_with_no_set():
    _, query, answer, setup, typed = talk(
        ("rx", WELCOME), ("tx", V14), ("rx", V13), ("tx", b"dvm\r")
    )
    assert [row.kind for row in (query, answer, setup)] == ["status_query", "status_ok", "setup"]
    assert (setup.raw, setup.reply_to) == (V13, answer.no)
    assert setup.fields["click.sequences"] == [
        *("reset", "window_title", "report_mouse", "sgr_mouse"),
        *("window_size", "hide_cursor", "scroll_region"),
    ]
    assert (typed.kind, typed.findings) == ("DVM", [])


def test_the_semicolons_of_a_mouse_report_end_no_command():
    press, release = talk(("tx", V15))
    assert press.summary == "mouse left press column=97 row=1 (help)"
    assert (release.protocol, release.fields["click.action"]) == ("click_ansi", "release")


def test_mouse_wheel_with_modifiers():
    fields = talk(("tx", V15 + b"\x1b[<85;5;3m"))[-1].fields
    assert (fields["click.button"], fields["click.target"]) == ("wheel_down", "yellow")
    assert fields["click.modifiers"] == ["shift", "ctrl"]


def test_a_toolbar_is_one_row_in_cp437_despite_its_nul():
    (row,) = talk(("rx", toolbar(b'LS {"#;')))
    assert row.summary == 'toolbar yellow=0 green=3 repeat CMD>LS {"#;'
    assert row.fields["click.text"].startswith("╓─ PIC18F26K42 Click Analyzer board\n║CMD»")


def test_cmd_error_is_a_nak():
    rows = talk(("tx", V14), ("rx", V13), ("tx", b"help\r"), ("rx", toolbar(error=ERROR)))
    assert (rows[3].kind, rows[3].reply_to, codes(rows[3])) == ("NAK", 3, ["device_error"])


def test_a_voltmeter_screen_is_one_row_with_what_a_terminal_shows():
    drawn = Board(Random(1)).meter_screen().encode("cp437")
    columns, lines, encoding = ClickAnsi.terminal
    screen = pyte.Screen(columns, lines)
    pyte.Stream(screen).feed(drawn.decode(encoding))
    _, row, _ = talk(("tx", b"DVM;"), ("rx", drawn + toolbar()))
    assert (row.raw, row.reply_to, row.fields["click.vref"]) == (drawn, 1, 5.049)
    assert row.fields["click.volts"] == [float(line[7:12]) for line in screen.display[5:32:2]]


def test_a_logic_screen_gives_pin_states():
    drawn = Board(Random(1)).logic_screen().encode("cp437")
    row = talk(("tx", V14 + b"ls freq=100k\r"), ("rx", drawn))[-1]
    assert (row.raw, row.fields["click.sample_rate"]) == (drawn, 99976)
    assert row.fields["click.pin_14"] == [tick % 20 < 5 for tick in range(101)]
    assert row.summary == "LS screen One character is 10.0µs (=99.9ksps)"


def test_scope_and_led_screens():
    scope, leds = talk(("rx", SCOPE + LEDS))
    assert (scope.raw, scope.summary) == (SCOPE, "SCOPE screen pin=7 Horizontal: 200µs/div")
    assert (leds.raw, leds.summary) == (LEDS, "LED screen yellow=0 red=12")


@pytest.mark.parametrize("drawn", [SCOPE, LEDS, toolbar(), V13, LEAD_IN + b"\x1b[?7h"])
@pytest.mark.parametrize("following", [b"DVM;", b'{"last_response":"!"}', b"\xcct!!\0\0", b"#"])
def test_a_screen_swallows_nothing(drawn, following):
    assert [row.raw for row in talk(("rx", drawn + following))] == [drawn, following]


def test_a_screen_joined_in_the_middle():
    rows = talk(("rx", SCOPE[-500:]))
    assert (rows[-1].protocol, rows[-1].length) == ("click_ansi", 4 * 108)


@pytest.mark.parametrize("size", [-3, -7, 50])
def test_a_toolbar_that_the_capture_cuts_off_is_truncated(size):
    assert [row.status for row in talk(("rx", V13 + toolbar(b"DVM")[:size]))] == ["ok", "truncated"]


@pytest.mark.parametrize(
    "drawn",
    [
        toolbar(b"LS FREQ=100K"),
        SCOPE,
        Board(Random(1)).meter_screen().encode("cp437"),
        Board(Random(1)).logic_screen().encode("cp437"),
    ],
    ids=["toolbar", "scope", "voltmeter", "logic"],
)
def test_an_update_is_unfinished_until_its_end_so_that_a_live_view_waits(drawn):
    for size in (*range(100, len(drawn), 211), len(drawn) - 6, len(drawn) - 1):
        rows = talk(("rx", V13 + drawn[:size]))
        assert [row.status for row in rows] == ["ok", "truncated"], size


def test_keystrokes_between_their_echoes_on_one_wire():
    keys = [b"d", b"\x7f", b"\x1b[3~", b"\x1b[A", b"\r"]
    rows = talk(("rx", V13 + toolbar() + b"".join(key + toolbar() for key in keys)))
    pressed = [row.fields["click.keys"] for row in rows if row.kind == "keys"]
    assert pressed == ["d", "<Backspace>", "<Delete>", "<Up>", "<Enter>"]


def test_keystrokes_around_a_click():
    rows = talk(("tx", b"DVM;le" + V15 + b"3\r"))
    assert [row.raw for row in rows] == [b"DVM;", b"le", V15[:10], V15[10:], b"3\r"]
    assert all(row.protocol.startswith("click") for row in rows)


def test_the_bootloader():
    rows = talk(("tx", b"GOTOBOOTLOADER;"), ("rx", BOOTLOADER + b"CC\x15\x18" + WELCOME))
    assert (rows[1].raw, rows[1].reply_to) == (BOOTLOADER, 1)
    assert [row.summary for row in rows[1:6]] == [
        "bootloader Gotoboot, Version 1.0, Wait XMODEM>",
        *["xmodem ready, with CRC"] * 2,
        "xmodem ready, with checksum",
        "xmodem cancel",
    ]
