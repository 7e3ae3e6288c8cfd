import importlib
from pathlib import Path
from random import Random

from captures.making import demo, opendaq
from captures.making.link import START_NS, timed, write_capture
from sniff.capture.records import Read

FOLDER = Path(__file__).resolve().parents[1]
ROUNDS = {"hdlc_can": 300, "clientapi": 100, "madbus": 78, "click": 60, "modbus": 100, "nmea": 20}

for name, rounds in ROUNDS.items():
    random = Random(name)
    steps = importlib.import_module(f"captures.making.{name}").conversation(random, rounds)
    write_capture(FOLDER / f"{name}.pcapng", timed(steps, random))

write_capture(FOLDER / "demo.pcapng", demo.records(Random("demo")))
write_capture(
    FOLDER / "opendaq.pcapng",
    (
        Read(START_NS + round(m["t"] * 10**9), "link", m["direction"], bytes.fromhex(m["hex"]))
        for m in opendaq.recording()
    ),
)
