"""Makes the sample captures: `python -m captures.making`.

Each protocol's module has `conversation(random, rounds)`, a list of (direction, message) built
from the protocol's description without sniff's dissectors. Tests and benchmarks use them too.
"""
