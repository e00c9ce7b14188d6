"""Put runs on one clock and into one result."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils import Bunch

from ..._core import Array
from ..._data.runs import stack_if_even
from ..._data.trajectory import Trajectory
from ..._data.wording import arg
from .._limits import MAX_RUNS, MAX_VALUES, require_at_most
from .advice import advise, note_calibration, note_second_sweep
from .clock import find_clock, find_grid
from .records import Request, Run, listing
from .states import Signal, interpret, separate_signals


@dataclass
class _InterpretedRun:
    run: Run
    signal: Signal


def assemble(runs: Iterable[Run], request: Request) -> Bunch:
    """Everything that `read_trajectories` returns but the files."""
    items: list[_InterpretedRun] = []
    grids, n_values = [], 0
    for run in runs:
        item = _InterpretedRun(run, interpret(run, request))
        if items:
            _match_channels(item, items[0])
        items.append(item)
        grids.append(grid := find_grid(run, request))
        n_values += (grid.length if grid else len(run.rows)) * len(item.signal.names)
        require_at_most(n_values, MAX_VALUES, "values in all", run.source)
        require_at_most(len(items), MAX_RUNS, "runs in all", run.source)

    ours = [item.run.source for item in items if item.run.stored_kind]
    if 0 < len(ours) < len(items):
        request.warn(
            "forecast_as_data",
            f"{ours[0]} was written by this package, unlike other files. If "
            "it is a forecast and not a measurement, leave it out.",
        )
    clock = find_clock([item.run for item in items], grids, request)
    trajectories = [
        axis.trajectory(
            item.signal, clock.unit, item.run.labels if item.run.stored_kind else None
        )
        for item, axis in zip(items, clock.axes, strict=True)
    ]
    names = _distinct_names([item.run for item in items])
    advise(trajectories, names, clock.dt is not None, request)
    note_second_sweep(items[0].signal.names, request)
    for name, item in zip(names, items, strict=True):
        if note_calibration(name, item.signal.data, item.run.times, request):
            break
    data = _stacked([run.values for run in trajectories])
    trajectories = [
        replace(run, values=values)
        for run, values in zip(trajectories, data, strict=True)
    ]
    std = [run.std for run in trajectories if run.std is not None]
    return Bunch(
        data=trajectories if clock.dt is None else data,
        trajectories=trajectories,
        dt=clock.dt,
        sigma=_sigma(items, request),
        std=_stacked(std) if len(std) == len(data) else None,
        feature_names=items[0].signal.names,
        times=[run.times for run in trajectories],
        time_name=items[0].run.time_name,
        time_unit=clock.unit,
        run_names=names,
        notes=list(request.notes),
        notices=list(request.notices.values()),
    )


def traces_of(run: Run, file: str, request: Request) -> Iterator[Trajectory]:
    """A trace for each channel of a run, or for each set that makes up states."""
    clock = find_clock([run], [find_grid(run, request)], request)
    for channel, signal in separate_signals(run, request):
        labels = {"file": file, "channel": channel} | run.labels
        trace = clock.axes[0].trajectory(signal, clock.unit, labels)
        name = f"{run.name}/{channel}"
        note_calibration(name, signal.data, run.times, request)
        is_missing = np.isnan(trace.values).reshape(len(trace), -1).all(axis=1)
        rows = ~is_missing | is_missing.all()
        kept = (rows, 0) if signal.data.ndim == 2 else rows
        std = None if trace.std is None else trace.std[kept]
        yield replace(
            trace, values=trace.values[kept], times=trace.times[rows], std=std
        )


def _match_channels(item: _InterpretedRun, first: _InterpretedRun) -> None:
    """Put the channels of a run in the order of those of the first."""
    signal, wanted = item.signal, first.signal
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
    if list(item.run.values) == list(first.run.values):
        states, other = (item, first) if signal.data.ndim == 3 else (first, item)
        raise ValueError(
            f"{other.run.source}: unlike those of {states.run.name!r}, the values of "
            f"{other.run.name!r} are not those of a state. Look for a placeholder "
            f"such as -999 and empty its cell, or set {arg('kind')} to 'observables'."
        )
    raise ValueError(
        f"{item.run.source}: {item.run.name!r} has {listing(signal.names)}, but "
        f"{first.run.name!r} has {listing(wanted.names)}. Choose shared columns with "
        f"{arg('columns')}, or read them separately."
    )


def _sigma(items: list[_InterpretedRun], request: Request) -> float | None:
    variances = np.concatenate([item.signal.variances.ravel() for item in items])
    known = variances[~np.isnan(variances)]
    if not known.any():
        return None
    units = {p.run.units.get(name, "") for p in items for name in p.signal.names}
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
