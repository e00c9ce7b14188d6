"""What a table states: its runs, its times and its errors."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import Array
from .names import is_time_name, owners_of, parse_name, unit_ratio

_SPREAD = re.compile(r"^(sigma|\u03c3|delta|\u03b4|d)[ _]?", re.IGNORECASE)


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
    names = [times.name, *getattr(table, "columns", ())]
    is_nested = table.index.nlevels > 1 and times.dtype.kind in "fmM"
    return any(map(is_time_name, names)) or (is_nested and times.name is None)


def runs_in(table: Any) -> list[Any]:
    """A DataFrame or Series for each value of its column of runs and outer levels."""
    time, index = time_level(table.index), table.index
    levels = [level for level in range(index.nlevels) if level != time]
    keys = [index.get_level_values(level) for level in levels]
    for key in keys:
        if parse_name(str(key.name)).role == "label" and key.nunique() > 1:
            raise ValueError(
                f"The level {key.name!r} of the index names channels. Make them "
                f"columns with table.unstack({key.name!r}), or use io.read_traces."
            )
    for name in getattr(table, "columns", ()):
        if parse_name(str(name)).role == "run" and table[name].duplicated().any():
            keys.append(table[name].to_numpy())
            table = table.drop(columns=name)
    if not keys:
        return [table]
    groups = table.droplevel(levels).groupby(keys, sort=False, dropna=False)
    return [run for _, run in groups]


def with_time_index(table: Any) -> Any:
    """A table whose index is its column of times, if it has one."""
    for name in filter(is_time_name, getattr(table, "columns", ())):
        if is_time_name(table.index.name) and not table.index.equals(
            pd.Index(table[name])
        ):
            continue
        if table[name].ndim == 1 and table[name].dtype.kind in "iufmM":
            steps = np.diff(table[name].to_numpy(float, na_value=np.nan))
            if table.shape[1] > 1 and (steps > 0).sum() > 4 * (steps < 0).sum():
                return table.set_index(name)
    return table


def in_seconds(times: pd.Series) -> pd.Series:
    """Durations in seconds, and dates in seconds from the first."""
    if times.dtype.kind == "M":
        times = times - times.min()
    return times / pd.Timedelta(seconds=1)


def split_errors(
    columns: Mapping[str, Array],
    units: Mapping[str, str],
    source: str,
    rows: Any,
    *,
    by_prefix: bool = True,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The measurements among `columns`, and the standard errors of those with some."""
    parsed = {name: parse_name(name) for name in columns}
    for name, column in columns.items():
        # Only its sign tells dP, the error of P, from a difference or a derivative.
        owner = _SPREAD.sub("", name, count=1)
        is_spread = np.isrealobj(column) and not (column < 0).any()
        if owner != name and owner in parsed and is_spread and by_prefix:
            parsed[name] = replace(parsed[owner], is_error=True)
    measured = [name for name in parsed if not parsed[name].is_error]
    signals = [parsed[name] for name in measured]
    values, errors = dict(columns), {}
    # A column's own errors come last, and so replace those that serve all.
    for name in sorted(parsed.keys() - {*measured}, key=lambda n: (parsed[n].words, n)):
        column, unit = columns[name], units.get(name, "")
        for owner in (measured[i] for i in owners_of(parsed[name], signals)):
            if (is_bad := (column.real < 0) | (np.abs(column.imag) > 0)).any():
                raise ValueError(
                    f"{source}, row {rows[is_bad.argmax()]}: the standard error in "
                    f"{name!r} is negative or complex. Correct it, or rename the "
                    "column."
                )
            if unit == "%" and "%" not in units.get(owner, "") + owner:
                raise ValueError(
                    f"{source}: {name!r} is in percent and {owner!r} is not, so the "
                    "errors may be relative or absolute. Give them in the values' unit."
                )
            errors[owner] = column.real * unit_ratio(unit, units.get(owner, ""))
            values.pop(name, None)
    return values, errors
