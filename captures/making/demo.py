"""A Click analyzer is polled for four minutes. A motor runs for half a minute beside its cable.

The interference flips bits in replies, and at its worst the board browns out and restarts.
"""

from captures.making import click
from captures.making.link import flip_bit, timed

ROUNDS = 480
MOTOR = range(290, 350)
BROWN_OUT = range(331, 334)
HEADER = 6


def _steps(random):
    board = click.Board(random)
    yield from [("tx", b"#"), ("rx", click.WELCOME)]
    yield from [("tx", b"GET PRODUCT;"), ("rx", board.document(click.PRODUCT))]
    for number in range(ROUNDS):
        if number == BROWN_OUT.stop:
            board.binary = False
            yield "rx", click.WELCOME
        if number in (2, BROWN_OUT.stop + 2):
            board.binary = True
            yield "tx", b"SET OUTPUT BIN;"
        command, reply = (board.voltmeter, board.scope, board.voltmeter, board.logic)[number % 4]()
        yield "tx", f"{command};".encode()
        harmed = board.binary and (number == 5 or (number in MOTOR and random.random() < 0.45))
        if number not in BROWN_OUT:
            yield "rx", flip_bit(reply, random, first=HEADER) if harmed else reply
    yield from board.terminal_session()


def records(random):
    reads = list(timed(_steps(random), random, think_ms=(400, 520), longest_read=512))
    for before, read in zip([None, *reads], reads, strict=False):
        # A restart takes a moment, unless the host asked for it.
        late = read.data == click.WELCOME and before.data != b"#"
        yield read._replace(time_ns=read.time_ns + late * 300 * 10**6)
