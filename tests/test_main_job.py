"""The vendor's client and firmware, through two ptys into `sniff record`, and out as Parquet."""

import numpy as np
import pandas as pd
import pytest

from captures.making.opendaq import recording
from tests.support import CAPTURES, needs, run_sniff, tshark_fields
from tests.tap.rig import Device, Running, packets, wait_until

MESSAGES = recording()

# The client's name for a value, where ours differs: for one command, or for all.
OUR_NAMES = {
    "hw_version": "hardware",
    "fw_version": "firmware",
    "raw": "samples",
    "direction": "pio_direction",
    "directions": "outputs",
    "data": "spi_data",
    "length": "eeprom_length",
    "ms": "wait_ms",
    "npoints": "points",
    "run_once": "repetition",
    "trigger_mode": "trigger",
    "offset": "calibration_offset",
    **{(name, "gain"): "calibration_gain" for name in ("GETCALIB", "SETCALIB", "RESETCALIB")},
    ("SETDAC", "raw"): "dac_raw",
    ("PIO", "value"): "level",
    ("PORT", "value"): "levels",
    ("GETCAPTURE", "mode"): "cycle",
    ("SIGNALLOAD", "offset"): "waveform_offset",
    ("SIGNALLOAD", "samples"): "waveform",
}

CLIENT_DEFECTS = {
    ("AINALL", "rx", "volts"): "it calibrates each input with the slot of the one before",
    ("SIGNALLOAD", "rx", "client_u8"): "it misreads this reply",
    ("SIGNALLOAD", "rx", "client_i16"): "it misreads this reply",
    ("SETDAC", "rx", "dac"): "the firmware leaves this byte uninitialised",
}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("main_job") / "daq.pcapng"
    wires = {"tx": Device(), "rx": Device()}
    tap = Running("record", "--tx", wires["tx"].path, "--rx", wires["rx"].path, "-o", path)
    try:
        tap.wait_for("listening")
        sent = 0
        for message, following in zip(MESSAGES, [*MESSAGES[1:], {}], strict=True):
            wires[message["direction"]].send(bytes.fromhex(message["hex"]))
            sent += len(message["hex"]) // 2
            # Two ptys have no order between them, so a turn ends only once it has been heard.
            if following.get("direction") != message["direction"]:
                wait_until(lambda n=sent: sum(len(packet.data) for packet in packets(path)) == n)
        tap.stop()
    finally:
        tap.process.kill()
        for wire in wires.values():
            wire.unplug()
    return path


@needs("tshark")
def test_tshark_reads_the_same_bytes(recorded):
    reads = tshark_fields(recorded, "rtacser.eventtype", "data.data")
    for direction, event in (("tx", "0x01"), ("rx", "0x02")):
        heard = "".join(data for kind, data in reads if kind == event)
        assert heard == "".join(m["hex"] for m in MESSAGES if m["direction"] == direction)


@pytest.mark.parametrize("source", ["recorded", "kept"])
def test_parquet_has_the_values_that_the_vendors_client_read(source, request, tmp_path):
    capture = CAPTURES / "opendaq.pcapng" if source == "kept" else request.getfixturevalue(source)
    assert run_sniff("export", capture, "-o", tmp_path / "daq.parquet").returncode == 0
    rows = pd.read_parquet(tmp_path / "daq.parquet").to_dict("records")
    assert [row["raw"].hex() for row in rows] == [message["hex"] for message in MESSAGES]
    compared = 0
    for row, message in zip(rows, MESSAGES, strict=True):
        command = message["command"]
        assert (row["status"], row["direction"]) == ("ok", message["direction"])
        assert row["opendaq_command"] == command or row["raw"] == bytes(4)
        for name, value in message["values"].items():
            if (command, message["direction"], name) not in CLIENT_DEFECTS:
                ours = row["opendaq_" + OUR_NAMES.get((command, name), OUR_NAMES.get(name, name))]
                ours = int.from_bytes(ours) if isinstance(ours, bytes) else ours
                assert np.ravel(ours) == pytest.approx(np.ravel(value), abs=1e-5), (message, name)
                compared += 1
    assert compared == 570
