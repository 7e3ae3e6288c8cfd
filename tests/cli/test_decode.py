import json
import os
import re
import select
import signal
import subprocess

import pytest

from sniff.capture.records import Read
from sniff.capture.writer import CaptureEncoder
from tests.decoding import conversation
from tests.support import CAPTURES, SNIFF, decode_jsonl, exchange, run_sniff, write_capture

GOOD = "7E 01 6B 00 03 A4 01 C1 20 00 00 7D 5E 02 7D 5E 7D 5D 5E 6A 7E"
BAD = GOOD.replace("5E 6A", "5E 6B")


@pytest.fixture
def capture(tmp_path):
    steps = [("rx", GOOD), ("rx", BAD), ("tx", b"[V0]" * 3), ("rx", b"[V20102]" * 3)]
    return write_capture(tmp_path / "link.pcapng", exchange(*steps))


def on_terminal(*words, **environment):
    master, slave = os.openpty()
    environment = {"PATH": os.environ["PATH"], "TERM": "xterm", **environment}
    subprocess.run([*SNIFF, *map(str, words)], stdout=slave, env=environment, check=True)
    output = b""
    while select.select([master], [], [], 0.2)[0]:
        output += os.read(master, 65536)
    os.close(master)
    os.close(slave)
    return output


def test_the_timeline_marks_bad_frames_and_shows_both_checksums(capture):
    done = run_sniff("decode", capture)
    assert (done.returncode, done.stderr) == (0, "")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[:3] == [
        "No Time Dir Protocol Len Summary",
        "1 0.000000 rx hdlc_can 21 received 0x7E extended [2] 7e 7d",
        "! 2 0.001000 rx hdlc_can 21 received 0x7E extended [2] 7e 7d "
        "[bad_checksum: received 0x5E6B, computed 0x5E6A]",
    ]
    assert lines[6] == "6 0.003000 rx madbus 8 version major=1 minor=2 (reply to 3 in 1.000 ms)"


def test_absolute_time(capture):
    assert "2026-11-18 11:06:40.001000" in run_sniff("decode", capture, "--time=absolute").stdout


def test_colour_is_for_terminals_that_want_it(capture):
    assert re.search(rb"\x1b\[1;31m! +2 ", on_terminal("decode", capture))
    assert b"\x1b" not in on_terminal("decode", capture, NO_COLOR="1")


def test_verbose_shows_fields_with_their_bytes(capture):
    lines = {
        " ".join(line.split()) for line in run_sniff("decode", capture, "-V").stdout.splitlines()
    }
    assert {
        "8-12 can.id: 0x7E",
        "14-17 can.data: 7e 7d",
        "18-19 checksum: 0x5E6A (CRC-16/ARC, correct)",
        "18-19 checksum: 0x5E6B (CRC-16/ARC, wrong: computed 0x5E6A)",
    } <= lines


def test_json_lines_have_the_documented_keys(capture):
    rows = decode_jsonl(capture)
    assert rows[5] == {
        "no": 6,
        "time_ns": 1_795_000_000_003_000_000,
        "link": "link",
        "direction": "rx",
        "offset": 42,
        "length": 8,
        "raw": b"[V20102]".hex(),
        "protocol": "madbus",
        "status": "ok",
        "role": "reply",
        "kind": "version",
        "summary": "version major=1 minor=2",
        "reply_to": 3,
        "latency_ns": 1_000_000,
        "findings": [],
        "fields": {"madbus.command": "V", "madbus.length": 2, "madbus.major": 1, "madbus.minor": 2},
    }
    assert rows[1]["findings"] == [
        {"code": "bad_checksum", "severity": "error", "message": "received 0x5E6B, computed 0x5E6A"}
    ]


@pytest.mark.parametrize("options", [[], ["-V"], ["--format=jsonl"], ["--format=csv"]])
def test_wire_bytes_never_act_on_the_terminal(tmp_path, options):
    hostile = b"a line that is long enough \x1b[2J and has \xc2\x9b too\r\n\x07\x1b]0;title\x07"
    steps = [*conversation("click", 8), ("rx", hostile)]
    records = [read._replace(link="a\x1b[2Jb") for read in exchange(*steps)]
    path = write_capture(tmp_path / "c.pcapng", [*records, Read(2**62, "other", "rx", hostile)])
    output = run_sniff("decode", path, *options).stdout
    assert "long enough" in output
    assert output.replace("\n", "").isprintable()


def test_a_closed_pipe_ends_quietly():
    command = [*SNIFF, "decode", "-V", CAPTURES / "demo.pcapng"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert b"Summary" in process.stdout.readline()
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="there is no /dev/full")
@pytest.mark.parametrize("command", ["decode", "report"])
def test_a_full_disk_gets_one_line_and_exit_1(capture, command):
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        done = subprocess.run([*SNIFF, command, capture], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)
    assert b"No space left on device" in done.stderr


def test_a_cut_capture_gives_its_whole_records_and_a_warning(capture):
    capture.write_bytes(capture.read_bytes()[:-9])
    done = run_sniff("decode", capture, "--format=jsonl")
    assert (done.returncode, done.stdout.count("\n"), done.stderr.count("\n")) == (0, 5, 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["decode", "missing.pcapng"], "missing.pcapng"),
        (["decode", "."], "folder"),
        (["decode"], "nothing to read"),
        (["decode", "--hex=00", "--protocol=opendac"], "did you mean 'opendaq'"),
        (["decode", "--hex=00", "--format=xml"], "invalid choice"),
        (["decode", "--hex=00", "-V", "--format=csv"], "-V is for text"),
        (["decod"], "did you mean 'decode'"),
        (["protocols", "madbuss"], "did you mean 'madbus'"),
    ],
)
def test_unusable_arguments_get_one_line_and_exit_2(words, cause):
    done = run_sniff(*words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_follow_prints_a_growing_file_and_all_that_it_holds_at_the_end(tmp_path, number):
    encoder, frame = CaptureEncoder(), bytes.fromhex(GOOD)
    with (tmp_path / "live.pcapng").open("wb", buffering=0) as file:
        file.write(encoder.start())
        command = [*SNIFF, "decode", file.name, "--follow", "--format=jsonl"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                for n, data in enumerate([frame + frame[:9], frame[9:]], 1):
                    file.write(encoder.encode(Read(n, "link", "rx", data)))
                    row = json.loads(process.stdout.readline())
                    assert (row["no"], row["raw"], row["status"]) == (n, frame.hex(), "ok")
                file.write(encoder.encode(Read(3, "link", "rx", frame[:9])))
                process.send_signal(number)
                assert json.loads(process.stdout.read())["status"] == "truncated"
                assert process.wait() == 0
            finally:
                process.kill()
