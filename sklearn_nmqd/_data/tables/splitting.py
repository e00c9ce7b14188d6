"""Split a table, wide or long, into runs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._core import Array
from ..limits import MAX_COLUMNS, MAX_RUNS, MAX_VALUES, require_at_most
from ..names import is_state_name, parse_name
from ..wording import arg
from .counts import is_level, is_outcome_name
from .derived import quantities
from .errors import with_errors_apart, with_errors_named
from .numbers import (
    as_dates,
    as_text,
    content,
    is_numeral,
    parse_number,
    to_numbers,
    to_seconds,
)
from .records import Request, Run, Table, listing, position_of
from .roles import Roles, assign_roles, scans_in


def split_runs(table: Table, request: Request) -> Iterator[Run]:
    """The runs of a table, with a column for each thing that was measured."""
    table = replace(table, is_grouped=request.decimal is not None)
    n_rows, n_columns = table.cells.shape
    if not n_rows:
        raise ValueError(f"{table.source}: the table has no rows. Leave it out.")
    is_time_row = (
        table.role(0) == "time"
        and all(is_numeral(name) for name in table.names[1:])
        and content(table.cells[0]) == "text"
    )
    is_wide = n_columns > max(n_rows, 16) and (not table.header or is_time_row)
    if is_wide and request.transpose is None:
        raise ValueError(
            f"{table.source}: {n_rows} row(s) and {n_columns} columns. Set "
            f"{arg('transpose')} to true if time runs along the rows, or to false if "
            "it runs down."
        )
    for column, wanted in request.where.items():
        position = table.find(column, "where")
        keep = matching(as_text(table.cells[position]), wanted, table.source)
        table = replace(table, cells=table.cells[keep])
    is_open = request.wants_traces and request.time is None and not request.columns
    if not (is_open and (scans := scans_in(table))):
        yield from _runs(table, request)
        return
    for number, scan in enumerate(scans):
        own = replace(
            table,
            cells=table.cells[scan].set_axis(range(len(scan)), axis=1),
            header=[table.names[position] for position in scan],
            units=[table.unit(position) for position in scan],
            labels=table.labels | {"scan": number},
        )
        yield from _runs(own, replace(request, time=0, where={}))


def _runs(table: Table, request: Request) -> Iterator[Run]:
    table = _with_outcomes_named(with_errors_apart(with_errors_named(table)))
    roles = assign_roles(table, request)
    if roles.labels and roles.values:
        request.note(
            "Read a long table, with a channel for each value of "
            f"{table.listing(roles.labels)}. "
            f"To keep only some, give {arg('where')}."
        )
    for part in _parts(table, roles.groups, request) if roles.groups else [table]:
        yield _make_run(part, roles, request)


def _parts(table: Table, columns: list[int], request: Request) -> Iterator[Table]:
    """The rows of each combination of values in `columns`, labelled with them."""
    # A label is called as it was asked for, however the file spells it.
    words = [c for c in request.by or [] if not str(c).lstrip("-").isdecimal()]
    asked = {position_of(word, table.names): str(word) for word in words}
    request.note(f"Each value of {table.listing(columns)} is a run.")
    groups = table.cells.groupby(
        [_settings(table, p, request) for p in columns], sort=False
    )
    require_at_most(groups.ngroups, MAX_RUNS, "runs", table.source)
    for values, cells in groups:
        labels = dict(table.labels)
        for position, value in zip(columns, values, strict=True):
            if is_date := isinstance(value, pd.Timestamp):
                labels["measured_at"] = value
            if position in asked or not is_date:
                plain = value.item() if isinstance(value, np.generic) else value
                labels[asked.get(position, table.names[position])] = plain
        name = "/".join(map(str, [table.name, *values]))
        yield replace(table, cells=cells, name=name, labels=labels)


def _settings(table: Table, position: int, request: Request) -> pd.Series:
    """The labels in a column. Those of traces are dates or numbers, unless like 01."""
    labels = _labels(table, position)
    if request.wants_traces and content(labels) == "dates":
        return as_dates(labels)
    if request.wants_traces and not labels.str.match(r"0\d").any():
        with suppress(ValueError):
            numbers = to_numbers(table, position)
            if np.isrealobj(numbers) and not np.isnan(numbers).any():
                is_whole = ((numbers % 1 == 0) & (abs(numbers) < 2**53)).all()
                return pd.Series(numbers, labels.index, int if is_whole else float)
    return labels


def matching(labels: pd.Series, wanted: Any, source: str) -> Array:
    """Which `labels` equal the value, or one of the values, that is `wanted`."""

    def comparable(value: Any) -> Any:
        with suppress(ValueError):
            if not np.isnan(number := parse_number(str(value))):
                return number
        return str(value).strip().casefold()

    keep = np.zeros(len(labels), bool)
    distinct = labels.unique()
    for value in wanted if pd.api.types.is_list_like(wanted) else [wanted]:
        hits = [label for label in distinct if label == value]
        hits = hits or [x for x in distinct if comparable(x) == comparable(value)]
        if not hits:
            raise ValueError(
                f"{source}: no row has {value!r}. Give {arg('where')} one of "
                f"{listing(distinct)}."
            )
        keep |= labels.isin(hits).to_numpy()
    return keep


def select_rows(n_rows: int, request: Request, source: str) -> range:
    """The rows of a run that are asked for."""
    if not (kept := range(n_rows)[request.rows]):
        raise ValueError(
            f"{source}: none of the {n_rows} rows is left. Widen {arg('rows')}."
        )
    return kept


def _labels(table: Table, position: int) -> pd.Series:
    """The text of a column that groups rows, in which a slip would make a group."""
    labels = as_text(table.cells[position])
    sizes = labels.map(labels.value_counts())
    is_outcome = table.role(position) == "outcome"
    strays = (labels == "") | ((sizes == 1) & (sizes.max() > 3) & (not is_outcome))
    if strays.any():
        row = strays.idxmax()
        problem = f"{labels[row]!r} on this row only" if labels[row] else "nothing"
        raise ValueError(
            f"{table.source}, row {row}: column {table.names[position]!r} has "
            f"{problem}. Correct or remove the row, or keep the others with "
            f"{arg('where')}."
        )
    return labels


def _with_outcomes_named(table: Table) -> Table:
    """If all that was measured is words such as True, or g and e, they are shots."""
    free = [p for p, name in enumerate(table.parsed) if not name.role]
    if len(free) != 1 or content(table.cells[free[0]]) != "text":
        return table
    if not all(map(is_level, set(as_text(table.cells[free[0]])) - {""})):
        return table
    header = list(table.header or table.names)
    header[free[0]] = "outcome"
    return replace(table, header=header)


def _make_run(table: Table, roles: Roles, request: Request) -> Run:
    if roles.labels:
        ordinals = pd.factorize(as_text(table.cells[roles.time]))[0]
    else:
        ordinals = np.arange(len(table.cells))
    kept = select_rows(ordinals.max() + 1, request, table.source)
    labels = [_labels(table, position) for position in roles.labels]
    keep = (kept.start <= ordinals) & (ordinals < kept.stop)
    table = replace(table, cells=table.cells[keep])

    values: dict[str, Array] = {} if roles.values else {"counts": np.ones(keep.sum())}
    units = {}
    for position in roles.values:
        name, numbers = table.names[position], _channel(table, position, roles, request)
        if name not in values:
            values[name] = numbers
        elif np.array_equal(values[name], numbers, equal_nan=True):
            request.note(f"Ignored column {position}, which repeats {name!r}.")
        else:
            values[name := f"{name} (column {position})"] = numbers
        units[name] = table.unit(position)
    rows = table.cells.index.to_numpy()
    run = Run(table.source, table.name, rows, None, None, values, dt=table.dt)
    run.units, run.labels = units, table.labels
    run.has_shot_numbers = any(name.role == "shot" for name in table.parsed)
    if roles.shots is not None:
        with suppress(ValueError):  # The column is not needed, and may say anything.
            run.shots = to_numbers(table, roles.shots).real
    if roles.time is None:
        if table.row_numbers is not None and not roles.groups and not request.where:
            run.row_numbers = table.row_numbers[rows]
        return run

    if content(table.cells[roles.time]) == "dates":
        times, run.time_unit = to_seconds(table, roles.time), "s"
    else:
        times = to_numbers(table, roles.time)
        run.time_unit = table.time_unit(roles.time)
    is_blank = np.isnan(times) & np.isnan(list(values.values())).all(axis=0)
    is_bad = (np.isnan(times) | (times.imag != 0)) & ~is_blank
    if is_bad.any() or is_blank.all():
        raise ValueError(
            f"{table.source}, row {rows[is_bad.argmax()]}: the time is missing or not "
            f"real. Correct the row, leave it out with {arg('rows')}, or choose the "
            f"column with {arg('time')}."
        )
    run.rows, run.times = rows[~is_blank], times.real[~is_blank]
    run.values = {name: column[~is_blank] for name, column in values.items()}
    run.time_name = table.names[roles.time]
    run.shots = None if run.shots is None else run.shots[~is_blank]
    if not labels:
        return run
    channels = reduce(lambda first, second: first + "_" + second, labels)
    run.has_outcomes = any(table.role(p) == "outcome" for p in roles.labels)
    return _widen(run, run.times, channels[keep][~is_blank], is_tally=not roles.values)


def _channel(table: Table, position: int, roles: Roles, request: Request) -> Array:
    """The numbers in a column. A faulty trace is emptied, so that the others go on."""
    try:
        return to_numbers(table, position)
    except ValueError as error:
        has_others = roles.groups or len(quantities(roles.values, table)) > 1
        is_part = is_state_name(name := table.names[position]) or is_outcome_name(name)
        if is_part or not (request.wants_traces and has_others):
            raise
        request.warn("unreadable_trace", f"read no values from {error}")
        return np.full(len(table.cells), np.nan)


def _widen(run: Run, times: Array, channels: pd.Series, *, is_tally: bool) -> Run:
    """A run with a row for each time, from one with a row for each measurement."""
    column_of, labels = pd.factorize(channels)
    # The second measurement of a channel at one time starts a second row.
    repeat = pd.Series(times).groupby([times, column_of]).cumcount().to_numpy()
    repeat = repeat * (not is_tally)
    keys, first, row_of = np.unique(
        np.column_stack([times, repeat]), axis=0, return_index=True, return_inverse=True
    )
    distinct, row_of = keys[:, 0], row_of.ravel()
    n_columns = len(labels) * len(run.values)
    require_at_most(n_columns, MAX_COLUMNS, "channels", run.source)
    require_at_most(n_columns * len(distinct), MAX_VALUES, "values", run.source)

    n_quantities = sum(not parse_name(name).is_error for name in run.values)
    values: dict[str, Array] = {}
    for name, column in run.values.items():
        # Outcomes that never occurred are often left out of a list of counts.
        absent = 0 if run.has_outcomes else np.nan
        wide = np.full((len(labels), len(distinct)), absent, column.dtype)
        if is_tally:
            np.add.at(wide, (column_of, row_of), column)
        else:
            wide[column_of, row_of] = column
        suffix = f"_{name}"
        if n_quantities == 1:
            suffix = "_std" if parse_name(name).is_error else ""
        values |= {label + suffix: wide[index] for index, label in enumerate(labels)}
    return replace(run, rows=run.rows[first], times=distinct, values=values)
