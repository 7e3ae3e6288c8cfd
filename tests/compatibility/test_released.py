"""What earlier releases wrote, and gave to programs, must keep working. Only add to these files."""

import json
import re
from pathlib import Path

import pytest

import dissectors
import sniff
from tests.decoding import catalog
from tests.support import decode_jsonl, run_sniff

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "names.json").read_text())


@pytest.mark.parametrize("version", [1])
def test_a_stored_capture_gives_the_rows_that_it_gave(version):
    capture = HERE / f"format-{version}.pcapng"
    then = map(json.loads, capture.with_suffix(".jsonl").read_text().splitlines())
    for old, new in zip(then, decode_jsonl(capture), strict=True):
        # Later releases may add keys, fields and findings, and may reword what people read.
        assert old.pop("fields").items() <= new["fields"].items()
        assert {f["code"] for f in old.pop("findings")} <= {f["code"] for f in new["findings"]}
        del old["summary"]
        assert old.items() <= new.items()


def test_public_names_and_fields_stay():
    for module in (sniff, dissectors):
        assert all(hasattr(module, name) for name in RELEASED[module.__name__])
    assert set(RELEASED["fields"]) <= catalog().fields.keys()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_stay(command):
    shown = re.findall(r"(?<![\w-])--?[a-zA-Z][\w-]*", run_sniff(command, "--help").stdout)
    assert set(RELEASED["flags"][command].split()) <= set(shown)
