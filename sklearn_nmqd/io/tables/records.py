"""What the stages of reading hand on: a file gives tables, and a table gives runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from ..._core import Array

Column: TypeAlias = str | int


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


@dataclass
class Table:
    """Cells whose meaning is not yet known.

    The columns of `cells` are positions, and its index is the row to name in an
    error. `source` says in an error where the table is from; `name` names its runs.
    """

    source: str
    name: str
    cells: pd.DataFrame
    header: list[str] | None = None
    decimal: str = "."
    dt: float | None = None

    def __post_init__(self) -> None:
        header = self.header or [""] * self.cells.shape[1]
        self.names = [name or f"column {i}" for i, name in enumerate(header)]


@dataclass
class Run:
    """One trajectory as named columns, in the order of the rows it came from.

    `errors` has the root-mean-square modulus of the error of some of the `values`.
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
