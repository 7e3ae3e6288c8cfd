"""The pages that show whole sessions are run as they are written."""

import re
import shlex
import subprocess

import matplotlib
import pytest

from tests.support import CAPTURES, ROOT, SNIFF


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    (tmp_path / "captures").symlink_to(CAPTURES)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    return tmp_path


def follow(page):
    """Each line of a text block must be in the output of the commands before it."""
    names, output = {}, ""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "sh":
            script = f'sniff() {{ {shlex.join(SNIFF)} "$@"; }}\n{code}'
            done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            output = " ".join(done.stdout.split())
        else:
            assert [line for line in code.splitlines() if line not in output] == []
    return names


def test_the_post_mortem(checkout):
    names = follow("post-mortem.md")
    worst = names["bad_percent"].idxmax() - names["frames"].index[0]
    assert 130 <= worst.total_seconds() <= 180
    assert names["volts"]["dvm_pin_1"].dropna().between(0, 3.4).all()
    assert (checkout / "post-mortem.png").read_bytes().startswith(b"\x89PNG")


def test_the_python_page(checkout):
    results = follow("python.md")["results"]
    assert len(results) > 3 and all(result.output.is_file() for result in results)
