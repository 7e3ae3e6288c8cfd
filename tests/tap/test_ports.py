from types import SimpleNamespace

import pytest

from sniff.cli.main import main
from sniff.tap import inventory
from tests.tap.rig import plug_in


@pytest.fixture
def listing(machine, capsys):
    def run():
        assert main(["ports"]) == 0
        return capsys.readouterr().out.replace(str(machine), "").splitlines()

    return run


def add_uart(machine, name, kind):
    hardware = machine / "sys/devices/platform/uart"
    (machine / "sys/bus/platform/drivers/uart-pl011").mkdir(parents=True, exist_ok=True)
    if not hardware.exists():
        hardware.mkdir(parents=True)
        (hardware / "driver").symlink_to(machine / "sys/bus/platform/drivers/uart-pl011")
    tty = machine / "sys/class/tty" / name
    tty.mkdir(parents=True)
    (tty / "type").write_text(f"{kind}\n")
    (tty / "device").symlink_to(hardware)


def test_ports_have_an_identity_a_stable_path_and_a_name(machine, listing):
    plug_in(machine, "ttyACM0", "1cbe:021a", serial="0042", product="Logger\x1b[2J")
    plug_in(machine, "ttyUSB10", "1a86:7523", socket="1-2")
    plug_in(machine, "ttyUSB2", "1a86:7523", socket="1-3")
    add_uart(machine, "ttyAMA0", 32)
    add_uart(machine, "ttyS1", 0)
    (machine / "sys/class/tty/tty1").mkdir()
    _, logger, built_in, *twins = (" ".join(line.split()) for line in listing())
    assert logger == (
        r"/dev/ttyACM0 1cbe:021a 0042 Logger\x1b[2J CLX000 CAN logger (hdlc_can) "
        "/dev/serial/by-id/usb-1cbe_0042-if00"
    )
    assert built_in == "/dev/ttyAMA0 - - uart-pl011 driver - -"
    assert twins == [
        "/dev/ttyUSB2 1a86:7523 - - - /dev/serial/by-path/usb-0:1-3",
        "/dev/ttyUSB10 1a86:7523 - - - /dev/serial/by-path/usb-0:1-2",
    ]


def test_no_ports(machine, capsys):
    assert main(["ports"]) == 0
    shown = capsys.readouterr()
    assert not shown.out and "no serial ports found" in shown.err


def test_adapters_with_one_serial_number_are_told_apart_by_socket(machine):
    plug_in(machine, "ttyUSB0", "10c4:ea60", serial="0001")
    second = plug_in(machine, "ttyUSB1", "10c4:ea60", serial="0001", socket="1-2")
    identity = inventory.UsbIdentity.of(str(second))
    (machine / "sys/class/tty/ttyUSB1/device").unlink()
    assert identity.find() is None
    again = plug_in(machine, "ttyUSB2", "10c4:ea60", serial="0001", socket="1-2")
    assert identity.find() == str(again)


def test_other_systems_ask_pyserial(monkeypatch):
    facts = {"vid": 0x04D8, "pid": 0x57, "serial_number": None, "location": "1-4:x.2"}
    port = SimpleNamespace(device="COM7", description="USB Serial Device", **facts)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [port])
    monkeypatch.setattr(inventory, "sys", SimpleNamespace(platform="win32"))
    assert inventory.list_ports() == [
        inventory.PortInfo("COM7", "USB Serial Device", (0x04D8, 0x57), "", "x.2", "1-4")
    ]
