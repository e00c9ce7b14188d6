"""Decide what each column of a table is for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core import Array
from ..._input.grid import fit_grid
from .names import is_state_name, parse_name
from .numbers import as_text, content, to_numbers
from .records import Request, Table, find_column, listing


@dataclass(frozen=True)
class Roles:
    """Positions of columns. In a long table, `labels` say what each row measures."""

    time: int | None
    run: int | None
    labels: list[int]
    values: list[int]


def assign_roles(table: Table, request: Request) -> Roles:
    names = table.names
    parsed = [parse_name(name) for name in names]
    contents = [content(table.cells[position]) for position in range(len(names))]

    def find(column: str | int | None, argument: str) -> int | None:
        if column is None or column == "none":
            return None
        return find_column(column, names, argument, table.source)

    time, run = find(request.time, "time"), find(request.run, "run")
    chosen = [
        find_column(c, names, "columns", table.source) for c in request.columns or []
    ]
    keys = [find_column(c, names, "where", table.source) for c in request.where]
    free = [
        position
        for position in range(len(names))
        if position not in (time, run, *chosen) and contents[position] != "nothing"
    ]
    if request.run is None:
        run = _only([p for p in free if parsed[p].role == "run"], table, "run")
    if request.time is None:
        candidates = [p for p in free if p not in keys or parsed[p].role == "time"]
        time = _find_time([p for p in candidates if p != run], contents, table, request)
    free = [position for position in free if position not in (time, run)]

    if chosen:
        # Error columns follow the values that they belong to.
        quantities = {"", *(parsed[position].quantity for position in chosen)}
        errors = [
            p for p in free if parsed[p].is_error and parsed[p].quantity in quantities
        ]
        values = list(dict.fromkeys(chosen + errors))
    else:
        values = [p for p in free if contents[p] == "numbers" and not parsed[p].role]
        values = [position for position in values if position not in keys]
        if time not in (None, 0) and values[:1] == [0] and _is_row_number(table):
            values.remove(0)
    if not values:
        raise ValueError(
            f"{table.source}: found no column of measurements among {listing(names)}. "
            "Choose them with columns=."
        )

    free = [position for position in free if position not in values]
    labels = [p for p in free if parsed[p].role in ("label", "outcome")]
    n_quantities = len({parsed[p].quantity for p in values if not parsed[p].is_error})
    if n_quantities == 1 and not labels:
        labels = [position for position in free if contents[position] == "text"][:1]
    labels = _telling_labels(sorted({*labels, *keys} & {*free}), [time, run], table)
    if labels and time is None:
        raise ValueError(
            f"{table.source}: {names[labels[0]]!r} labels the rows of a long table, "
            "but no time matches them up. Name it with time=, or keep one label with "
            "where=."
        )

    if time is not None and request.run is None:
        unexplained = [p for p in (*free, *values) if p not in (*labels, *chosen)]
        _refuse_hidden_runs(table, [time, run, *labels], unexplained)

    used = {time, run, *keys, *labels, *values}
    ignored = [position for position in range(len(names)) if position not in used]
    derived = [p for p in ignored if parsed[p].role == "derived" and not chosen]
    if derived:
        request.note(
            f"Ignored {listing(names[p] for p in derived)}, as derived from the state "
            "rather than measured. To keep a column, name it in columns=."
        )
    if others := [names[position] for position in ignored if position not in derived]:
        request.note(f"Ignored the column(s) {listing(others, 30)}.")
    return Roles(time, run, labels, values)


def _refuse_hidden_runs(
    table: Table, keys: list[int | None], candidates: list[int]
) -> None:
    """Rows of one time are repeats, unless a setting changes from one to the next."""
    shared = [position for position in keys if position is not None]
    if not table.cells.duplicated(shared).any():
        return
    most = table.cells.groupby(shared, dropna=False).size().max()
    for position in candidates:
        name, cells = table.names[position], table.cells[position]
        if (
            parse_name(name).role is None
            and 1 < cells.nunique() <= min(most, len(cells) / 3)
            and not table.cells.duplicated([*shared, position]).any()
        ):
            raise ValueError(
                f"{table.source}: each time comes once for each value of {name!r}. If "
                f"those are different runs, give run={name!r}. If they repeat one "
                "run, give run='none', and name the measurements with columns=."
            )


def _only(positions: list[int], table: Table, role: str) -> int | None:
    """The one column named for `role`; one that varies is preferred."""
    varying = [p for p in positions if table.cells[p].nunique() > 1]
    if len(varying) > 1:
        raise ValueError(
            f"{table.source}: {listing(table.names[p] for p in varying)} could each be "
            f"the {role}. Choose with {role}=."
        )
    return next(iter(varying or positions), None)


def _find_time(
    free: list[int], contents: list[str], table: Table, request: Request
) -> int | None:
    named = [p for p in free if parse_name(table.names[p]).role == "time"]
    if named:
        numeric = [position for position in named if contents[position] == "numbers"]
        return _only(numeric or named, table, "time")
    numeric = [position for position in free if contents[position] == "numbers"]
    numeric = [p for p in numeric if not parse_name(table.names[p]).is_error]
    if contents.count("numbers") < 2 or len(table.cells) < 3:
        return None

    # A column that only numbers the rows is the last resort.
    numeric.sort(key=lambda position: position == 0 and _is_row_number(table))
    ends = numeric[:2] + numeric[2:][-1:]
    candidates = {p: _real_values(table, p, request) for p in ends}
    time = next((p for p, values in candidates.items() if _is_even(values)), None)
    first = contents.index("numbers")
    if first in candidates and not is_state_name(table.names[first]):
        intervals = np.diff(candidates[first])
        is_rising = (
            intervals.any() and (intervals > 0).sum() >= 4 * (intervals < 0).sum()
        )
        is_long = "text" in contents and _is_even(np.unique(candidates[first]))
        if time is None and (is_rising or is_long):
            time = first
    if time is not None:
        request.note(
            f"Guessed from its values that {table.names[time]!r} is the time. "
            "If not, give time= another column, or 'none'."
        )
    return time


def _real_values(table: Table, position: int, request: Request) -> Array:
    """The values in a column that could be times."""
    try:
        values = to_numbers(table, position, request.decimal is not None)
    except ValueError:
        values = pd.to_numeric(table.cells[position], errors="coerce").to_numpy(float)
    return values.real[np.isfinite(values) & (values.imag == 0)]


def _is_even(values: Array) -> bool:
    """Whether values lie on an even grid with few gaps, in any order."""
    if len(values) < 3 or not (grid := fit_grid(values)):
        return False
    is_ordered = len(set(np.sign(np.diff(values)))) == 1
    return grid.length < 1.5 * len(values) and (is_ordered or grid.deviation < 0.01)


def _is_row_number(table: Table) -> bool:
    """Whether the first column is the unnamed index that pandas and R write."""
    if not table.header or table.header[0] or table.cells[0].dtype != object:
        return False
    return all(map(str.isdecimal, as_text(table.cells[0])))


def _telling_labels(
    labels: list[int], keys: list[int | None], table: Table
) -> list[int]:
    """The labels that tell apart rows of the same time and run."""
    shared = [position for position in keys if position is not None]
    if not labels or (shared and not table.cells.duplicated(shared).any()):
        return []
    varying = [p for p in labels if 1 < table.cells[p].nunique() < len(table.cells)]
    # The operator comes first in a channel's name, then the site or the outcome.
    return sorted(varying, key=lambda p: content(table.cells[p]) != "text")
