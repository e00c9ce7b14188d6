"""Columns that look like measurements, but are a clock, a fit or the time again."""

import re

import numpy as np
import pandas as pd

from ..._core import Array
from ..names import is_state_name
from ..units import time_unit
from .records import Table

_COMPUTED = {"fit", "fitted", "theory", "residual", "residuals", "smoothed"}
_COMPUTED |= {"ci", "confidence", "percentile", "quantile", "variance"}
_FEWEST_TIMES_ON_A_LINE = 8


def without_derived(values: list[int], time: int | None, table: Table) -> list[int]:
    """The columns that were measured, with their errors; all, if none was."""
    times = None if time is None else _sample(table, time)
    derived = [p for p in values if _is_derived(table, p, times)]
    kept = [position for position in values if position not in derived]
    if not quantities(kept, table):
        return values
    gone = quantities(derived, table) - quantities(kept, table) - {""}
    return [p for p in kept if table.parsed[p].quantity not in gone]


def quantities(positions: list[int], table: Table) -> set[str]:
    """What these columns measure."""
    names = (table.parsed[position] for position in positions)
    return {name.quantity for name in names if not name.is_error}


def _is_derived(table: Table, position: int, times: Array | None) -> bool:
    text, name = table.names[position], table.parsed[position]
    # Without a space, the s of P(s) is more likely a singlet than a second.
    is_clock = time_unit(table.unit(position)) and not re.search(r"\S\(s\)$", text)
    is_variance = name.words[1:][-1:] == ("var",)
    if is_clock or is_variance or _COMPUTED.intersection(name.words):
        return True
    if times is None or name.is_error or name.part or is_state_name(text):
        return False
    return _is_straight(times, _sample(table, position))


def _sample(table: Table, position: int) -> Array:
    cells = table.cells[position].iloc[:: len(table.cells) // 500 + 1]
    if table.decimal == ",":
        cells = cells.str.replace(",", ".")
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.dtype.kind == "c":
        return np.full(len(cells), np.nan)
    return numbers.to_numpy(float, na_value=np.nan)


def _is_straight(times: Array, values: Array) -> bool:
    """Whether values are a sloping straight line in the time, to single precision."""
    known = np.isfinite(times) & np.isfinite(values)
    times, values = times[known], values[known]
    if len(np.unique(times)) < _FEWEST_TIMES_ON_A_LINE or not np.ptp(values):
        return False
    x, y = ((column - column.mean()) / np.ptp(column) for column in (times, values))
    return bool(min(abs(y - x).max(), abs(y + x).max()) < 1e-6)
