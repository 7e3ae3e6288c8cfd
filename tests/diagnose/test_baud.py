"""Wrong port settings, simulated bit by bit."""

import pytest

from tests.diagnose.injector import misheard
from tests.diagnose.links import causes, conversation, report, report_of

PROTOCOLS = ["hdlc_can", "madbus", "modbus"]


def heard(protocol, *rates, **options):
    return report_of(misheard(conversation(protocol, 30), *rates, **options))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("rates", [(38400, 57600), (115200, 57600), (57600, 38400)])
def test_framing_errors_raise_the_suspicion(protocol, rates):
    found = heard(protocol, *rates)
    assert causes(found) == ["wrong_baud"]
    assert "may be wrong" in found.findings[0].message
    assert found.line_errors["framing_error"] > 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("sender", "words"), [(57600, "last 2 bit times"), (38400, "last 3 bit times"), (9600, "is 00")]
)
def test_a_slower_sender_shows_in_the_bytes_alone(protocol, sender, words):
    found = heard(protocol, sender, 115200, framing_errors=False)
    assert causes(found) == ["wrong_baud"]
    assert words in found.findings[0].evidence


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_other_cause_is_made_up_when_nothing_shows_the_rate(protocol):
    assert [f.code for f in heard(protocol, 38400, 57600, framing_errors=False).findings] == [
        "undecoded"
    ]


def test_a_tolerable_clock_error_is_no_fault():
    assert heard("modbus", 115200, 117000).findings == []


@pytest.mark.parametrize(("odd", "line"), [(0, "7E1"), (1, "7O1")])
def test_parity_read_as_an_eighth_bit(odd, line):
    def with_parity(text):
        return bytes(byte | (byte.bit_count() + odd) % 2 << 7 for byte in text)

    (found,) = report([(way, with_parity(text)) for way, text in conversation("nmea", 3)]).findings
    assert found.code == "parity_as_data"
    assert line in found.advice
