"""JSON and BIN replies. V1 to V6 are the vendor's examples; the other vectors were computed."""

import json
import struct

import pytest
from crccheck.crc import Crc16CcittFalse

from captures.making.click import COMMANDS, PRODUCT, frame
from sniff.decode.decoder import Decoder
from sniff.export.samples import sample_tables
from tests.decoding import batches, catalog, codes, talk, trees
from tests.support import exchange

PIN_MAP = "0E 09 06 07 0B 0D 08 0A 0E 02 01 0F 00 0C 03"
MASKS = [512, 64, 128, 2048, 8192, 256, 1024, 16384, 4, 2, 32768, 1, 4096, 8]
SCOPE_HEAD = "57 9E 40 0C 02 44 43 47"
LEDS = b'{"pins":{"LED":{"YELLOW":0,"ORANGE":0,"GREEN":0,"RED":0}}}'

V1 = bytes.fromhex("CC 74 21 21 00 00")
V2 = bytes.fromhex("E4 05 47 54 3A 00") + LEDS
V3 = bytes.fromhex(f"71 48 4C 53 23 00 {PIN_MAP}" + " 90 00" * 10)
V4 = bytes.fromhex(
    "1D F4 44 56 21 00 92 A1 40 0C 0E EE 05 97 05 5A 05 2F 05 E6 04 F5 04 AE 04 C9 04 B1 04"
    "A6 04 72 04 5E 04 6B 04 C3 03"
)
V5 = bytes.fromhex(
    f"D8 5C 41 53 1C 00 {SCOPE_HEAD} 19 01 FA 00 EB 00 D9 00 CC 00 BE 00 B5 00 A7 00 9E 00 96 00"
)
V6 = b'{"commandline":{"separator_commands":";"}}\x1b[5n'
V7 = bytes.fromhex(f"E7 6B 41 53 0A 00 {SCOPE_HEAD} 1B 00")
V8 = bytes.fromhex(f"B2 45 41 53 0A 00 {SCOPE_HEAD} 2E 00")
V9 = bytes.fromhex(f"44 23 41 53 0C 00 {SCOPE_HEAD} 01 00 61 06")
V10 = bytes.fromhex(f"7B C8 41 53 0C 00 {SCOPE_HEAD} 01 00 61 06")
V11 = bytes.fromhex(f"C1 DB 4C 53 17 00 {PIN_MAP} 10 00 10 02 18 00 DF FF")
V12 = b'{"last_response":"!"}'

NO_VALUE = b'{"type":null,"optional":true,"values":{}}'
LS_INFO = (
    b'{"commands":{"LS":{"description":"Logic scope","clock":64000000,"bytesPerSample":2,'
    b'"parameters":{"NUMSMP":{"type":"numSamples","optional":false,"values":'
    b'{"range":[1,102,1,102]}},"FREQ":{"type":"samplerate","optional":false,"values":'
    b'{"range":[61,4000000,61,4000000]}}}}}'
)
SET_INFO = (
    b'{"commands":{"SET":{"description":"Set setting(s)","parameters":{"OUTPUT BIN":%s,'
    b'"OUTPUT JSON":%s,"OUTPUT ANSI":%s,"OUTPUT XTERM":%s"REPEAT":%s"NOREPEAT":%s}}}}'
) % ((NO_VALUE,) * 6)


def compact(document):
    return json.dumps(document, separators=(",", ":")).encode()


JSON_DVM = compact({"DVM": {"voltages": [n / 4 for n in range(14)]}})
JSON_LS = b'{"LS":{"samplerate":99976.000000,"pins":%s,"data":%s}}' % (
    compact(MASKS),
    compact([144] * 10),
)
JSON_SCOPE = b'{"SCOPE":{"samplerate":9948.750000,"pin":1,"voltage":[0.309368,0.174024]}}'


def answer(command, reply):
    request, row = talk(("tx", command), ("rx", reply))
    assert (row.raw, row.role, row.reply_to) == (reply, "reply", request.no)
    return row


def high_pins(row, sample):
    return [pin for pin in range(1, 15) if row.fields[f"click.pin_{pin}"][sample]]


def description(*steps):
    decoder = Decoder(catalog(), pytest.fail)
    list(decoder.decode(exchange(*steps)))
    return decoder.descriptions()["link"]["click"]


@pytest.mark.parametrize("vector", [V1, V2, V3, V4, V5, V7, V8, V9, V11])
def test_a_bin_frame_is_recognised_on_its_own(vector):
    assert [(r.protocol, r.status) for r in talk(("rx", vector))] == [("click_bin", "ok")]
    assert frame(vector[2:4], vector[6:]) == vector


@pytest.mark.parametrize(("reply", "protocol"), [(V1, "click_bin"), (V12, "click_json")])
def test_a_nak_answers_the_bad_command(reply, protocol):
    row = answer(b"LS FREQ=1 NUMSMP=0;", reply)
    assert (row.protocol, row.kind, codes(row)) == (protocol, "NAK", ["device_error"])


@pytest.mark.parametrize("reply", [V2, LEDS])
def test_led_assignments(reply):
    row = answer(b"LED;", reply)
    assert [row.fields[f"click.led_{c}"] for c in ("yellow", "orange", "green", "red")] == [0] * 4
    assert "yellow=0 orange=0 green=0 red=0" in row.summary


@pytest.mark.parametrize("reply", [V3, JSON_LS])
def test_bit_numbers_and_masks_name_the_same_pins(reply):
    row = answer(b"LS FREQ=100K NUMSMP=10;", reply)
    assert row.fields["click.samples"] == [0x90] * 10
    assert row.fields["click.sample_rate"] == 99976
    assert [high_pins(row, n) for n in range(10)] == [[3]] * 10
    assert not row.findings


def test_the_first_and_last_pin_count_and_the_uart_bits_do_not():
    row = answer(b"LS FREQ=1K NUMSMP=4;", V11)
    assert [high_pins(row, n) for n in range(4)] == [[], [1], [14], list(range(1, 15))]


def test_each_frame_is_read_with_its_own_pin_map():
    other = frame(b"LS", bytes([2, 4, 7]) + b"\x10\x00\x80\x00")
    usual, short = talk(("rx", V3), ("rx", other))
    assert high_pins(usual, 0) == [3]
    assert (short.fields["click.pin_1"], short.fields["click.pin_2"]) == ([1, 0], [0, 1])
    assert "click.pin_3" not in short.fields
    assert (short.status, codes(short)) == ("ok", ["out_of_range"])


def test_bin_voltmeter():
    fields = answer(b"DVM;", V4).fields
    assert (fields["click.vref"], fields["click.adc_bits"]) == (5.049072265625, 12)
    assert fields["click.adc"][:4] == [1518, 1431, 1370, 1327]
    assert fields["click.volts"][::13] == pytest.approx([1.8717, 1.1874], abs=1e-4)


def test_bin_scope_samples_begin_at_offset_14():
    fields = answer(b"SCOPE PIN=2 NUMSMP=10 FREQ=50K;", V5).fields
    assert (fields["click.vref"], fields["click.pin"]) == (4.9481201171875, 2)
    assert fields["click.sample_rate"] == 49988
    assert fields["click.adc"] == [281, 250, 235, 217, 204, 190, 181, 167, 158, 150]
    assert fields["click.volts"][::9] == pytest.approx([0.3395, 0.1812], abs=1e-4)
    (tree,) = trees(("rx", V5))
    names = ("checksum", "click.vref", "click.sample_rate", "click.volts")
    assert [(tree[n].start, tree[n].end) for n in names] == [(0, 2), (6, 9), (11, 14), (14, 34)]


@pytest.mark.parametrize(
    ("vector", "plain_crc", "readings"),
    [(V7, 0x071B, [27]), (V8, 0xFD7B, [46]), (V9, 0x1A7B, [1, 1633])],
)
def test_augmented_crcs(vector, plain_crc, readings):
    assert Crc16CcittFalse.calc(vector[2:]) == plain_crc
    (row,) = talk(("rx", vector))
    assert (row.status, row.fields["click.adc"]) == ("ok", readings)
    assert row.fields["click.volts"] == pytest.approx([n * 4.94812 / 4095 for n in readings])


def test_one_round_of_augmentation_is_not_always_enough():
    (row,) = talk(("rx", V10))
    assert (row.protocol, row.status) == ("click_bin", "bad_checksum")
    assert row.findings[0].message == "received 0xC87B, computed 0x2344"
    assert "click.volts" not in row.fields


@pytest.mark.parametrize(
    ("frequency", "rate"), [("10K", 9948.75), ("50K", 49988), ("1K", 976.5625), ("61", 61.03515625)]
)
def test_bin_logic_takes_its_rate_from_the_request(frequency, rate):
    row = answer(f"LS FREQ={frequency} NUMSMP=10;".encode(), V3)
    assert row.fields["click.sample_rate"] == rate


@pytest.mark.parametrize(("setting", "rate"), [(b"SET REPEAT;", 9948.75), (b"SET NOREPEAT;", None)])
def test_a_rate_carries_over_only_to_repeats(setting, rate):
    rows = talk(("tx", setting + b"LS FREQ=10K NUMSMP=10;"), *[("rx", V3)] * 3, ("tx", b"|"))
    rates = [row.fields.get("click.sample_rate") for row in rows if row.role == "reply"]
    assert rates == [9948.75, rate, rate]
    assert not any(row.findings for row in rows)


def test_logic_with_a_lost_request_does_not_take_the_scopes_rate():
    rows = talk(("tx", b"SCOPE PIN=2 NUMSMP=10 FREQ=50K;"), ("rx", V5 + V3))
    assert (rows[-1].kind, rows[-1].fields.get("click.sample_rate")) == ("LS", None)


def test_the_number_of_samples_comes_from_the_payload():
    reply = frame(b"LS", bytes.fromhex(PIN_MAP) + bytes(2 * 244))
    request, row = talk(("tx", b"SET OUTPUT BIN;LS FREQ=1K NUMSMP=500;"), ("rx", reply))[1:]
    assert "500 becomes 244" in request.findings[0].message
    assert (len(row.fields["click.samples"]), row.findings) == (244, [])


def test_json_scope_with_byte_ranges():
    fields = answer(b"SCOPE PIN=1 NUMSMP=2 FREQ=10K;", JSON_SCOPE).fields
    assert fields == {
        "click.sample_rate": 9948.75,
        "click.pin": 1,
        "click.volts": [0.309368, 0.174024],
    }
    (tree,) = trees(("rx", JSON_SCOPE))
    spelt = [JSON_SCOPE[node.start : node.end] for node in tree.values()]
    assert spelt == [b"9948.750000", b"1", b"[0.309368,0.174024]"]


def test_json_voltmeter_readings_stay_in_wire_order_and_get_no_pin_names():
    assert answer(b"DVM;", JSON_DVM).fields == {"click.volts": [n / 4 for n in range(14)]}


def test_every_measurement_is_a_signal():
    steps = [("rx", reply) for reply in (JSON_DVM, V4, V5, V11)]
    values = {}
    for table in sample_tables(batches(exchange(*steps))):
        for sample in table.to_pylist():
            values.setdefault(sample["signal"], []).append(sample["value"])
    assert values["dvm_reading_14"] == [3.25]
    assert values["dvm_pin_14"] == pytest.approx([1.1874], abs=1e-4)
    assert len(values["scope_pin_2"]) == 10
    assert values["logic_pin_14"] == [0, 0, 1, 1]
    assert len(values) == 3 * 14 + 1


def test_the_welcome_marks_a_restart():
    reset, welcome, query = talk(("tx", b"#"), ("rx", V6))
    assert (reset.kind, welcome.length, query.kind) == ("reset", 42, "status_query")
    assert [(f.code, f.severity) for f in welcome.findings] == [("device_restart", "info")]


def test_formats_change_with_no_delimiter_or_announcement():
    replies = [
        JSON_DVM,
        V12,
        V4,
        JSON_LS,
        V2,
        V1,
        LEDS,
        V9,
        JSON_SCOPE,
        json.dumps(PRODUCT, indent=1).encode(),
    ]
    rows = talk(("rx", b"".join(replies)))
    assert [(row.raw, row.status) for row in rows] == [(reply, "ok") for reply in replies]


def test_the_broken_replies_have_their_known_sizes():
    assert (len(LS_INFO), len(SET_INFO)) == (269, 394)


@pytest.mark.parametrize("broken", [LS_INFO, SET_INFO, LS_INFO.replace(b'"LS"', b'"SCOPE"')])
@pytest.mark.parametrize(
    "following", [b"", JSON_DVM, V4, b"DVM;", b"\x1b[4;1H\x1b[0m\x1b[?25l", V6[:42]]
)
def test_the_firmwares_broken_json_is_flagged_and_swallows_nothing(broken, following):
    first, *rest = talk(("rx", broken + following))
    assert (first.raw, first.kind, first.status) == (broken, "info", "malformed")
    assert "firmware_bug" in codes(first)
    assert [(row.raw, row.status) for row in rest] == [(following, "ok")] * bool(following)


@pytest.mark.parametrize("broken", [LS_INFO, SET_INFO])
def test_broken_json_in_an_intact_frame_is_no_damage(broken):
    row = answer(b"GET LS_INFO;", frame(b"GT", broken))
    assert (row.status, codes(row)) == ("ok", ["firmware_bug"])


@pytest.mark.parametrize(
    ("damaged", "status"),
    [
        (JSON_SCOPE[:-8], "truncated"),
        (JSON_SCOPE[:-1], "truncated"),
        (JSON_SCOPE[:47], "truncated"),
        (JSON_SCOPE.replace(b"368,", b"368"), "malformed"),
        (JSON_SCOPE.replace(b"368", b"3\xb68"), "malformed"),
        (JSON_SCOPE.replace(b"voltage", b"voltafe"), "malformed"),
        (JSON_SCOPE.replace(b"0.309368", b'"high"'), "malformed"),
        (JSON_LS.replace(b"144]", b"99999999999]"), "malformed"),
        (LEDS.replace(b'0,"RED', b'0"RED'), "malformed"),
    ],
)
def test_damaged_json_is_one_bad_row(damaged, status):
    rows = talk(("rx", V12 + damaged + JSON_DVM))
    assert [(row.raw, row.status) for row in rows[1:]] == [(damaged, status), (JSON_DVM, "ok")]
    assert codes(rows[1]) == [status]


@pytest.mark.parametrize(
    "reply",
    [
        JSON_SCOPE.replace(b"0.309368", b"309368"),
        JSON_SCOPE.replace(b"0.309368", b"18446744073709551615"),
        JSON_SCOPE.replace(b"0.309368", b"-0.3"),
        JSON_SCOPE.replace(b'"pin":1', b'"pin":15'),
        JSON_DVM.replace(b"0.25,", b""),
        JSON_LS.replace(b"144]", b"70000]"),
        LEDS.replace(b'"RED":0', b'"RED":15'),
        frame(b"AS", bytes.fromhex(SCOPE_HEAD) + struct.pack("<H", 4096)),
    ],
)
def test_a_value_out_of_range_is_only_a_finding(reply):
    (row,) = talk(("rx", reply))
    assert (row.status, codes(row)) == ("ok", ["out_of_range"])


def test_a_later_firmwares_reply_counts_among_known_ones():
    rows = talk(("tx", b"DVM;PWM DUTY=3;"), ("rx", JSON_DVM + b'{"PWM":{"duty":3}}' + V12))
    assert (rows[3].protocol, rows[3].status, rows[3].reply_to) == ("click_json", "ok", 2)


def test_replies_merge_into_one_description():
    row = answer(b"GET PRODUCT;", compact(PRODUCT))
    assert row.fields["click.firmware"] == "2.00"
    assert row.fields["click.serial"] == PRODUCT["product"]["serialID"]
    red = LEDS.replace(b'"RED":0', b'"RED":5')
    corrupt = frame(b"GT", compact(PRODUCT)).replace(b"2.00", b"3.00")
    replies = [V6, compact(COMMANDS), LS_INFO, frame(b"GT", SET_INFO), compact(PRODUCT), corrupt]
    merged = description(*[("rx", r) for r in (*replies, red, V2, red, JSON_DVM, JSON_LS, V12)])
    assert list(merged) == ["commandline", "commands", "product", "pins"]
    assert merged["commandline"] == COMMANDS["commandline"]
    assert merged["product"] == PRODUCT["product"]
    assert merged["pins"]["LED"]["RED"] == 5
    assert merged["commands"]["LS"]["details"] == "GET LS_INFO"
    assert merged["commands"]["LS"]["parameters"]["NUMSMP"]["values"]["range"] == [1, 102, 1, 102]
    assert "NOREPEAT" in merged["commands"]["SET"]["parameters"]


def test_the_description_is_bounded():
    deep = frame(b"GT", b'{"deep":' + b"[" * 500 + b"]" * 500 + b"}")
    many = [frame(b"GT", compact({f"key{n}": "x" * 1000})) for n in range(50)]
    merged = description(*[("rx", reply) for reply in (deep, *many)])
    assert 30_000 < len(compact(merged)) <= 32_768
    assert compact(merged["deep"]).count(b"[") < 10
