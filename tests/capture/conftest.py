import time

import pytest

from tests.capture.reading import load


@pytest.fixture
def read(tmp_path):
    """Load content from a file whose name says nothing about it."""

    def read(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return read


@pytest.fixture
def zone(monkeypatch):
    """Set the local time zone; UTC at first."""

    def set_zone(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    set_zone("UTC0")
    yield set_zone
    monkeypatch.undo()
    time.tzset()
