"""Parses the command line and runs one command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from marine_align import __version__
from marine_align.cli import calibrate, check, compare, replay, simulate
from marine_align.cli.options import EXPECTED, UNUSABLE, complain
from marine_align.formats import atomic


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="marine-align",
        description="Find true north and level from a recorded IMU.",
        epilog="Exit status: 0 aligned, 3 read but not aligned, 4 a --limit not met, "
        "1 unusable input or settings, 2 wrong usage.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (replay, simulate, check, calibrate, compare):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"example:\n  {module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_options(command)
        command.set_defaults(run=module.run)
    words = list(sys.argv[1:] if arguments is None else arguments)
    while "--columns" in words[:-1]:  # argparse would take a list that begins with - for an option
        at = words.index("--columns")
        words[at : at + 2] = [f"--columns={words[at + 1]}"]
    options = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with atomic.tidy_on_signals():
            return int(options.run(options))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNUSABLE
    except EXPECTED as error:
        complain(error)
        return UNUSABLE
    except KeyboardInterrupt:
        return 130
