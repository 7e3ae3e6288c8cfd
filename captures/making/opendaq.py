"""The vendor's client talking to the vendor's simulator and emulated firmware, as recorded."""

import itertools
import json
from pathlib import Path


def recording(name="model_m"):
    """Each message's direction, hex, command, and the values as the vendor's client read them."""
    lines = Path(__file__).with_name(f"opendaq_{name}.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]


def conversation(random, rounds):
    """The recording, over and over; a round is two messages."""
    steps = [(message["direction"], bytes.fromhex(message["hex"])) for message in recording()]
    return list(itertools.islice(itertools.cycle(steps), 2 * rounds))
