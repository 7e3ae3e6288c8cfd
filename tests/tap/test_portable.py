"""The plain pyserial path of macOS and Windows, as far as Linux can run it."""

import pytest

from sniff.tap.portable import PyserialPort
from sniff.tap.settings import LineSettings
from tests.tap.rig import ALL_BYTES, receive, recorded, story, wait_until


@pytest.fixture(autouse=True)
def without_linux(monkeypatch):
    monkeypatch.setattr("sniff.tap.linux.driver.KNOWS_THIS_MACHINE", False)


def test_it_records_and_outlasts_an_outage(tap_on, devices, tmp_path, out):
    device = devices(tmp_path / "port")
    tap = tap_on(device.path, baud=9600)
    assert isinstance(tap.wires[0].port, PyserialPort)
    device.send(ALL_BYTES)
    wait_until(lambda: recorded(out) == ALL_BYTES)
    device.unplug()
    wait_until(lambda: len(story(out)) == 2)
    device = devices(tmp_path / "port")
    wait_until(lambda: len(story(out)) == 3)
    device.send(b"last")
    tap.stop()
    tap.wait()
    assert recorded(out) == ALL_BYTES + b"last"
    assert sum("does not report" in notice for notice in tap.journal.notices) == 1


def test_it_sends_and_changes_settings_for_the_proxy(tap_on, device):
    port = tap_on(device.path, writable=True).wires[0].port
    port.configure(LineSettings(57600))
    assert port.write(b"\x00\xff\n") == 3
    assert receive(device.fd, 3) == b"\x00\xff\n" and port.settings.baud == 57600
