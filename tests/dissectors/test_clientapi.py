import pytest

from tests.decoding import codes, talk

# The manual's examples, with its two misprinted sums put right.
EXAMPLES = [
    ("01 08 00 09", "01 00 10 01 12", "read_analog", {"channel": 0}, 0x110),
    ("04 06 00 03 0D", "04 00 04", "write_port", {"port": 0, "value": 3}, None),
    ("03 06 01 0A", "03 00 A1 A4", "read_port", {"port": 1}, 0xA1),
    ("07 06 00 03 10", "07 00 07", "set_bit", {"port": 0, "bit": 3}, None),
    ("08 06 00 03 11", "08 00 08", "clear_bit", {"port": 0, "bit": 3}, None),
]


def opening(host):
    return [step for ask, answer, *_ in EXAMPLES for step in ((host, ask), ("rx", answer))]


@pytest.mark.parametrize("host", ["tx", "rx"])
@pytest.mark.parametrize(("ask", "answer", "kind", "arguments", "value"), EXAMPLES)
def test_the_manuals_examples_on_two_wires_and_on_one(host, ask, answer, kind, arguments, value):
    *_, request, reply = talk(*opening(host), (host, ask), ("rx", answer))
    assert [(r.kind, r.role, r.status) for r in (request, reply)] == [
        (kind, "request", "ok"),
        (kind, "reply", "ok"),
    ]
    assert {name: request.fields[f"clientapi.{name}"] for name in arguments} == arguments
    assert (reply.fields["clientapi.status"], reply.fields.get("clientapi.value")) == (0, value)
    assert reply.reply_to == request.no


@pytest.mark.parametrize(("wire", "right"), [("07 06 00 03 0D", "10"), ("08 06 00 03 0D", "11")])
def test_the_misprinted_examples_show_the_right_sum(wire, right):
    (row,) = talk(("tx", wire))
    assert (row.protocol, row.status, row.role) == ("clientapi", "bad_checksum", "request")
    assert row.findings[0].message == f"received 0x0D, computed 0x{right}"


def test_devices_have_names_and_a_reading_says_what_was_read():
    request, reply = talk(("tx", "01 08 05 0E"), ("rx", "01 00 10 01 12"))
    assert request.summary == "read_analog device=TLC2543 channel=5"
    assert reply.fields["clientapi.channel"] == 5


def test_a_failed_read_yields_no_value():
    *_, reply = talk(*opening("tx"), ("tx", "01 08 00 09"), ("rx", "01 02 10 01 14"))
    assert (reply.status, reply.fields["clientapi.status"]) == ("ok", 2)
    assert "clientapi.value" not in reply.fields
    assert codes(reply) == ["device_error"]


def test_on_one_wire_an_error_that_looks_like_a_request_is_told_by_its_turn():
    rows = talk(*opening("rx"), ("rx", "03 06 02 0B"), ("rx", "03 06 01 0A"), ("rx", "03 06 01 0A"))
    assert [row.role for row in rows[-3:]] == ["request", "reply", "request"]


def test_on_one_wire_a_retry_is_no_error_reply():
    rows = talk(*opening("rx"), *[("rx", "03 06 01 0A")] * 3)
    assert [row.role for row in rows[-3:]] == ["request"] * 3


def test_a_reply_whose_first_four_bytes_also_pass_the_sum():
    rows = talk(*opening("rx"), ("rx", "01 08 00 09 01 00 00 01 02"), *opening("rx"))
    assert (rows[11].length, rows[11].fields["clientapi.value"]) == (5, 0x100)


@pytest.mark.parametrize(("direction", "wire"), [("tx", "01 08 0C 15"), ("rx", "01 00 00 10 11")])
def test_a_value_out_of_range_is_a_finding(direction, wire):
    *_, row = talk(*opening("tx"), (direction, wire))
    assert (row.status, codes(row)) == ("ok", ["out_of_range"])


def test_a_reply_that_lost_its_zero_status_is_not_taken_for_a_request():
    healthy = opening("tx") * 4
    rows = talk(*healthy, ("tx", "01 08 00 09"), ("rx", "01 d5 05 db"), *healthy)
    assert [row.raw.hex() for row in rows if row.status != "ok"] == ["01d505db"]
