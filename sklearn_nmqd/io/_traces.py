"""Read many traces, each on its own and with its labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._data.limits import MAX_RUNS, MAX_VALUES, require_at_most
from .._data.tables.records import Request
from .._data.trajectory import Trajectory
from .._data.units import in_one_unit
from .._warnings import ReliabilityWarning, emit, notice
from ._assemble import traces_in
from ._runs import read_sources
from ._sources import find_sources


def read_traces(
    paths: Any,
    *,
    by: str | int | Sequence[str | int] | None = None,
    time: str | int | None = None,
    columns: Sequence[str | int] | None = None,
    run: str | int | None = None,
    where: Mapping[Any, Any] | None = None,
    rows: slice | None = None,
    stride: int = 1,
    dataset: str | None = None,
    kind: str = "auto",
    dt: float | None = None,
    header: int | str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    transpose: bool | None = None,
) -> list[Trajectory]:
    """Read each file, channel and value of a swept setting as a trace of its own.

    Repeats at one setting stay in one trace. I and Q are one complex trace, and X, Y
    and Z one trace of states. A file that cannot be read is left out with a warning.

    Parameters
    ----------
    paths : path, DataFrame, xarray Dataset or DataArray, or a list of them
        Folders are searched recursively, and patterns such as ``"T1_*.csv"`` expanded.
    by : str or int, or a list of them, optional
        Further columns or dimensions, of which each value is a trace.
    time, columns, run, where, rows, stride, dataset, kind, dt : optional
        What to read, as in `read_trajectories`.
    header, delimiter, decimal, encoding, transpose : optional
        How it is written, as in `read_trajectories`.

    Returns
    -------
    traces : list of Trajectory
        With values of shape (n_times,) or (n_times, d, d), at times in the first unit
        that a file states. Their `labels` are "file", "channel", each setting by its
        name, and "measured_at" if the file says when that was.

    Raises
    ------
    ValueError, OSError
        If no file can be read.

    See Also
    --------
    read_trajectories : Read the runs of one system, with their channels together.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_nmqd.io import read_traces
    >>> table = pd.DataFrame(
    ...     {"flux": [0.1, 0.1, 0.2, 0.2], "t_us": [0, 5, 0, 5], "P": [1, 0.6, 1, 0.4]}
    ... )
    >>> first, second = read_traces(table, by="flux")
    >>> second.labels, second.values, second.time_unit
    ({'file': 'DataFrame 0', 'channel': 'P', 'flux': 0.2}, array([1. , 0.4]), 'us')
    """
    batch = read_batch(**locals())
    emit([*batch.failures.values(), *batch.notices])
    return batch.traces


@dataclass
class Batch:
    """The traces that were read, and for each other file the reason why not."""

    traces: list[Trajectory] = field(default_factory=list)
    failures: dict[str, ReliabilityWarning] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    notices: list[ReliabilityWarning] = field(default_factory=list)
    time_unit: str = ""


def read_batch(paths: Any, by: Any = None, **arguments: Any) -> Batch:
    """As `read_traces`, with its findings as data."""
    request = Request.of(by=() if by is None else by, **arguments)
    sources = find_sources(paths, request)
    batch = Batch(files=[source for source in sources if isinstance(source, Path)])
    errors, n_values = [], 0
    for file, runs in read_sources(sources, request):
        try:
            traces = in_one_unit(traces_in(runs, file, request), batch.time_unit)
        except (ValueError, OSError) as error:
            errors.append(error)
            batch.failures[file] = notice("unreadable_file", f"Left out {error}")
            continue
        batch.traces += traces
        batch.time_unit = batch.time_unit or max(t.time_unit for t in traces)
        n_values += sum(trace.values.size for trace in traces)
        require_at_most(n_values, MAX_VALUES, "values in all", file)
        require_at_most(len(batch.traces), MAX_RUNS, "traces in all", file)
    if not batch.traces:
        raise errors[0] if errors else ValueError("There is nothing to read but times.")
    batch.notices = list(request.notices.values())
    batch.notes = [note for note in request.notes if note not in request.notices]
    return batch
