"""Labber's logs: HDF5 files that list what was stepped and what was logged."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ..._core import Array
from ..._data.limits import MAX_VALUES, require_at_most
from ..._data.tables.numbers import to_complex
from ..._data.tables.records import Field, Request, Table, listing
from ..._data.units import time_unit
from ..._data.wording import arg
from . import hdf5
from ._datasets import Dataset, as_str, explaining_damage, measured_at

SUFFIXES = ()


def recognises(path: Path, start: bytes) -> bool:
    if not hdf5.recognises(path, start):
        return False
    with hdf5.open_file(path) as file, explaining_damage(path):
        return {"Channels", "Log list"} <= set(file)


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    """A table for each log; a file has several if measurements were appended."""
    with hdf5.open_contents(path, request) as contents:
        logs: dict[str, dict[str, Dataset]] = {}
        for key, dataset in contents.datasets.items():
            match = re.match(r"(Log_\d+)/(.*)", key)
            log, member = match.groups() if match else ("Log_1", key)
            logs.setdefault(log, {})[member] = dataset
        chosen, trace = _choose(logs, str(path), request)
        n_tables = 0
        for log in chosen:
            with explaining_damage(path):
                fields = _fields(
                    logs["Log_1"] | logs[log], logs[log], trace, str(path), request
                )
            if fields and len(fields[0].values):
                n_tables += 1
                suffix = f"/{log}" * (len(logs) > 1)
                attrs = contents.file.get(log, contents.file).attrs
                created = measured_at(attrs.get("creation_time"), unit="s")
                labels = {"log": log} | created
                yield Table.of(f"{path}{suffix}", name + suffix, fields, labels=labels)
    if not n_tables:
        raise ValueError(
            f"{path}: this Labber file holds no measurements, only the set-up of one "
            "that was never run. Read the log that Labber saved when it ran."
        )
    request.note(f"Read {n_tables} log(s) of Labber.")


def _choose(
    logs: dict[str, dict[str, Dataset]], source: str, request: Request
) -> tuple[list[str], str | None]:
    """The logs that `dataset` names, or else all of them and the trace it names."""
    names = sorted(logs, key=lambda log: int(log[4:]))
    if request.dataset is None:
        return names, None
    wanted = request.dataset.strip("/").removeprefix("Traces/")
    if wanted in (traces := _traces(logs["Log_1"])):
        return names, wanted
    wanted = wanted.removesuffix("Data/Data").strip("/") or "Log_1"
    if chosen := [log for log in names if fnmatchcase(log, wanted)]:
        return chosen, None
    raise ValueError(
        f"{source}: there is no log or trace {request.dataset!r}. Choose with "
        f"{arg('dataset')} from {listing(names + traces)}."
    )


def _traces(log: dict[str, Dataset]) -> list[str]:
    return [key[7:] for key in log if key.startswith("Traces/") and f"{key}_N" in log]


def _fields(
    setup: dict[str, Dataset],
    log: dict[str, Dataset],
    trace: str | None,
    source: str,
    request: Request,
) -> list[Field]:
    """The columns of a log: single values if any were logged, and otherwise traces."""
    units = {as_str(c["name"]): as_str(c["unitPhys"]) for c in setup["Channels"].load()}
    logged = {as_str(row[0]) for row in setup["Log list"].load()}
    columns: dict[str, Array] = {}
    if "Data/Data" in log:
        # The axes are the innermost step, the channel, and all outer steps.
        data = log["Data/Data"].load().swapaxes(0, 1)
        for row, block in zip(log["Data/Channel names"].load(), data, strict=True):
            channel, values = as_str(row["name"]), block.ravel("F")
            is_second_part = as_str(row["info"]) == "Imaginary"
            columns[channel] = (
                to_complex(columns[channel], values) if is_second_part else values
            )
    fields = [
        Field(channel, values, units.get(channel, ""), channel not in logged)
        for channel, values in columns.items()
    ]
    steps = [field for field in fields if field.is_setting]
    steps = [_with_unit(step, steps) for step in steps]
    measured = [field for field in fields if not field.is_setting]
    if trace or not measured:
        traces = [name for name in _traces(log) if trace in (None, name)]
        if not traces:
            return []
        steps, measured = _trace_fields(log, traces, steps, units, source, request)
    # A measurement that was stopped leaves NaN in the rows that it did not reach.
    reached = ~np.isnan([field.values for field in measured]).all(axis=0)
    return [replace(f, values=f.values[reached]) for f in (*steps, *measured)]


def _with_unit(step: Field, steps: list[Field]) -> Field:
    """A bare variable is in the unit of a channel that moves with it, one to one."""
    for other in sorted(steps, key=lambda other: not time_unit(other.unit)):
        if step.unit or not other.unit:
            continue
        known = ~np.isnan(step.values + other.values)
        own, offset = step.values[known], (other.values - step.values)[known]
        if len(own) and np.ptp(offset) < 1e-6 * np.ptp(own):
            return replace(step, unit=other.unit)
    return step


def _trace_fields(
    log: dict[str, Dataset],
    names: list[str],
    steps: list[Field],
    units: dict[str, str],
    source: str,
    request: Request,
) -> tuple[list[Field], list[Field]]:
    """Traces of shape (points, parts, steps) as columns, with their own axis first."""
    first = log[f"Traces/{names[0]}"]
    n_points, _, n_traces = first.shape
    n_values = first.size * (len(names) + len(steps) + 1)
    require_at_most(n_values, MAX_VALUES, "values", source)
    measured, axes = [], []
    for name in names:
        if (trace := log[f"Traces/{name}"]).shape[::2] != (n_points, n_traces):
            continue
        # The parts are the real one, any imaginary one, and any x that is not even.
        values, *rest = trace.load().transpose(1, 2, 0)
        start, step = log[f"Traces/{name}_t0dt"].load().T[..., None]
        is_explicit = rest and not step.any()
        x = rest.pop() if is_explicit else start + step * np.arange(n_points)
        values = to_complex(values, rest[0]) if rest else values
        is_recorded = np.arange(n_points) < log[f"Traces/{name}_N"].load().reshape(
            -1, 1
        )
        axes.append(np.broadcast_to(x, values.shape))
        if np.array_equal(axes[-1], axes[0], equal_nan=True):
            values = np.where(is_recorded, values, np.nan)
            measured.append(Field(name, values.ravel(), units.get(name, "")))
    if len(measured) < len(names):
        request.note(
            f"Read only the traces on the axis of {names[0]!r}. Choose another with "
            f"{arg('dataset')}."
        )
    label, unit = (
        as_str(first.attributes.get(f"x, {k}", "")) for k in ("name", "unit")
    )
    outer = [replace(s, values=s.values[:n_traces].repeat(n_points)) for s in steps]
    return [Field(label or "x", axes[0].ravel(), unit, True), *outer], measured
