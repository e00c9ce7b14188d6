"""The flags that say how to read files: those of `io.read_trajectories`."""

import argparse
import re
import shlex
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from .._data.trajectory import Trajectory
from .._data.wording import wording
from .._warnings import ReliabilityWarning, notice
from ..io import read_trajectories
from ..io._sources import natural_order
from ..io._traces import Batch, read_batch


def count(text: str) -> int:
    """An argument that is a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(
            f"expected a whole number from 1 up, not {text!r}"
        )
    return int(text)


def _span(text: str) -> slice:
    if not (match := re.fullmatch(r"(-?\d+)?:(-?\d+)?", text)):
        raise argparse.ArgumentTypeError(
            f"expected START:STOP, such as :-4 or 10:, not {text!r}"
        )
    return slice(*(bound and int(bound) for bound in match.groups()))


def _condition(text: str) -> tuple[str, str]:
    column, separator, value = text.partition("=")
    if not separator:
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE, not {text!r}")
    return column, value


def word_or(word: str, convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:  # argparse puts this name in its message.
        return text if text == word else convert(text)

    return number


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"expected true or false, not {text!r}")
    return text.lower() == "true"


_FLAGS: dict[str, dict[str, Any]] = {
    "time": {"metavar": "COLUMN", "help": "the column of times, or none"},
    "columns": {
        "metavar": "COLUMN",
        "nargs": "+",
        "help": "the measurements, by name or position from 0",
    },
    "run": {"metavar": "COLUMN", "help": "the column that tells runs apart, or none"},
    "where": {
        "metavar": "COLUMN=VALUE",
        "type": _condition,
        "action": "append",
        "help": "keep only these rows; may be repeated",
    },
    "rows": {
        "metavar": "START:STOP",
        "type": _span,
        "help": "the rows to keep, as in --rows :-4 or --rows=-50:",
    },
    "stride": {"metavar": "N", "type": count, "help": "keep every N-th time"},
    "dataset": {"metavar": "NAME", "help": "the array, variable, log or sheet to read"},
    "kind": {
        "choices": ["auto", "states", "observables"],
        "help": "whether to build density matrices",
    },
    "dt": {"type": float, "help": "the time step, if not the file's"},
    "header": {
        "metavar": "LINE",
        "type": word_or("none", count),
        "help": "the line of column names, from 1, or none",
    },
    "delimiter": {"help": "a character, tab or space"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark"},
    "encoding": {"help": "of text files, such as cp1251"},
    "transpose": {
        "metavar": "{true,false}",
        "type": _truth,
        "help": "reverse all axes, as for HDF5 from Julia",
    },
}


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="data files, or folders of them"
    )
    add_reading_flags(parser)


def add_reading_flags(
    parser: argparse.ArgumentParser, *, skip: Sequence[str] = ()
) -> None:
    group = parser.add_argument_group("reading the files, where a guess is wrong")
    for name, options in _FLAGS.items():
        if name not in skip:
            group.add_argument(f"--{name}", **options)


def _as_flag(name: str, *values: Any) -> str:
    values = tuple(values[0]) if values and isinstance(values[0], list) else values
    texts = (f":{v.stop}" if isinstance(v, slice) else str(v) for v in values)
    return shlex.join([f"--{name.replace('_', '-')}", *texts])


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {
        name: value
        for name in _FLAGS
        if (value := getattr(arguments, name, None)) is not None
    }
    if "where" in options:
        conditions = options["where"]
        options["where"] = {
            key: [value for column, value in conditions if column == key]
            for key, _ in conditions
        }
    return options


def read_input_traces(
    arguments: argparse.Namespace, by: Sequence[str] | None = None
) -> Batch:
    """Read the files as traces, and print how."""
    # A shell puts T1_10 before T1_2.
    files = sorted(map(Path, arguments.files), key=natural_order)
    with wording(_as_flag):
        batch = read_batch(files, by, **_options(arguments))
    n_files = len(batch.files) - len(batch.failures)
    print(f"Read {len(batch.traces)} trace(s) from {n_files} file(s).")
    for failure in batch.failures.values():
        print(f"  {failure}")
    return batch


def read_input(arguments: argparse.Namespace) -> Bunch:
    """Read the files, and print how."""
    with wording(_as_flag):
        runs = read_trajectories(arguments.files, **_options(arguments))
    print(describe(runs), *(f"  {note}" for note in runs.notes), sep="\n", flush=True)
    return runs


def describe(runs: Bunch) -> str:
    lengths = sorted({len(run) for run in runs.data})
    times = f"{lengths[0]}" if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
    what = describe_channels(runs.trajectories[0].values.shape[1:])
    return (
        f"Read {len(runs.data)} run(s) of {times} times "
        f"from {len(runs.files)} file(s), as {what}."
    )


def describe_channels(shape: tuple[int, ...]) -> str:
    return (
        f"{shape[0]} x {shape[0]} density matrices"
        if len(shape) == 2
        else f"{prod(shape)} observable(s)"
    )


def named_runs(runs: Bunch) -> list[Trajectory]:
    """The runs, with observables under their names so that a model can check them."""
    return [
        replace(
            run,
            values=pd.DataFrame(run.values, columns=runs.feature_names)
            if run.values.ndim == 2
            else run.values,
            time_unit=runs.time_unit,
        )
        for run in runs.trajectories
    ]


@contextmanager
def collecting(run_names: Sequence[str] = ()) -> Iterator[list[ReliabilityWarning]]:
    """Word an estimator's messages for the command, and collect its warnings."""
    notices: list[ReliabilityWarning] = []
    with (
        wording(_as_flag, run_names),
        warnings.catch_warnings(
            record=True, action="always", category=UserWarning
        ) as caught,
    ):
        yield notices
    codes = {str(one.message): getattr(one.message, "code", "") for one in caught or ()}
    notices += [notice(code, text) for text, code in codes.items()]
