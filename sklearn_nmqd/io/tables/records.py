"""What the stages of reading hand on: a file gives tables, and a table gives runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from ..._core import Array
from .names import time_unit, unit_of

Column: TypeAlias = str | int

SECOND_SWEEP = (
    "If a setting was swept across them, each has its own dynamics: choose one with "
    "columns=."
)
CIRCUITS = (
    "a list of circuits, not a time series. To fit gate sequences, describe each as "
    "an Experiment, and use LindbladRegressor."
)


@dataclass(frozen=True)
class Request:
    """The arguments of `read_trajectories`, and the notes taken while reading."""

    time: Column | None
    columns: Sequence[Column] | None
    run: Column | None
    where: Mapping[Column, Any]
    rows: slice
    stride: int
    dataset: str | None
    kind: str
    dt: float | None
    header: int | str | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    transpose: bool | None
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)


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
    says tells runs apart. `row_numbers` show which rows were dropped.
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

    def __post_init__(self) -> None:
        header = self.header or [""] * self.cells.shape[1]
        self.names = [name or f"column {i}" for i, name in enumerate(header)]

    @classmethod
    def of(cls, source: str, name: str, fields: Sequence[Field]) -> "Table":
        header = [field.name for field in fields]
        return cls(
            source,
            name,
            pd.DataFrame({i: field.values for i, field in enumerate(fields)}),
            header if any(header) else None,
            units=[field.unit for field in fields],
            settings=[i for i, field in enumerate(fields) if field.is_setting],
            run=next((i for i, field in enumerate(fields) if field.is_run), None),
        )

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


def find_column(column: Column, names: list[str], argument: str, source: str) -> int:
    """The position of a column given by name, in any letter case, or by position."""
    if isinstance(column, str):
        for fold in (str, str.casefold):
            folded = [fold(name) for name in names]
            if fold(column) in folded:
                return folded.index(fold(column))
    text = str(column)
    if text.removeprefix("-").isdecimal() and -len(names) <= int(text) < len(names):
        return int(text) % len(names)
    raise ValueError(
        f"{source}: there is no column {column!r}. Give {argument}= one of "
        f"{listing(names)}, or a position from 0 to {len(names) - 1}."
    )


def listing(names: Iterable[Any], most: int = 8) -> str:
    """The first few `names`, quoted, on one line."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
