"""Find the column of times: by what the file says, by its name, or by its values."""

import numpy as np
import pandas as pd

from ..._core import Array
from ..grid import fit_grid
from ..names import is_not_time, is_state_name, mentions_time, parse_name
from ..wording import arg
from .numbers import as_text, real_values
from .records import Request, Run, Table


def find_time(
    free: list[int], contents: list[str], table: Table, request: Request
) -> int | None:
    """The position of the time, among the `free` columns."""
    timelike = [p for p in free if not is_not_time("", table.unit(p))]  # Unlike T (mK).
    named = [p for p in timelike if table.role(p) == "time"]
    dates = [p for p in free if contents[p] == "dates" and table.cells[p].nunique() > 2]
    swept = [p for p in table.settings if p in free and contents[p] != "text"]
    swept = [p for p in swept if table.cells[p].nunique() > 1]
    stated = [p for p in swept if p in named or table.time_unit(p)]
    if stated := stated or [p for p in swept if p in dates]:
        return stated[0]
    if named:
        numeric = [position for position in named if contents[position] == "numbers"]
        return sole_column(numeric or named, table, "time")
    swept = [p for p in swept if table.role(p) != "shot"]
    is_open = request.wants_traces and not table.settings
    for position in [p for p in free if contents[p] == "numbers"] if is_open else swept:
        if position in timelike and mentions_time(table.names[position]):
            return position
    if table.settings:
        time = next(iter(swept), None)
    else:
        time = _guess_from_values(free, contents, dates, table)
    if time is None:
        return next(iter(dates), None)

    name, unit = table.names[time], table.unit(time)
    if is_not_time(name, unit):
        raise ValueError(
            f"{table.source}: this is a sweep of {name!r}{f' in {unit}' * bool(unit)}, "
            "and not a time series, so it holds no dynamics to fit. If that column is "
            f"not what was swept, give {arg('time')} another, or 'none'."
        )
    if table.settings:
        request.warn(
            "unstated_time",
            f"{name!r} was swept, and is taken as the time, but the file does "
            "not say that it is one. If it is not, the results mean nothing.",
        )
    elif not table.time_unit(time):
        request.note(
            f"Guessed from its values that {name!r} is the time. "
            f"If not, give {arg('time')} another column, or 'none'."
        )
    return time


def refuse_doubtful_time(run: Run, request: Request) -> None:
    """Refuse guessed times that jitter or level off, as a scan's delays do not."""
    is_guess = request.time is None and parse_name(run.time_name).role != "time"
    if run.times is None or run.time_unit or not is_guess:
        return
    if fit_grid(distinct := np.unique(run.times)):
        return
    levels_off = distinct[-1] - np.median(distinct) < 0.3 * np.ptp(distinct)
    if levels_off or (np.diff(pd.unique(run.times)) < 0).any():
        raise ValueError(
            f"{run.source}: {run.time_name!r} rises, but unevenly, and may be a "
            f"measurement. To say where the time is, give {arg('time')} a column or "
            "'none'."
        )


def sole_column(positions: list[int], table: Table, role: str) -> int | None:
    """The one column named for `role`; one that varies is preferred."""
    varying = [p for p in positions if table.cells[p].nunique() > 1]
    if any(not table.cells[p].equals(table.cells[varying[0]]) for p in varying):
        raise ValueError(
            f"{table.source}: {table.listing(varying)} could each be "
            f"the {role}. Choose with {arg(role)}, by name or position: {varying}. If "
            f"tables stand side by side, also give {arg('columns')} those of the same "
            "one."
        )
    return next(iter(varying or positions), None)


def _guess_from_values(
    free: list[int], contents: list[str], dates: list[int], table: Table
) -> int | None:
    numeric = [p for p in free if contents[p] == "numbers"]
    numeric = [p for p in numeric if table.role(p) not in ("shot", "outcome")]
    numeric = [p for p in numeric if not table.parsed[p].is_error]
    errors = [p for p in free if contents[p] == "numbers" and table.parsed[p].is_error]
    if contents.count("numbers") - len(errors) < 2 or len(table.cells) < 3:
        return None

    # A column that only numbers the rows is the last resort.
    numeric.sort(key=lambda position: position == 0 and is_row_number(table))
    ends = numeric[:2] + numeric[2:][-1:]
    candidates = {p: real_values(table, p) for p in ends}
    time = next((p for p, values in candidates.items() if _is_even(values)), None)
    first = contents.index("numbers")
    # Beside a y alone, x is the abscissa of a plot, and no Pauli operator.
    is_abscissa = table.names[first] == "x" and "z" not in table.names
    if first in candidates and (is_abscissa or not is_state_name(table.names[first])):
        intervals = np.diff(candidates[first])
        rises, falls = (intervals > 0).sum(), (intervals < 0).sum()
        is_rising = rises >= max(4 * falls, 1)
        roles = {name.role for name in table.parsed}
        is_long = "text" in contents or bool(roles & {"shot", "outcome"})
        is_long = is_long and _is_even(np.unique(candidates[first]))
        is_timed = is_rising and table.time_unit(first)
        is_rising = is_rising and not (is_abscissa and candidates[first].min() < 0)
        is_first = time is None and min(dates, default=first) >= first
        if is_timed or (is_first and (is_rising or is_long)):
            time = first
    return time


def _is_even(values: Array) -> bool:
    """Whether values lie on an even grid with few gaps, in any order."""
    if len(values) < 3 or not (grid := fit_grid(values)):
        return False
    is_ordered = len(set(np.sign(np.diff(values)))) == 1
    return grid.length < 1.5 * len(values) and (is_ordered or grid.deviation < 0.01)


def is_row_number(table: Table) -> bool:
    """Whether the first column is the unnamed index that pandas and R write."""
    if not table.header or table.header[0] or table.cells[0].dtype != object:
        return False
    return all(map(str.isdecimal, as_text(table.cells[0])))
