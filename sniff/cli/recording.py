"""The options and the steps that `record` and `proxy` share."""

import math
from argparse import ArgumentParser, Namespace

from sniff.cli import quantities
from sniff.cli.session import Session
from sniff.errors import InputError
from sniff.tap.output import Output, Rotation
from sniff.tap.settings import PortOptions
from sniff.tap.tap import Limits, Tap

_LEVELS = {"on": True, "off": False, None: None}


def add_recording_arguments(parser: ArgumentParser, baud_help: str) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the pcapng file; - for a pipe")
    add("--force", action="store_true", help="replace an existing capture")

    add = parser.add_argument_group("the port").add_argument
    add("--baud", type=quantities.whole_number, metavar="RATE", help=baud_help)
    add(
        "--line",
        type=quantities.character_format,
        metavar="8N1",
        help="data bits, parity (N, E, O, M, S) and stop bits",
    )
    add("--dtr", choices=["on", "off"], help="set DTR, which is otherwise left alone")
    add("--rts", choices=["on", "off"], help="set RTS, which is otherwise left alone")
    add("--shared", action="store_true", help="go on although another process has the port open")

    add = parser.add_argument_group("long recordings").add_argument
    size, time = quantities.size, quantities.duration
    add("--rotate-size", type=size, metavar="SIZE", help="start a new file at this size (100M)")
    add("--rotate-time", type=time, metavar="TIME", help="start a new file this often (1h)")
    add("--keep", type=quantities.whole_number, metavar="N", help="keep only the last N files")
    add("--duration", type=time, metavar="TIME", help="stop after this time (90, 10m, 8h)")
    add("--max-size", type=size, metavar="SIZE", help="stop when this much has been written")


def port_options(args: Namespace, *, writable: bool = False) -> PortOptions:
    dtr, rts = _LEVELS[args.dtr], _LEVELS[args.rts]
    return PortOptions(args.baud, args.line, dtr, rts, args.shared, writable)


def limits(args: Namespace) -> Limits:
    return Limits(args.duration or math.inf, args.max_size or math.inf)


def checked_output(args: Namespace) -> Output:
    """Refuse all that can be refused before a port is opened, since that can reset a board."""
    rotates = args.rotate_size or args.rotate_time
    if args.keep and not rotates:
        raise InputError("--keep needs --rotate-size or --rotate-time")
    rotation = Rotation(args.rotate_size, args.rotate_time, args.keep) if rotates else None
    return Output(args.output, force=args.force, rotation=rotation)


def record(tap: Tap, args: Namespace, greeting: str) -> int:
    Session(tap, show_status=True).run(lambda: None, greeting)
    return 0
