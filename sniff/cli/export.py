"""Write a capture's frames as one typed Parquet table."""

import argparse
from pathlib import Path

from sniff.cli.reading import add_reading_arguments, reading

EXAMPLES = """\
sniff export link.pcapng -o frames.parquet
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="OUT", help="the file to write")
    add("--summary", action="store_true", help="add the summary column to Parquet")
    add("--force", action="store_true", help="replace OUT if it exists")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    with reading(args) as pipeline:
        from sniff.export.atomic import whole_file
        from sniff.export.parquet import write_parquet
        from sniff.export.table import FrameTables

        shaper = FrameTables(pipeline.catalog, summary=args.summary)
        with whole_file(args.output, force=args.force, inputs=pipeline.capture.files) as path:
            write_parquet(map(shaper.table, pipeline.batches()), path, lambda: shaper.schema)
    return 0
