"""pandas' DataFrame."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..._data.frames import time_level
from .._limits import MAX_COLUMNS, MAX_VALUES, require_at_most
from ..tables.records import Request, Table


def frame_tables(
    frame: pd.DataFrame, source: str, name: str, request: Request
) -> Iterator[Table]:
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
    table = Table(source, name, cells, header if any(header) else None)
    if index.dtype.kind in "iu" and index.is_monotonic_increasing and index.is_unique:
        table.row_numbers = np.asarray(index, float)
    yield table


def _holds_counts(frame: pd.DataFrame) -> bool:
    """Whether each row adds up to the same number of shots."""
    totals = frame.sum(axis=1, numeric_only=True).unique()
    return len(totals) == 1 and totals[0].real > 1.5 and totals[0].real % 1 == 0
