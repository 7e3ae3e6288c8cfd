import pytest

from tests.decoding import codes, talk, trees

HELLO = ("[V0]", "[V20001]")
LONGEST_REPLY = "[RZ17C400BF" + (b"0123456789" * 4)[:31].hex() + "]"


def steps(*packets, host="tx"):
    return [("rx" if n % 2 else host, packet.encode()) for n, packet in enumerate(packets)]


def fields(row):
    return {name.removeprefix("madbus."): value for name, value in row.fields.items()}


# What the course's firmware answers.
@pytest.mark.parametrize("host", ["tx", "rx"])
@pytest.mark.parametrize(
    ("ask", "answer", "kind", "wanted"),
    [
        ("[V0]", "[V20102]", "version", {"major": 1, "minor": 2}),
        (
            "[P0]",
            "[PC0BD0D3D2D1A1A2A3A0C00001]",
            "param_list",
            {"parameters": list(bytes.fromhex("D0D3D2D1A1A2A3A0C00001"))},
        ),
        ("[P0]", "[P201A0]", "param_list", {"parameters": [0xA0]}),
        ("[P100]", "[P20010]", "param_get", {"parameter": 0, "value": 16}),
        ("[P101]", "[P20132]", "param_get", {"parameter": 1, "value": 50}),
        ("[P101]", "[P30103E8]", "param_get", {"parameter": 1, "value": 1000}),
        ("[P30103E8]", "[P30103E8]", "param_set", {"parameter": 1, "value": 1000}),
        ("[P3001001]", "[E106]", "param_set", {"error": 6}),
        ("[P20104]", "[E105]", "param_set", {"error": 5}),
        ("[P1EE]", "[E114]", "param_get", {"error": 20}),
        ("[P1C1]", "[E114]", "param_get", {"error": 20}),
        ("[P4D0000000]", "[E104]", None, {"error": 4}),
        ("[C478563412]", "[C478563412]", "clock_set", {"clock": 0x12345678}),
        ("[C0]", "[C412345678]", "clock_get", {"clock": 0x12345678}),
        ("[C101]", "[E102]", None, {"error": 2}),
        ("[C50102030405]", "[E103]", None, {"error": 3}),
        ("[T0]", "[T105]", "trigger_how", {"style": 5}),
        ("[T0]", "[T100]", "trigger_how", {"style": 0}),
        ("[T100]", "[E10A]", "trigger_now", {"error": 10}),
        ("[T100]", "[T100]", "trigger_now", {"style": 0}),
        ("[T100]", "[E10F]", "trigger_now", {"error": 15}),
        ("[A0]", "[A0]", "arm", {}),
        ("[A0]", "[E110]", "arm", {"error": 16}),
        ("[T20133]", "[T20133]", "trigger_on_change", {"mask": 0x33}),
        ("[T3020F05]", "[T3020F05]", "trigger_on_state", {"mask": 15, "state": 5}),
        (
            "[T50303010203]",
            "[T50303010203]",
            "trigger_on_sequence",
            {"mask": 3, "states": [1, 2, 3]},
        ),
        ("[T50433557799]", "[T50433557799]", "trigger_on_time", {"clock": 0x99775533}),
        ("[R0]", "[E10B]", "result", {"error": 11}),
        (
            "[R0]",
            "[RF17C40C011102220333044405550666]",
            "result",
            {"digital": 0x17, "analog": [0x111 * n for n in range(1, 7)]},
        ),
        ("[R0]", "[R317C400]", "result", {"digital": 0x17, "analog": []}),
        ("[R0]", "[R300C400]", "result", {"digital": 0, "analog": []}),
        ("[R0]", "[RA17C400A548454C4C4FA0]", "result", {"comm1": b"HELLO", "comm2": b""}),
        ("[R0]", LONGEST_REPLY, "result", {"comm1": (b"0123456789" * 4)[:31]}),
        ("[R0]", "[R117]", "result", {"digital": 0x17, "analog": None}),
        ("[R0]", "[R4C4020123]", "result", {"digital": None, "analog": [0x123]}),
        ("[R0]", "[R3A24F4B]", "result", {"digital": None, "analog": None, "comm1": b"OK"}),
        ("[D0]", "[D0]", "defaults", {}),
        ("[D100]", "[E103]", "defaults", {"error": 3}),
        ("[Z0]", "[E101]", "unknown", {"error": 1}),
        ("[V0]", "[E107]", "version", {"error": 7}),
    ],
)
def test_exchanges_on_two_wires_and_on_one(host, ask, answer, kind, wanted):
    *_, request, reply = talk(*steps(*HELLO, ask, answer, host=host))
    assert [(row.role, row.status) for row in (request, reply)] == [
        ("request", "ok"),
        ("reply", "ok"),
    ]
    assert kind in (None, request.kind)
    assert reply.reply_to == request.no
    assert {name: fields(reply).get(name) for name in wanted} == wanted


def test_style_five_is_an_answer_but_cannot_be_set():
    *_, request, reply = talk(*steps(*HELLO, "[T105]", "[E104]"))
    assert (request.role, codes(request), reply.reply_to) == (
        "request",
        ["out_of_range"],
        request.no,
    )


@pytest.mark.parametrize(
    "packet",
    [
        "[A1AB]",
        "[A9ABCDEF0123456789AB]",
        "[B0]",
        "[C7ABCDEF01234567]",
        "[D2ABCD]",
        "[E0]",
        f"[ZZ{'0123456789' * 7}]",
    ],
)
def test_well_framed_packets_with_no_meaning_are_ok_with_a_warning(packet):
    *_, row = talk(*steps(*HELLO, packet))
    assert (row.protocol, row.status, row.findings[0].severity) == ("madbus", "ok", "warning")


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        ("[z0]", "upper-case letter, not 'z'"),
        ("[v0]", "upper-case letter, not 'v'"),
        ("[A@", "0 to 9 or A to Z, not '@'"),
        ("[ZA]", "length A needs 20 hex digits, but there are 0"),
        ("[Z1G0]", "'G' is not a hex digit"),
        ("[Z1AG]", "'G' is not a hex digit"),
        ("[P1\r\n00]", "'\\r' is not a hex digit"),
    ],
)
def test_packets_that_the_manual_rejects_are_malformed_with_the_reason(packet, reason):
    rows = talk(*steps(*HELLO), ("tx", packet.encode()), *steps(*HELLO))
    assert (rows[2].status, rows[2].raw) == ("malformed", packet.encode())
    assert reason in rows[2].findings[0].message


@pytest.mark.parametrize("packet", ["[P1d0]", "[TA03030102030102030102]"])
def test_requests_that_only_the_firmware_ignores(packet):
    *_, row = talk(*steps(*HELLO, packet))
    assert (row.status, codes(row)) == ("ok", ["firmware_ignores"])


def test_a_bracket_restarts_the_packet():
    *_, cut, request, reply = talk(*steps(*HELLO, "[P2[V0]", "[V20001]"))
    assert (cut.raw, cut.status, request.kind, reply.reply_to) == (
        b"[P2",
        "truncated",
        "version",
        request.no,
    )


def test_typed_line_ends_between_packets_are_no_fault():
    rows = talk(*steps(*["[V0]\r\n", "[V20001]"] * 3))
    assert [(row.protocol, row.status) for row in rows] == [
        ("madbus", "ok"),
        ("text", "ok"),
        ("madbus", "ok"),
    ] * 3


def test_channels_are_named_from_masks_that_the_device_confirmed():
    result = ("[R0]", "[RB17C406011104440666A141]")
    setup = ("[P2A029]", "[P2A029]", "[P1C0]", "[P2C002]", "[P2A007]", "[E104]")
    rows = talk(*steps(*result, *setup, *result, "[D0]", "[D0]", *result))
    before, named, after_defaults = (fields(row) for row in rows if "madbus.analog" in row.fields)
    assert (named["channels"], named["ports"]) == (["analog_0", "analog_3", "analog_5"], ["COM2"])
    assert "channels" not in before | after_defaults


def test_names_and_ranges_of_parameters_and_errors():
    *_, request, reply = talk(*steps(*HELLO, "[P3001001]", "[E106]"))
    assert request.findings[0].message == "num_samples is 4097; documented: 1 to 4096"
    assert (reply.summary, codes(reply)) == ("error error=too_high", ["device_error"])


def test_a_clock_reply_with_no_request_says_that_its_byte_order_is_assumed():
    *_, row = talk(*steps(*HELLO), ("rx", b"[C412345678]"))
    assert codes(row) == ["byte_order_assumed"]


def test_fields_point_at_their_hex_digits():
    *_, tree = trees(*steps(*HELLO, "[P30103E8]"))
    ranges = [
        (tree[f"madbus.{n}"].start, tree[f"madbus.{n}"].end)
        for n in ("length", "parameter", "value")
    ]
    assert ranges == [(2, 3), (3, 5), (5, 9)]
