from thermo import Thermo

from sniff.testing import check_dissector


def test_thermo():
    request, reply = bytes.fromhex("A5 02 01 02 37"), bytes.fromhex("A5 04 81 02 08 66 C8")
    rows = check_dissector(Thermo, [("tx", request), ("rx", reply)])
    assert rows[1].fields["thermo.celsius"] == 21.5
    assert rows[1].reply_to == rows[0].no
