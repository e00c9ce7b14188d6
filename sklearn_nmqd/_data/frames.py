"""What a DataFrame states: its runs, its times and its errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import warn
from .limits import MAX_COLUMNS, MAX_VALUES, require_at_most
from .names import is_time_name, parse_name
from .tables.errors import errors_and_owners
from .tables.records import Table


def time_level(index: pd.Index) -> int:
    """The level that is named as a time, or else the last that could be one."""

    def merit(level: int) -> tuple[bool, bool, bool, int]:
        values = index.get_level_values(level)
        is_other = isinstance(values.name, str) and parse_name(values.name).role
        is_number = values.dtype.kind in "iufmM" and not is_other
        return is_time_name(values.name), values.nunique() > 1, is_number, level

    return max(range(index.nlevels), key=merit)


def states_its_times(table: Any) -> bool:
    """Whether the rows of a table are times, and not runs as scikit-learn has it."""
    times = table.index.get_level_values(time_level(table.index))
    columns = getattr(table, "columns", ())
    if len(columns) > len(table) and table.columns.dtype.kind in "iuf":
        return False  # Its index is a setting, even if that is a delay.
    names = [times.name, *columns]
    is_nested = table.index.nlevels > 1 and times.dtype.kind in "fmM"
    return any(map(is_time_name, names)) or (is_nested and times.name is None)


def runs_in(table: Any) -> list[Any]:
    """A DataFrame or Series for each value of its column of runs and outer levels."""
    time, index = time_level(table.index), table.index
    levels = [level for level in range(index.nlevels) if level != time]
    keys = [index.get_level_values(level) for level in levels]
    for key in keys:
        if parse_name(key.name).role == "label" and key.nunique() > 1:
            raise ValueError(
                f"The level {key.name!r} of the index names channels. Make them "
                f"columns with table.unstack({key.name!r}), or use io.read_traces."
            )
    for name in getattr(table, "columns", ()):
        if parse_name(name).role == "run" and table[name].duplicated().any():
            keys.append(table[name].to_numpy())
            table = table.drop(columns=name)
    if not keys:
        return [table]
    groups = table.droplevel(levels).groupby(keys, sort=False, dropna=False)
    return [run for _, run in groups]


def needs_reading(table: Any) -> bool:
    """Whether a table has columns of times or errors, beside its measurements."""
    names = [name for name in getattr(table, "columns", ()) if isinstance(name, str)]
    if not names or table.shape[1] < 2:
        return False
    table = table.loc[:, ~table.columns.duplicated()]
    index = table.index.get_level_values(time_level(table.index))
    has_clock = is_time_name(index.name) or index.dtype.kind in "fmM"
    for name in filter(is_time_name, names):
        is_rising = table[name].is_monotonic_increasing and table[name].nunique() > 2
        if name == "T" and (has_clock or not is_rising):  # As for a triplet.
            continue
        if not has_clock or index.equals(pd.Index(table[name])):
            return True
        if is_rising:
            warn(
                "time_column",
                f"The column {name!r} looks like the time, but differs from the index, "
                "and is taken as a measurement. Drop it, or make it the index.",
            )
    numeric = [name for name in names if table[name].dtype.kind in "iufc"]
    return bool(errors_and_owners({name: table[name].dropna() for name in numeric}))


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """A DataFrame as a table. An index that says something becomes the last columns."""
    require_at_most(frame.size, MAX_VALUES, "values", source)
    require_at_most(frame.shape[1], MAX_COLUMNS, "columns", source)
    for label, cells in list(frame.items()):
        if len(cells) and isinstance(cells.iloc[0], Mapping):  # Counts by outcome.
            counts = pd.DataFrame(cells.tolist(), frame.index).fillna(0)
            frame = pd.concat([frame.drop(columns=label), counts], axis=1)
    header = [
        "_".join(map(str, label if type(label) is tuple else [label])).strip()
        for label in frame.columns
    ]
    if list(frame.columns) == list(range(frame.shape[1])) and not _holds_counts(frame):
        header = [""] * len(header)
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    index = frame.index
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    for position, label in enumerate(index.names):
        level = index.get_level_values(position).to_series()
        if label is None and position != time_level(index):
            label = "run"
        if label is not None or level.dtype.kind in "fmM":
            unnamed = "" if level.dtype.kind == "M" else "time"
            header.append(unnamed if label is None else str(label).strip())
            columns.append(level)
    cells = pd.DataFrame({i: c.reset_index(drop=True) for i, c in enumerate(columns)})
    table = Table(source, source, cells, header if any(header) else None)
    if index.dtype.kind in "iu" and index.is_monotonic_increasing and index.is_unique:
        table.row_numbers = np.asarray(index, float)
    return table


def _holds_counts(frame: pd.DataFrame) -> bool:
    """Whether each row adds up to the same number of shots."""
    totals = frame.sum(axis=1, numeric_only=True).unique()
    return len(totals) == 1 and totals[0].real > 1.5 and totals[0].real % 1 == 0
