"""What the stages of reading hand on: a file gives tables, and a table gives runs."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._core import Array
from ..._warnings import ReliabilityWarning, notice
from ..names import Name, parse_name, unit_of, without_unit
from ..units import scaled_unit, time_unit
from ..wording import arg

Column: TypeAlias = str | int

CIRCUITS = (
    "a list of circuits, not a time series. To fit gate sequences, describe each as "
    "an Experiment, and use LindbladRegressor."
)


_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Request:
    """The arguments of a reader, and the notes taken while reading.

    `by` is None unless traces are wanted. `notices` are the notes that need attention.
    """

    time: Column | None = None
    columns: Sequence[Column] | None = None
    run: Column | None = None
    where: Mapping[Column, Any] = field(default_factory=dict)
    rows: slice = field(default_factory=lambda: slice(None))
    stride: int = 1
    dataset: str | None = None
    kind: str = "auto"
    dt: float | None = None
    header: int | str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    transpose: bool | None = None
    by: Sequence[Column] | None = None
    notes: dict[str, None] = field(default_factory=dict)
    notices: dict[str, ReliabilityWarning] = field(default_factory=dict)

    @classmethod
    def of(cls, **arguments: Any) -> "Request":
        """The request that a user's arguments make, once they are checked."""
        given = {name: value for name, value in arguments.items() if value is not None}
        for name in given.keys() & {"columns", "by"}:
            is_one = isinstance(given[name], str) or not np.iterable(given[name])
            given[name] = [given[name]] if is_one else list(given[name])
        self = cls(**given)
        self.delimiter = _DELIMITER_NAMES.get(str(self.delimiter), self.delimiter)
        for name, (is_met, expected) in _REQUIREMENTS.items():
            if name in given and not is_met(value := getattr(self, name)):
                raise ValueError(f"{arg(name)} must be {expected}, not {value!r}.")
        return self

    @property
    def wants_traces(self) -> bool:
        return self.by is not None

    @property
    def named(self) -> list[Any]:
        """The columns and arrays that the arguments name."""
        lists = self.where, self.columns or (), self.by or ()
        return [self.time, self.run, self.dataset, *chain(*lists)]

    def note(self, sentence: str) -> None:
        self.notes[sentence] = None

    def note_ignored(self, columns: Sequence[str]) -> None:
        if columns:
            self.note(f"Ignored the column(s) {listing(columns, 30)}.")

    def warn(self, code: str, sentence: str) -> None:
        self.note(note := f"Warning: {sentence}")
        capitalised = re.sub(r"^[a-z]+ ", lambda word: word[0].title(), sentence)
        self.notices[note] = notice(code, capitalised)

    def warn_of_sweep(self, evidence: str) -> None:
        if not self.wants_traces:
            self.warn(
                "second_sweep",
                f"{evidence} If a setting was swept across them, each has its own "
                f"dynamics: choose one with {arg('columns')}.",
            )


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) > 0


_REQUIREMENTS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "columns": (len, "at least one column"),
    "where": (lambda x: isinstance(x, Mapping), "a dict from column to value"),
    "rows": (
        lambda x: isinstance(x, slice) and x.step in (None, 1),
        "a slice with no step, which stride sets",
    ),
    "stride": (_is_count, "a whole number from 1 up"),
    "dataset": (lambda x: isinstance(x, str), "a name"),
    "kind": (
        lambda x: x in ("auto", "states", "observables"),
        "'auto', 'states' or 'observables'",
    ),
    "dt": (
        lambda x: isinstance(x, Real) and 0 < float(x) < np.inf,
        "a positive number",
    ),
    "header": (
        lambda x: x == "none" or _is_count(x),
        "a line number from 1 up, or 'none'",
    ),
    "delimiter": (
        lambda x: re.fullmatch(r'[^"\r\n]', str(x)),
        "one character, 'tab' or 'space'",
    ),
    "decimal": (lambda x: x in (".", ","), "'.' or ','"),
    "transpose": (lambda x: x in (True, False), "true or false"),
}


@dataclass(frozen=True)
class Field:
    """A column, with what its file says of it: was it set, rather than measured?"""

    name: str
    values: Array
    unit: str = ""
    is_setting: bool = False
    is_run: bool = False


@dataclass
class Table:
    """Cells whose meaning is not yet known.

    The columns of `cells` are positions, and its index is the row to name in an
    error. `source` says in an error where the table is from; `name` names its runs.
    `settings` are the columns that the file says were swept, and `run` is one that it
    says tells runs apart. `row_numbers` show which rows were dropped. `labels` hold for
    all rows. With `is_grouped`, the mark that is not `decimal` may separate thousands.
    """

    source: str
    name: str
    cells: pd.DataFrame
    header: list[str] | None = None
    decimal: str = "."
    dt: float | None = None
    units: list[str] | None = None
    settings: Sequence[int] = ()
    run: int | None = None
    row_numbers: Array | None = None
    labels: dict[str, Any] = field(default_factory=dict)
    is_grouped: bool = False

    def __post_init__(self) -> None:
        header = self.header or [""] * self.cells.shape[1]
        self.names = [name or f"column {i}" for i, name in enumerate(header)]

    @classmethod
    def of(
        cls, source: str, name: str, fields: Sequence[Field], **more: Any
    ) -> "Table":
        header = [field.name for field in fields]
        columns, units = {}, []
        for position, own in enumerate(fields):
            factor, unit = scaled_unit(own.unit)
            columns[position] = own.values if factor == 1 else factor * own.values
            units.append(unit)
        return cls(
            source,
            name,
            pd.DataFrame(columns),
            header if any(header) else None,
            units=units,
            settings=[i for i, field in enumerate(fields) if field.is_setting],
            run=next((i for i, field in enumerate(fields) if field.is_run), None),
            **more,
        )

    @cached_property
    def parsed(self) -> list[Name]:
        return list(map(parse_name, self.names))

    def role(self, position: int) -> str | None:
        return self.parsed[position].role

    def find(self, column: Column, argument: str) -> int:
        return find_column(column, self.names, argument, self.source)

    def listing(self, positions: Iterable[int], most: int = 8) -> str:
        return listing((self.names[position] for position in positions), most)

    def unit(self, position: int) -> str:
        """The unit that the file gives a column, or else that in its name."""
        stated = self.units[position] if self.units else ""
        return stated or unit_of(self.names[position])

    def time_unit(self, position: int) -> str:
        """The unit of a column of times; empty if it is not one of time."""
        return time_unit(self.unit(position) or self.names[position])


@dataclass
class Run:
    """One trajectory as named columns, in the order of the rows it came from.

    `errors` has the root-mean-square modulus of the error of some of the `values`.
    With `has_shot_numbers` a row is a shot; with `has_outcomes` a column is a tally.
    `shots` is the number of shots behind each row. `row_numbers` stand in for `times`.
    `error_floors` are added to them in quadrature, where each is to weigh its value.
    `stored_kind` is set if `write_trajectories` wrote it, so that nothing is guessed.
    """

    source: str
    name: str
    rows: Array
    times: Array | None
    time_name: str | None
    values: dict[str, Array]
    errors: dict[str, Array] = field(default_factory=dict)
    dt: float | None = None
    stored_kind: str | None = None
    time_unit: str = ""
    units: dict[str, str] = field(default_factory=dict)
    has_shot_numbers: bool = False
    has_outcomes: bool = False
    shots: Array | None = None
    row_numbers: Array | None = None
    error_floors: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", without_unit(name).casefold())


def position_of(column: Column, names: Sequence[str]) -> int | None:
    """That of a column given by position, or by name in any case and with no unit."""
    text = str(column)
    for fold in str, str.casefold, *[_plain] * (not unit_of(text)):
        if isinstance(column, str) and fold(text) in (folded := [*map(fold, names)]):
            return folded.index(fold(text))
    if text.removeprefix("-").isdecimal() and -len(names) <= int(text) < len(names):
        return int(text) % len(names)
    return None


def find_column(column: Column, names: list[str], argument: str, source: str) -> int:
    if (position := position_of(column, names)) is not None:
        return position
    raise ValueError(
        f"{source}: there is no column {column!r}. Give {arg(argument)} one of "
        f"{listing(names)}, or a position from 0 to {len(names) - 1}."
    )


def listing(names: Iterable[Any], most: int = 8) -> str:
    """The first few `names`, quoted, on one line."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
