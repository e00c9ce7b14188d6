"""The ``nmqd`` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import analyze, demo, predict, sweep
from .reading import with_flags


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nmqd: error: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _Parser(
        prog="nmqd",
        description="Learn non-Markovian quantum dynamics from time series.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in {
        "demo": demo,
        "analyze": analyze,
        "predict": predict,
        "sweep": sweep,
    }.items():
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(command=module.run)
    arguments = parser.parse_args(argv)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(
                "warning", message
            )
            arguments.command(arguments)
    except (ValueError, OSError, MemoryError, ImportError) as error:
        _complain("error", error)
        return 1
    except KeyboardInterrupt:
        _complain("error", "Interrupted. Earlier results are unchanged.")
        return 130
    return 0


def _complain(kind: str, message: object) -> None:
    line = " ".join(str(message).splitlines()) or type(message).__name__
    print(f"nmqd: {kind}: {with_flags(line)}", file=sys.stderr)
