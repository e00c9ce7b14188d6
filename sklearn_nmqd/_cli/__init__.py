"""The ``nmqd`` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from typing import Any, NoReturn, TextIO

from .. import __version__
from . import analyze, demo, noise, predict, survey, sweep


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nmqd: error: {message}. See {self.prog} --help.\n")


class _Output:
    """Standard output whose reader may leave, as ``head`` does, while work goes on."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Any, *arguments: str) -> None:
        try:
            action(*arguments)
        except BrokenPipeError:
            # Python flushes once more as it exits, which must not fail either.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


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
        "noise": noise,
        "survey": survey,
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
        with warnings.catch_warnings(), redirect_stdout(_Output(sys.stdout)) as output:
            warnings.showwarning = lambda message, *_, **__: _complain(
                "warning", message
            )
            arguments.command(arguments)
            output.flush()
    except (ValueError, OSError, MemoryError, ImportError) as error:
        _complain("error", error)
        return 1
    except KeyboardInterrupt:
        _complain("error", "Interrupted. Earlier results are unchanged.")
        return 130
    return 0


def _complain(kind: str, message: object) -> None:
    line = " ".join(str(message).splitlines()) or type(message).__name__
    print(f"nmqd: {kind}: {line}", file=_Output(sys.stderr))
