"""Find the columns that were set, rather than measured."""

import numpy as np
import pandas as pd

from ..names import is_not_time, is_state_name
from ..wording import arg
from .numbers import as_text, content, real_values
from .readout import readout_part
from .records import Table


def with_settings(
    groups: list[int],
    free: list[int],
    time: int | None,
    contents: list[str],
    table: Table,
) -> list[int]:
    """`groups`, and those of the `free` columns of which each value is a trace."""
    cells, groups = table.cells, list(groups)
    names = {position: table.parsed[position] for position in free}
    sizes = {position: cells[position].nunique() for position in free}
    channels = [
        p
        for p, name in names.items()
        if (name.role in ("label", "outcome") and not name.is_site and sizes[p] > 1)
        or (contents[p] == "text" and 1 < sizes[p] < 64 and _names_parts(cells[p]))
    ]
    for position in sorted(free, key=sizes.__getitem__):
        name = names[position]
        is_other = name.role in ("shot", "shots", "outcome", "derived") or name.is_error
        if position in channels or name.counts_repeats or is_other:
            continue
        is_stated = position in table.settings or name.role in ("run", "label")
        if contents[position] != "numbers" and sizes[position] == 1:
            is_stated = bool((as_text(cells[position]) != "").all())
        elif sizes[position] == 1:  # A flux that is constant is no channel that died.
            is_stated |= is_not_time(name.quantity, "") or "pulses" in name.words
        if time is None:
            is_setting = is_stated and sizes[position] < len(cells)
        else:
            keys = [time, *groups, *channels]
            is_setting = _is_setting(table, position, keys, is_stated=is_stated)
        groups += [position] * is_setting
    return groups


def refuse_hidden_runs(table: Table, keys: list[int], candidates: list[int]) -> None:
    """Rows of one time are repeats, unless a setting changes from one to the next."""
    for position in candidates:
        name, cells = table.names[position], table.cells[position]
        role, is_stated = table.role(position), position in table.settings
        if role in ("shot", "outcome") or name.lower().startswith(("rep", "trial")):
            continue
        if not _is_setting(table, position, keys, is_stated=is_stated):
            continue
        runs = table.cells.groupby(keys[1:], dropna=False) if keys[1:] else table.cells
        if np.max(runs[position].nunique()) > 1:
            raise ValueError(
                f"{table.source}: the times repeat for each value of {name!r}, such as "
                f"{cells.iloc[0]}. Keep one value with {arg('where')}. Or, if one "
                f"system was prepared in different states, give {arg('run', name)}; "
                f"and for repeats of one run, give {arg('run', 'none')} and "
                f"{arg('columns')}."
            )


def _is_setting(
    table: Table, position: int, keys: list[int], *, is_stated: bool
) -> bool:
    """Whether each value of a column has a scan of its own. The time is `keys[0]`."""
    name, (time, *others) = table.parsed[position], keys
    is_free = name.role in (None, "time") and not name.is_error
    if not (is_stated or is_free or content(table.cells[position]) == "dates"):
        return False
    is_swept = is_stated or _is_crossed(table, position, keys)
    if not (is_swept or _restarts(table, position, time)):
        return False
    return bool(table.cells.groupby([*others, position])[time].nunique().max() > 1)


def _names_parts(cells: pd.Series) -> bool:
    """Whether labels are those of the parts of one signal: X, Y and Z, or I and Q."""
    texts = as_text(cells).unique()
    parts = [readout_part(text) for text in texts]
    # Alone, the q of q0 and q1 is no quadrature.
    is_readout = all(parts) and len({part and part.part for part in parts}) > 1
    return is_readout or all(map(is_state_name, texts))


def _is_crossed(table: Table, position: int, keys: list[int]) -> bool:
    """Whether a column takes each of its few values equally often at every time."""
    cells = table.cells
    if not 1 < (n_values := cells[position].nunique()) <= len(cells) / 3:
        return False
    groups = cells.groupby(keys, dropna=False)
    return bool(
        n_values <= groups.size().max()
        and groups[position].nunique().max() > 1
        and cells.groupby([*keys, position], dropna=False).size().nunique() == 1
    )


def _restarts(table: Table, position: int, time: int) -> bool:
    """Whether a column changes only between scans, which may have their own times."""
    changes = np.diff(pd.factorize(table.cells[position])[0]) != 0
    if not 0 < changes.sum() < len(table.cells) / 3:
        return False
    steps = np.diff(real_values(table, time))
    if len(steps) != len(changes):
        return False
    return bool((steps[changes] * np.median(steps) < 0).all())
