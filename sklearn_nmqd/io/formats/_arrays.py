"""Choose the arrays in a file, work out their axes, and lay them out as tables."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from posixpath import basename, dirname

import numpy as np
import pandas as pd

from ..._core import Array
from .._limits import MAX_COLUMNS, MAX_RUNS, MAX_VALUES, require_at_most
from ..tables.names import entry_names, parse_name
from ..tables.records import Request, Table, listing
from ..tables.states import looks_like_states
from ._containers import Dataset


def frame_table(frame: pd.DataFrame, source: str, name: str) -> Table:
    """A DataFrame as a table. An index that says something becomes the last columns."""
    require_at_most(frame.size, MAX_VALUES, "values", source)
    require_at_most(frame.shape[1], MAX_COLUMNS, "columns", source)
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    header = [
        ""
        if numbered
        else "_".join(map(str, label if type(label) is tuple else [label]))
        for label in frame.columns
    ]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    index = frame.index.to_frame()
    for position, label in enumerate(frame.index.names):
        level = index.iloc[:, position]
        if label is not None or level.dtype.kind in "fm":
            header.append("time" if label is None else str(label))
            columns.append(level)
    columns = [
        column.dt.total_seconds() if column.dtype.kind == "m" else column
        for column in columns
    ]
    cells = pd.DataFrame({i: c.reset_index(drop=True) for i, c in enumerate(columns)})
    return Table(
        source, name, cells, [h.strip() for h in header] if any(header) else None
    )


def array_tables(
    datasets: dict[str, Dataset], source: str, name: str, request: Request
) -> Iterator[Table]:
    """A table for each run in the data sets that `request` chooses."""
    numeric = {key: item for key, item in datasets.items() if item.is_numeric}
    arrays = {key: item for key, item in numeric.items() if item.size > 1}
    chosen = _choose(arrays, source, request)
    total = sum(arrays[key].size for key in chosen)
    require_at_most(total, MAX_VALUES, "values", source)
    if chosen != [""]:
        request.note(f"Read the data set(s) {listing(chosen)}.")

    groups: list[tuple[str, str, Array, list[str] | None]] = []
    shapes = {(dirname(key), arrays[key].size) for key in chosen}
    if (
        len(chosen) > 1
        and len(shapes) == 1
        and all(arrays[k].is_vector for k in chosen)
    ):
        columns = np.column_stack([arrays[key].load().ravel() for key in chosen])
        groups = [(chosen[0], name, columns[None], [basename(key) for key in chosen])]
    else:
        for key in chosen:
            label = f"{name}/{key}" if len(chosen) > 1 else name
            time_key = _find_times(arrays, key, source, request)
            n_times = arrays[time_key].size if time_key else None
            groups.append((key, label, *_as_runs(arrays[key], n_times, request)))

    for key, label, runs, header in groups:
        require_at_most(len(runs), MAX_RUNS, "runs", source)
        require_at_most(runs.shape[2], MAX_COLUMNS, "columns", source)
        time_key = _find_times(arrays, key, source, request)
        times = arrays[time_key].load().ravel() if time_key else None
        step = numeric.get(f"{dirname(key)}/dt".lstrip("/"))
        dt = float(step.load().real.item()) if step and step.size == 1 else None
        for index, run in enumerate(runs):
            frame = pd.DataFrame(run, columns=header).infer_objects()
            if times is not None:
                if len(times) != len(frame):
                    raise ValueError(
                        f"{source}: {time_key!r} has {len(times)} times for "
                        f"{len(frame)} rows of {key!r}. Check transpose=, or give "
                        "time= another data set, or 'none'."
                    )
                given = request.time == time_key
                frame.index = pd.Index(
                    times, name=time_key if given else basename(time_key)
                )
            suffix = f"[{index}]" if len(runs) > 1 else ""
            table = frame_table(frame, source + suffix, label + suffix)
            table.dt = dt
            yield table


def _is_time(key: str, request: Request) -> bool:
    name = basename(key)
    return request.time in (key, name) or parse_name(name).role == "time"


def _choose(arrays: dict[str, Dataset], source: str, request: Request) -> list[str]:
    keys = [k for k in arrays if not (arrays[k].is_vector and _is_time(k, request))]
    if not keys:
        raise ValueError(
            f"{source}: found no array of numbers. Pickled objects, cells and structs "
            "are never loaded: save the data as a plain array."
        )
    if keys == [""]:
        return keys
    if request.dataset is None:
        same_size = len({(dirname(key), arrays[key].size) for key in keys}) == 1
        if len(keys) == 1 or (same_size and all(arrays[k].is_vector for k in keys)):
            return keys
        labelled = [key for key in keys if arrays[key].column_names]
        if len(labelled) == 1:
            request.note(
                "Only one data set has column names; dataset= chooses another."
            )
            return labelled
        problem = f"there are {len(keys)} data sets"
    else:
        wanted = request.dataset.strip("/")
        if wanted in keys:
            return [wanted]
        if members := [
            k for k in keys if dirname(k) == wanted or fnmatchcase(k, wanted)
        ]:
            if dirname(members[0]) != wanted or all(
                arrays[k].is_vector for k in members
            ):
                return members
            keys = members
        else:
            members = [key for key in keys if key.endswith(f"/{wanted}")]
        if len(members) == 1:
            return members
        problem = f"{len(members) or 'no'} data sets match {request.dataset!r}"
        keys = members or keys
    likeliest = sorted(keys, key=lambda key: -len(arrays[key].shape))
    raise ValueError(
        f"{source}: {problem}. Choose with dataset=, by name or by a pattern with *, "
        f"from {listing(likeliest, 4)}."
    )


def _find_times(
    arrays: dict[str, Dataset], key: str, source: str, request: Request
) -> str:
    """The vector of times that belongs to the data set `key`; empty if none does."""
    if request.time in arrays:
        return str(request.time)
    siblings = [
        other
        for other, item in arrays.items()
        if dirname(other) == dirname(key)
        and item.is_vector
        and _is_time(other, request)
    ]
    if request.time is not None:
        siblings = [other for other in siblings if basename(other) == request.time]
    if len(siblings) > 1:
        raise ValueError(
            f"{source}: {listing(siblings)} could each be the time. Choose with time=."
        )
    return siblings[0] if siblings else ""


def _as_runs(
    dataset: Dataset, n_times: int | None, request: Request
) -> tuple[Array, list[str] | None]:
    """An array as (n_runs, n_times, n_columns), and the names of the columns."""
    array = dataset.load()
    if array.dtype.names:
        records = pd.DataFrame(array.ravel())
        return records.to_numpy(object)[None], list(records.columns)
    if dataset.is_vector:
        return array.reshape(1, -1, 1), None
    if request.transpose:
        array = array.T
    if array.ndim > 2 and (states := _as_matrices(array, dataset, request)) is not None:
        return states.reshape(*states.shape[:2], -1), entry_names(states.shape[-1])
    if array.ndim > 3:
        raise ValueError(
            f"{dataset.source}: an array of shape {array.shape} is not understood. "
            "Save it as (runs, times, channels) or (runs, times, d, d)."
        )
    runs = array if array.ndim == 3 else array[None]
    if request.transpose is None and n_times != runs.shape[1]:
        too_wide = array.ndim == 3 and runs.shape[2] > max(runs.shape[1], 16)
        if n_times == runs.shape[2] or too_wide:
            runs = runs.swapaxes(1, 2)
    if array.ndim == 3 or runs.shape[1:] != array.shape:
        request.note(
            f"Read an array of shape {array.shape} as {len(runs)} run(s) of "
            f"{runs.shape[1]} times and {runs.shape[2]} column(s)."
        )
    names = dataset.column_names
    return runs, names if names and len(names) == runs.shape[2] else None


def _as_matrices(array: Array, dataset: Dataset, request: Request) -> Array | None:
    """An array as (n_runs, n_times, d, d), if it holds density matrices."""
    if array.ndim > 4:
        return None
    time_last = np.swapaxes(array.T, -1, -2)
    square = [a for a in (array, time_last) if a.shape[-1] == a.shape[-2] > 1]
    square.sort(key=lambda matrices: matrices.shape[-1])
    states = [a for a in square if request.kind == "states" or looks_like_states(a)]
    if not states:
        if (
            request.kind == "auto"
            and square
            and square[0].shape[-3] > square[0].shape[-1]
        ):
            raise ValueError(
                f"{dataset.source}: the array of shape {array.shape} holds square "
                "matrices that are not Hermitian with unit trace. Choose another with "
                "dataset=, or say what it holds with kind=."
            )
        return None
    if states[0] is time_last and request.transpose is None and not dataset.from_matlab:
        raise ValueError(
            f"{dataset.source}: in the array of shape {array.shape} the matrices come "
            "first, and their order sets the sense of rotation. Set transpose= to true "
            "if Julia, MATLAB or Fortran wrote it, or to false if Python or C did."
        )
    axes = "row, column, time" if states[0] is time_last else "time, row, column"
    request.note(
        f"Took the axes of the array{', once reversed,' * bool(request.transpose)} as "
        f"{axes}. If the sense of rotation is wrong, change transpose=."
    )
    return states[0] if array.ndim == 4 else states[0][None]
