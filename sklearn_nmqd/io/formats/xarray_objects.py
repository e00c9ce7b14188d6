"""xarray's Dataset and DataArray: coordinates were set, and variables measured."""

import re
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..._core import Array
from ..._data.limits import MAX_COLUMNS, MAX_VALUES, require_at_most
from ..._data.names import (
    entry_names,
    is_not_time,
    is_state_name,
    mentions_time,
    owners_of,
    parse_name,
)
from ..._data.tables.readout import readout_part
from ..._data.tables.records import Field, Request, Table, listing
from ..._data.tables.states import looks_like_states
from ..._data.units import time_unit
from ..._data.wording import arg
from . import _conventions
from ._datasets import explaining_damage, stated_unit


def labelled_tables(
    data: Any, source: str, name: str, request: Request
) -> Iterator[Table]:
    """A table for each set of variables that were measured together."""
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="signal" if data.name is None else data.name)
    data = _conventions.with_settings_as_coordinates(data, source)
    for qubit, keys in _sets(data, _choose(data, source, request), source, request):
        own = _conventions.as_tergite_means(data[keys], request)
        labels = ({"qubit": qubit} if qubit else {}) | _conventions.stamp(data)
        yield Table.of(source, name, _fields(own, source, request), labels=labels)


def _fields(data: Any, source: str, request: Request) -> list[Field]:
    """A row for each time and setting, and a column for each channel."""
    data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1])
    n_columns = len(data.data_vars) + len(data.coords)
    require_at_most(prod(data.sizes.values()) * n_columns, MAX_VALUES, "values", source)
    with explaining_damage(source):
        data = data.compute()

    dims = list(max(data.data_vars.values(), key=lambda variable: variable.ndim).dims)
    time = _time_dim(data, dims, request)
    asked = time, request.run, *request.where, *(request.by or [])
    rest = [dim for dim in dims if dim not in asked]
    across = [dim for dim in rest if _is_channel(data, dim, dims, time, request)]
    along = {dim: data.sizes[dim] for dim in dims if dim not in (time, *across)}
    along[time] = data.sizes[time]
    labels = _labels(data, request)

    def column(array: Any) -> Array:
        """With the values of other dimensions side by side."""
        own = {dim: data.sizes[dim] for dim in across if dim in array.dims}
        spread = _conventions.known_values(array).set_dims(along | own).to_numpy()
        return spread.reshape(prod(along.values()), -1)

    fields = []
    for dim in reversed(along):
        keys = [key for key in data.coords if data[key].dims == (dim,)]
        for key in keys or [dim] * (dim != time):
            is_run = dim in rest and _is_unlabelled_or_text(data, dim)
            label, unit = labels.get(key, str(key)), stated_unit(data[key].attrs)
            if dim in rest and _counts_shots(data, dim) and key not in asked:
                label = "shot"
            fields.append(Field(label, column(data[key])[:, 0], unit, True, is_run))
    for key, variable in data.data_vars.items():
        block, unit = column(variable), stated_unit(variable.attrs)
        require_at_most(len(fields) + block.shape[1], MAX_COLUMNS, "columns", source)
        names = _channel_names(data, key, labels[key], across)
        fields += [Field(*pair, unit) for pair in zip(names, block.T, strict=True)]
    for key, coordinate in data.coords.items():
        if request.wants_traces and not coordinate.ndim:
            fields.append(Field(labels[key], column(coordinate)[:, 0], "", True))
    return fields


def _choose(data: Any, source: str, request: Request) -> list[Any]:
    """The variables that are asked for, with their errors."""
    keys = [
        key
        for key, variable in data.data_vars.items()
        if variable.size > 1 and variable.dtype.kind in "biufc"
    ]
    if not keys:
        raise ValueError(
            f"{source}: it holds no measurements, only coordinates or single values."
        )
    wanted = [request.dataset] if request.dataset else request.columns or []
    named = [k for k in keys if any(fnmatchcase(str(k), str(own)) for own in wanted)]
    if named and (request.dataset or len(named) == len(wanted)):
        quantities = {"", *(parse_name(key).quantity for key in named)}
        errors = [key for key in keys if parse_name(key).is_error]
        named += [key for key in errors if parse_name(key).quantity in quantities]
        keys = [key for key in keys if key in named]
    elif request.dataset:
        raise ValueError(
            f"{source}: there is no variable {request.dataset!r}. Choose with "
            f"{arg('dataset')} from {listing(keys)}."
        )
    clocks = {dim for dim in data.dims if _is_time(data, dim) or mentions_time(dim)}
    timed = [key for key in keys if clocks.intersection(data[key].dims)]
    if others := [key for key in keys if timed and key not in timed]:
        request.note(f"Ignored {listing(others)}, which do(es) not depend on the time.")
    return timed or keys


def _sets(
    data: Any, keys: list[Any], source: str, request: Request
) -> list[tuple[str, list[Any]]]:
    """The qubit and the `keys` of each set with the same dimensions, and errors."""
    errors = [key for key in keys if parse_name(key).is_error]
    sets: dict[tuple[frozenset[Any], Any], list[Any]] = {}
    for key in [key for key in keys if key not in errors] or keys:
        qubit = str(data[key].attrs.get("qubit", "")) * request.wants_traces
        sets.setdefault((frozenset(data[key].dims), qubit), []).append(key)
    parsed = [parse_name(key) for key in keys]
    for error in errors:
        owners = {keys[index] for index in owners_of(parse_name(error), parsed)}
        for (dims, _), own in sets.items():
            is_theirs = len(sets) == 1 or owners.intersection(own)
            if is_theirs and error not in own and dims.issuperset(data[error].dims):
                own.append(error)
    if not request.wants_traces and [*map(len, sets.values())] != [len(keys)]:
        raise ValueError(
            f"{source}: its variables have different dimensions. Choose with "
            f"{arg('dataset')}, by name or by a pattern with *, from {listing(keys)}; "
            "or read them all as traces, with io.read_traces or nmqd survey."
        )
    return [(qubit, [k for k in keys if k in own]) for (_, qubit), own in sets.items()]


def _is_time(data: Any, dim: Any) -> bool:
    return parse_name(dim).role == "time" or any(
        parse_name(key).role == "time"
        or coordinate.dtype.kind in "mM"
        or time_unit(stated_unit(coordinate.attrs))
        for key, coordinate in data.coords.items()
        if coordinate.dims == (dim,)
    )


def _time_dim(data: Any, dims: list[Any], request: Request) -> Any:
    """The dimension that is asked for, or says it is a time, or else the longest."""
    if request.time in data.coords and data[request.time].ndim == 1:
        return data[request.time].dims[0]

    def merit(dim: Any) -> tuple[bool, bool, bool, int]:
        name, unit = parse_name(dim), stated_unit(data[dim].attrs)
        is_other = name.role or name.counts_repeats or is_not_time(str(dim), unit)
        is_free = not is_other and dim not in (request.by or ())
        return _is_time(data, dim), mentions_time(dim), is_free, data.sizes[dim]

    return max(dims, key=merit)


def _is_unlabelled_or_text(data: Any, dim: Any) -> bool:
    has_coordinate = any(c.dims == (dim,) for c in data.coords.values())
    return not has_coordinate or data[dim].dtype.kind in "OSU"


def _counts_shots(data: Any, dim: Any) -> bool:
    is_many = str(dim).lower().startswith("repetition") and data.sizes[dim] >= 50
    return is_many or parse_name(dim).role in ("shot", "shots")


def _is_channel(
    data: Any, dim: Any, dims: list[Any], time: Any, request: Request
) -> bool:
    """Whether a dimension counts channels, and not runs, shots or a setting."""
    name = parse_name(dim)
    if request.wants_traces and (name.is_site or name.counts_repeats):
        return False
    if name.role or _counts_shots(data, dim):
        return name.role == "label"
    is_after_time = dims.index(dim) > dims.index(time)
    if request.wants_traces and dim in data.coords:
        # A coordinate is a setting, unless it numbers the rows or columns of matrices.
        is_after_time &= time not in dims[-2:] and _holds_states(data, dims[-2:])
    if data[dim].dtype.kind in "OSU":
        names = map(str, data[dim].to_numpy())
        return is_after_time or all(is_state_name(n) or readout_part(n) for n in names)
    is_index = np.array_equal(data[dim], np.arange(data.sizes[dim]))
    return is_after_time and is_index and not stated_unit(data[dim].attrs)


def _holds_states(data: Any, dims: list[Any]) -> bool:
    is_square = len(dims) == 2 and data.sizes[dims[0]] == data.sizes[dims[1]]
    return is_square and any(
        looks_like_states(variable.transpose(..., *dims).to_numpy())
        for variable in data.data_vars.values()
        if {*dims} <= {*variable.dims}
    )


def _labels(data: Any, request: Request) -> dict[Any, str]:
    """The name of each variable; its long name, if the other only numbers it."""
    labels, seen = {}, Counter[str]()
    for key, variable in data.variables.items():
        names = [variable.attrs.get(kind, "") for kind in ("long_name", "name")]
        label = next(filter(None, (str(name).strip('" ') for name in names)), "")
        is_telling = re.fullmatch(r"[xy]\d+", str(key)) or (
            readout_part(label) and not readout_part(str(key))
        )
        label = label if label and is_telling and key not in request.named else str(key)
        seen[label] += 1
        labels[key] = label if seen[label] == 1 else f"{label} {seen[label]}"
    return labels


def _channel_names(data: Any, key: Any, label: str, across: list[Any]) -> list[str]:
    own = [dim for dim in across if dim in data[key].dims]
    if not own:
        return [label]
    name = parse_name(label)
    names = map(parse_name, data.data_vars)
    is_only = len({other.quantity for other in names if not other.is_error}) == 1
    suffix = [*filter(None, [name.part, "std" * name.is_error])] if is_only else [label]
    if is_only and _holds_states(data, own):
        return ["_".join([entry, *suffix]) for entry in entry_names(data.sizes[own[0]])]
    axes = [
        [
            str(value) if data[dim].dtype.kind in "OSU" else f"{dim}_{value}"
            for value in data[dim].to_numpy()
        ]
        for dim in own
    ]
    return ["_".join([*values, *suffix]) for values in product(*axes)]
