import re
import subprocess
import sys

import pytest

from sniff.cli.main import COMMANDS
from tests.support import run_sniff


@pytest.mark.parametrize("words", [[], *([command] for command in COMMANDS)], ids=str)
def test_help_has_an_example_and_loads_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "sniff", *words, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert " ".join(["sniff", *words]) in done.stdout.partition("examples:")[2]
    loaded = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "argparse" in loaded
    assert not loaded & {"pandas", "pyarrow", "textual"}


def test_the_demo_prints_its_timeline_when_there_is_no_terminal(tmp_path):
    done = run_sniff("demo", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"^! .* click_bin .*bad_checksum", done.stdout, re.MULTILINE)


def test_protocols_lists_the_dissectors_and_their_fields():
    listed = {line.split()[0] for line in run_sniff("protocols").stdout.splitlines()}
    assert {"click_bin", "clientapi", "hdlc_can", "madbus", "modbus", "nmea", "opendaq"} <= listed
    details = " ".join(run_sniff("protocols", "opendaq").stdout.split())
    assert "opendaq.volts list<float>, V: calibrated readings" in details
    assert "(off=0, green=1, red=2, orange=3)" in details
