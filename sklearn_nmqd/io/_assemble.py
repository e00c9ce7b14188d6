"""Put runs on one clock and into one result."""

import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core import Array
from .._data.limits import MAX_RUNS, MAX_VALUES, require_at_most
from .._data.runs import stack_if_even
from .._data.tables.records import Request, Run, listing
from .._data.tables.states import Signal, interpret, separate_signals
from .._data.trajectory import Trajectory
from .._data.wording import arg
from ._advice import (
    advise,
    count_calibration_points,
    note_repeats,
    note_second_sweep,
    warn_of_calibration,
)
from ._clock import Axis, find_clock, find_grid


def assemble(source: Iterable[Run], request: Request) -> Bunch:
    """Everything that `read_trajectories` returns but the files."""
    runs: list[Run] = []
    signals: list[Signal] = []
    grids, n_values = [], 0
    for run in source:
        runs.append(run)
        signals.append(signal := interpret(run, request))
        _match_channels(run, signal, runs[0], signals[0])
        grids.append(grid := find_grid(run, request))
        n_values += (grid.length if grid else len(run.rows)) * len(signal.names)
        require_at_most(n_values, MAX_VALUES, "values in all", run.source)
        require_at_most(len(runs), MAX_RUNS, "runs in all", run.source)
    if not runs:
        raise ValueError("There is nothing to read but the times. Give the data too.")

    ours = [run.source for run in runs if run.stored_kind]
    if 0 < len(ours) < len(runs):
        request.warn(
            "forecast_as_data",
            f"{ours[0]} was written by this package, unlike other files. If it is a "
            "forecast and not a measurement, leave it out.",
        )
    axes, dt, unit = find_clock(list(runs), grids, request)
    trajectories = [
        _arranged(signal, axis, unit, run.labels if run.stored_kind else {})
        for run, signal, axis in zip(runs, signals, axes, strict=True)
    ]
    names = _distinct_names(runs)
    advise(trajectories, names, dt is not None, request)
    note_second_sweep(signals[0].names, request)
    for name, run, signal in zip(names, runs, signals, strict=True):
        if count := count_calibration_points(signal.data, run.times):
            warn_of_calibration(repr(name), count, request)
            break
    data = _stacked([run.values for run in trajectories])
    trajectories = [replace(run, values=data[i]) for i, run in enumerate(trajectories)]
    std = [run.std for run in trajectories if run.std is not None]
    return Bunch(
        data=trajectories if dt is None else data,
        trajectories=trajectories,
        dt=dt,
        sigma=_sigma(runs, signals, request),
        std=_stacked(std) if len(std) == len(data) else None,
        feature_names=signals[0].names,
        times=[run.times for run in trajectories],
        time_name=runs[0].time_name,
        time_unit=unit,
        run_names=names,
        notes=list(request.notes),
        notices=list(request.notices.values()),
    )


def traces_in(runs: Iterable[Run], file: str, request: Request) -> list[Trajectory]:
    """A trace for each channel of each run, or for each set that makes up states."""
    traces, counts = [], []
    for run in runs:
        if run.times is None and not (run.dt or request.dt or request.time):
            request.warn(
                "no_times",
                f"{run.source} has no times, so time counts rows. Give {arg('time')} "
                f"or {arg('dt')}.",
            )
        (axis,), _, unit = find_clock([run], [find_grid(run, request)], request)
        signals = separate_signals(run, request)
        for channel, signal in signals.items():
            labels = {"file": file, "channel": channel} | run.labels
            if len(signals) > 1 and "channel" in run.labels:
                labels["channel"] = f"{labels['channel']}_{channel}"
            traces.append(_as_trace(_arranged(signal, axis, unit, labels)))
            note_repeats(traces[-1], f"{run.name}/{channel}", request)
            counts.append(count_calibration_points(signal.data, run.times))
    # Calibration points follow every trace of a file.
    if count := statistics.median_high(counts):
        warn_of_calibration(repr(file), count, request)
    return traces


def _arranged(
    signal: Signal, axis: Axis, unit: str, labels: dict[str, Any]
) -> Trajectory:
    times, arrange = axis
    values = arrange(signal.data)
    std = None if signal.std is None else arrange(signal.std)
    return Trajectory(values, times, std, labels=labels or None, time_unit=unit)


def _as_trace(run: Trajectory) -> Trajectory:
    """Without the axis of its one channel, and the times at which it has no value."""
    is_missing = np.isnan(run.values).reshape(len(run), -1).all(axis=1)
    rows = ~is_missing | is_missing.all()
    kept = (rows, 0) if run.values.ndim == 2 else rows
    std = None if run.std is None else run.std[kept]
    return replace(run, values=run.values[kept], times=run.times[rows], std=std)


def _match_channels(run: Run, signal: Signal, first: Run, wanted: Signal) -> None:
    """Put the channels of a run in the order of those of the first."""
    if signal.data.shape[1:] == wanted.data.shape[1:]:
        if signal.data.ndim == 3 or signal.names == wanted.names:
            return
        names = [name.casefold() for name in signal.names]
        if set(names) == {name.casefold() for name in wanted.names}:
            order = [names.index(name.casefold()) for name in wanted.names]
            if len(set(order)) == len(order):
                signal.data = signal.data[:, order]
                signal.std = None if signal.std is None else signal.std[:, order]
                return
    if list(run.values) == list(first.values):
        states, other = (run, first) if signal.data.ndim == 3 else (first, run)
        raise ValueError(
            f"{other.source}: unlike those of {states.name!r}, the values of "
            f"{other.name!r} are not those of a state. Look for a placeholder "
            f"such as -999 and empty its cell, or set {arg('kind')} to 'observables'."
        )
    raise ValueError(
        f"{run.source}: {run.name!r} has {listing(signal.names)}, but "
        f"{first.name!r} has {listing(wanted.names)}. Choose shared columns with "
        f"{arg('columns')}, or read them separately."
    )


def _sigma(runs: list[Run], signals: list[Signal], request: Request) -> float | None:
    variances = np.concatenate([signal.variances.ravel() for signal in signals])
    known = variances[~np.isnan(variances)]
    if not known.any():
        return None
    units = {run.units.get(name, "") for run in runs for name in signals[0].names}
    if len(units) > 1:
        request.note("The channels have different units, and so no common sigma.")
        return None
    sigma = float(np.sqrt(known.mean()))
    partly = ", where they are given" * (len(known) < len(variances))
    request.note(f"The standard errors{partly} put the noise, sigma, at {sigma:.3g}.")
    return sigma


def _distinct_names(runs: list[Run]) -> list[str]:
    """The names of the runs, numbered where they would be the same."""
    counts = Counter(run.name for run in runs)
    return [
        run.name if counts[run.name] == 1 else f"{run.name} ({index})"
        for index, run in enumerate(runs)
    ]


def _stacked(runs: list[Array]) -> Array | list[Array]:
    dtype = np.result_type(*{run.dtype for run in runs})
    return stack_if_even([np.ascontiguousarray(run, dtype) for run in runs])
