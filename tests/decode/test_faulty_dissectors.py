"""A dissector that raises costs the frame a finding, not the run."""

import pytest
from construct import Byte, Computed, Struct

from dissectors import Dissector, Event, Field, Item, LengthPrefixed, Parser, Sum
from tests.decoding import codes, conversation, talk

FRAMING = LengthPrefixed(sync=b"\xa5\x5a", length_at=2, checksum=Sum(8))
STEPS = [("rx", bytes([0xA5, 0x5A, 2, 1, n, 3 + n])) for n in (4, 2, 0, 1, 5)]


class Base(Dissector):
    name = "faulty"
    framing = FRAMING
    messages = {1: Event("reading", Struct("n" / Byte))}


class InLayout(Base):
    messages = {1: Event("reading", Struct("n" / Byte, "share" / Computed(lambda c: 20 // c.n)))}


class InParser(Base):
    messages = {
        1: Event(
            "reading", Parser(lambda data: [Item("share", 20 // data[0])], Field("share", int))
        )
    }


class InInterpret(Base):
    derived = [Field("share", int)]

    def interpret(self, frames):
        frames.set("share", frames.ok, [20 // n for n in frames.values("n", frames.ok)])


class InIdentify(InParser):
    header = None
    messages = {
        "any": Event(
            "reading", Parser(lambda data: [Item("share", 20 // data[1])], Field("share", int))
        )
    }

    @staticmethod
    def identify(body):
        return 20 // body[1] and "any"


@pytest.mark.parametrize("dissector", [InLayout, InParser, InInterpret, InIdentify])
def test_only_the_frame_on_which_it_raises_pays(dissector):
    warnings = []
    rows = talk(*STEPS, dissectors=[dissector], warn=warnings.append)
    assert len(warnings) == 1
    assert [row.fields.get("faulty.share") for row in rows] == [5, 10, None, 20, 4]
    assert [codes(row) for row in rows] == [[], [], ["dissector_error"], [], []]
    assert "ZeroDivisionError" in rows[2].findings[0].message
    assert f"{__file__}, line" in rows[2].findings[0].message


class BrokenScan(LengthPrefixed):
    def scan(self, data, grammar):
        return "nonsense"


class InScan(Base):
    framing = BrokenScan(length_at=0)


def test_a_broken_scan_is_named_once_and_the_others_go_on():
    warnings = []
    rows = talk(*conversation("madbus", 5), dissectors=[InScan], warn=warnings.append)
    assert {row.protocol for row in rows} == {"madbus"}
    (warning,) = warnings
    assert "'faulty'" in warning and f"{__file__}, line" in warning
