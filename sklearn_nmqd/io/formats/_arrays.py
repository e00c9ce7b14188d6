"""Choose the arrays in a file, and lay them out as tables."""

from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from posixpath import basename, dirname, join

import numpy as np

from ..._data.limits import MAX_COLUMNS, MAX_RUNS, MAX_VALUES, require_at_most
from ..._data.names import Name, mentions_time, parse_name
from ..._data.tables.readout import readout_part
from ..._data.tables.records import Field, Request, Table, listing
from ..._data.wording import arg
from ._axes import as_runs
from ._datasets import Dataset, stated_unit

Arrays = dict[str, Dataset]


def array_tables(
    datasets: Arrays, source: str, name: str, request: Request
) -> Iterator[Table]:
    """A table for each run in the data sets that `request` chooses."""
    numeric = {key: item for key, item in datasets.items() if item.is_numeric}
    arrays = {key: item for key, item in numeric.items() if item.size > 1}
    # True and false are shots if there is nothing else, and otherwise only masks.
    if all(_is_time(key, request) for key in arrays):
        arrays |= {k: v for k, v in datasets.items() if v.dtype == bool and v.size > 1}
    bundles = _bundles(_choose(arrays, source, request), arrays)
    chosen = [key for keys in bundles for key in keys]
    total = sum(arrays[key].size for key in chosen)
    require_at_most(total, MAX_VALUES, "values", source)
    if chosen != [""]:
        request.note(f"Read the data set(s) {listing(chosen)}.")

    for keys in bundles:
        key, time = keys[0], []
        if time_key := _find_times(arrays, key, source, request):
            axis = arrays[time_key]
            label = time_key if request.time == time_key else basename(time_key)
            time = [Field(label, axis.load().ravel(), stated_unit(axis.attributes))]
        runs = _columns(keys, arrays, len(time[0].values) if time else None, request)
        if arrays[key].is_vector and (shots := _find_shots(numeric, key)):
            (first, *rest), n_shots = runs[0], shots.load().real.item()
            column = Field("shots", np.full(len(first.values), n_shots))
            runs = [[replace(first, name=basename(key)), *rest, column]]
        if time and not arrays[key].is_vector and not request.columns:
            other = _second_axis(arrays, key, len(time[0].values), request)
            if other and request.wants_traces:
                runs, time = [_long_table(keys, other, time[0], arrays, runs[0])], []
            elif other:
                request.warn_of_sweep(
                    f"{other!r} has a value for each column of {key!r}."
                )
        step = numeric.get(join(dirname(key), "dt"))
        label = f"{name}/{key}" if len(bundles) > 1 else name
        for index, fields in enumerate(runs):
            if time and len(time[0].values) != len(fields[0].values):
                raise ValueError(
                    f"{source}: {time_key!r} has {len(time[0].values)} times for "
                    f"{len(fields[0].values)} rows of {key!r}. Check "
                    f"{arg('transpose')}, or give {arg('time')} another data set, or "
                    "'none'."
                )
            suffix = f"[{index}]" if len(runs) > 1 else ""
            table = Table.of(source + suffix, label + suffix, fields + time)
            if len(bundles) > 1:
                table.labels["dataset"] = key
            if len(runs) > 1:
                table.labels["run"] = index
            if step and step.size == 1:
                table.dt = float(step.load().real.item())
            yield table


def _columns(
    keys: list[str], arrays: Arrays, n_times: int | None, request: Request
) -> list[list[Field]]:
    """The columns of each run in arrays of one shape."""
    first = arrays[keys[0]]
    units = [stated_unit(arrays[key].attributes) for key in keys]
    if first.is_vector:
        is_named = len(keys) > 1 or (request.wants_traces and not _name(keys[0]).role)
        names = [basename(key) * is_named for key in keys]
        values = [arrays[key].load().ravel() for key in keys]
        return [list(map(Field, names, values, units))]
    blocks = [arrays[key].load() for key in keys]
    if records := blocks[0].dtype.names:
        return [[Field(name, blocks[0][name].ravel()) for name in records]]
    blocks, header = as_runs(blocks, first, n_times, request)
    n_runs, _, n_columns = blocks[0].shape
    require_at_most(n_runs, MAX_RUNS, "runs", first.source)
    require_at_most(n_columns * len(keys), MAX_COLUMNS, "columns", first.source)
    if len(keys) == 1:
        headers = [header or [""] * n_columns]
    else:
        header = header or [f"column {index}" for index in range(n_columns)]
        markers = [_marker(key) for key in keys]
        headers = [[f"{name} {mark}".strip() for name in header] for mark in markers]
    return [
        [
            Field(name, values, unit)
            for names, block, unit in zip(headers, blocks, units, strict=True)
            for name, values in zip(names, block[run].T, strict=True)
        ]
        for run in range(n_runs)
    ]


def _name(key: str) -> Name:
    return parse_name(basename(key))


def _quantity(key: str) -> str:
    """What an array measures: the same for its parts and its errors."""
    part = readout_part(basename(key))
    return part.quantity if part else _name(key).quantity


def _marker(key: str) -> str:
    """Which part of its quantity an array is, and whether it holds errors."""
    part, name = readout_part(basename(key)), _name(key)
    return f"{part.part if part else ''} {'std' * name.is_error}".strip()


def _bundles(keys: list[str], arrays: Arrays) -> list[list[str]]:
    """Arrays that make one table: vectors side by side, or the parts of one array."""
    errors: dict[str, list[str]] = {}
    for key in arrays:
        if _name(key).is_error and key not in keys:
            errors.setdefault(dirname(key), []).append(key)
    bundles: dict[object, list[str]] = {}
    for key in keys:
        item = arrays[key]
        kind = item.size if item.is_vector else (item.shape, _quantity(key))
        bundle = bundles.setdefault((dirname(key), kind), [])
        if not item.is_vector and _marker(key) in map(_marker, bundle):
            bundle = bundles.setdefault(key, [])
        bundle.append(key)
    for bundle in bundles.values():
        quantities = {"", *map(_quantity, bundle)}
        bundle += [
            key
            for key in errors.get(dirname(bundle[0]), [])
            if arrays[key].shape == arrays[bundle[0]].shape
            and _quantity(key) in quantities
        ]
        if not arrays[bundle[0]].is_vector:
            bundle.sort(key=lambda key: _marker(key) not in ("", "re", "magnitude"))
    return list(bundles.values())


def _is_time(key: str, request: Request) -> bool:
    return request.time in (key, basename(key)) or _name(key).role == "time"


def _choose(arrays: Arrays, source: str, request: Request) -> list[str]:
    times = {
        item.identity
        for key, item in arrays.items()
        if item.is_vector and _is_time(key, request)
    }
    keys = [key for key in arrays if arrays[key].identity not in times]
    if not keys:
        raise ValueError(
            f"{source}: found no array of measurements. Pickles and objects are never "
            "loaded: save the data as plain arrays."
        )
    if keys == [""]:
        return keys
    if request.dataset is None:
        keys = _distinct(keys, arrays)
        timed = request.wants_traces and _with_times(keys, arrays, source, request)
        if chosen := timed or _only_candidates(keys, arrays, request):
            return chosen
        problem = f"there are {len(keys)} data sets"
    else:
        wanted = request.dataset.strip("/")
        if wanted in keys:
            return [wanted]
        if members := [key for key in keys if dirname(key) == wanted]:
            is_table = all(arrays[key].is_vector for key in members)
            chosen = members if is_table else _only_candidates(members, arrays, request)
            if chosen:
                return chosen
        elif members := [key for key in keys if fnmatchcase(key, wanted)]:
            return _distinct(members, arrays)
        elif len(members := [key for key in keys if key.endswith(f"/{wanted}")]) == 1:
            return members
        problem = f"{len(members) or 'no'} data sets match {request.dataset!r}"
        keys = members or keys
    likeliest = sorted(keys, key=lambda key: -len(arrays[key].shape))
    endings = dict.fromkeys(map(basename, likeliest))
    raise ValueError(
        f"{source}: {problem}. Choose with {arg('dataset')}, by name or by a pattern "
        f"with *, from {listing(likeliest, 4)}."
        + f" Their names end in {listing(endings, 20)}."
        * (len(keys) > 4)
    )


def _with_times(
    keys: list[str], arrays: Arrays, source: str, request: Request
) -> list[str]:
    """The data sets that say where their times are, and their errors."""

    def is_timed(key: str) -> bool:
        item = arrays[key]
        names = item.column_names or item.dtype.names or ()
        if any(_is_time(name, request) for name in names):
            return True
        if axis := _find_times(arrays, key, source, request):
            return arrays[axis].size in item.shape
        return item.is_vector and (dirname(key), item.size) in tagged

    tagged = {(dirname(k), arrays[k].size) for k in keys if mentions_time(basename(k))}

    return [key for key in keys if is_timed(key) and not _name(key).is_error]


def _distinct(keys: list[str], arrays: Arrays) -> list[str]:
    """One name for each array, although links may give it several."""
    first = {arrays[key].identity: key for key in reversed(keys)}
    return [key for key in keys if first[arrays[key].identity] == key]


def _only_candidates(keys: list[str], arrays: Arrays, request: Request) -> list[str]:
    """The data sets that can only be the measurement; none if there is a choice."""
    measured = [key for key in keys if not _name(key).is_error] or keys
    if len(_bundles(measured, arrays)) == 1:
        return keys if arrays[measured[0]].is_vector else measured
    lengths = {item.size for key, item in arrays.items() if _is_time(key, request)}
    timed = [key for key in measured if lengths.intersection(arrays[key].shape)]
    has_names = any(item.column_names for item in arrays.values())
    if len(_bundles(timed, arrays)) == 1 and not has_names:
        request.note("The other data sets do not have the length of the times.")
        return timed
    labelled = [key for key in measured if arrays[key].column_names]
    blocks = [key for key in measured if not arrays[key].is_vector]
    stacks = [key for key in measured if len(arrays[key].shape) > 2]
    if len(labelled) == 1:
        chosen, reason = labelled, "has column names"
    elif len(stacks) == len(blocks) == 1:
        chosen, reason = stacks, "is no vector"
    else:
        return []
    request.note(f"Only one data set {reason}; {arg('dataset')} chooses another.")
    return chosen


def _find_times(arrays: Arrays, key: str, source: str, request: Request) -> str:
    """The vector of times beside the data set `key`, or above it; empty if none is."""
    if request.time in arrays:
        return str(request.time)
    axes = [
        other
        for other, item in arrays.items()
        if item.is_vector
        and key.startswith(join(dirname(other), ""))
        and _is_time(other, request)
        and request.time in (None, basename(other))
        and (dirname(other) == dirname(key) or item.size in arrays[key].shape)
    ]
    nearest = max(map(dirname, axes), key=len, default="")
    axes = _distinct([other for other in axes if dirname(other) == nearest], arrays)
    if len(axes) > 1:
        raise ValueError(
            f"{source}: {listing(axes)} could each be the time. Choose with "
            f"{arg('time')}."
        )
    return axes[0] if axes else ""


def _second_axis(arrays: Arrays, key: str, n_times: int, request: Request) -> str:
    """The vector that lists a setting for each column of the matrix `key`, if any."""
    sizes = [size for size in arrays[key].shape if size != n_times] or [n_times]
    for other, item in arrays.items():
        is_beside = item.is_vector and dirname(other) == dirname(key)
        if is_beside and (len(arrays[key].shape), item.size) == (2, sizes[0]):
            if basename(other) in (request.by or ()):
                return other
            steps = np.sign(np.diff(item.load().real.ravel().astype(float)))
            if 2 < item.size != n_times and abs(steps.sum()) == len(steps):
                return other
    return ""


def _long_table(
    keys: list[str], setting: str, time: Field, arrays: Arrays, columns: list[Field]
) -> list[Field]:
    """Matrices with a column for each value of a setting, as a column each."""
    values = arrays[setting].load().ravel()
    blocks = np.reshape([column.values for column in columns], (len(keys), -1))
    return [
        *map(Field, map(basename, keys), blocks),
        replace(time, values=np.tile(time.values, len(values)), is_setting=True),
        Field(basename(setting), values.repeat(len(time.values)), is_setting=True),
    ]


def _find_shots(arrays: Arrays, key: str) -> Dataset | None:
    """The single number beside the data set `key` that says how many shots it has."""
    for other, item in arrays.items():
        is_beside = item.size == 1 and dirname(other) == dirname(key)
        if is_beside and _name(other).role == "shots":
            return item
    return None
