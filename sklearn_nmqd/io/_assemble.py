"""Put runs on one clock and into one result."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import isclose

import numpy as np
from sklearn.utils import Bunch

from .._core import Array
from .._input.runs import stack_if_even
from ._advice import advise
from ._grid import Grid, fit_grid, spread
from ._limits import MAX_RUNS, MAX_VALUES, require_at_most
from ._names import parse_name, time_unit
from ._records import Request, Run, listing
from ._states import Signal, interpret


@dataclass
class _Placed:
    run: Run
    signal: Signal
    grid: Grid


def assemble(runs: Iterable[Run], request: Request) -> Bunch:
    """Everything that `read_trajectories` returns but the files."""
    placed: list[_Placed] = []
    n_values = 0
    for run in runs:
        item = _Placed(run, interpret(run, request), _find_grid(run, request))
        if placed:
            _match_channels(item, placed[0])
        placed.append(item)
        n_values += item.grid.length * len(item.signal.names)
        require_at_most(n_values, MAX_VALUES, "values in all", run.source)
        require_at_most(len(placed), MAX_RUNS, "runs in all", run.source)

    if (
        0
        < len(ours := [item.run.source for item in placed if item.run.stored_kind])
        < len(placed)
    ):
        request.note(
            f"Warning: {ours[0]} was written by this package, unlike other files. If "
            "it is a forecast and not a measurement, leave it out."
        )
    dt = _common_step(placed, request)
    every = slice(None, None, request.stride)
    data = [spread(item.signal.data, item.grid)[every] for item in placed]
    std = [
        spread(item.signal.std, item.grid)[every]
        for item in placed
        if item.signal.std is not None
    ]
    names = _distinct_names([item.run for item in placed])
    advise(data, names, request)
    return Bunch(
        data=_stacked(data),
        dt=dt * request.stride,
        sigma=_sigma(placed, request),
        std=_stacked(std) if len(std) == len(data) else None,
        feature_names=placed[0].signal.names,
        times=[_times(item, dt, request)[every] for item in placed],
        time_name=placed[0].run.time_name,
        run_names=names,
        notes=list(dict.fromkeys(request.notes)),
    )


def _find_grid(run: Run, request: Request) -> Grid:
    if run.times is None:
        if run.dt is not None and not 0 < run.dt < np.inf:
            raise ValueError(f"{run.source}: its dt is {run.dt}. Make it positive.")
        return Grid(np.arange(len(run.rows)), 0.0, run.dt)
    try:
        grid = fit_grid(run.times, run.rows, run.source)
    except ValueError as error:
        if request.time is None and parse_name(str(run.time_name)).role != "time":
            hint = (
                f"If {run.time_name!r} is not the time, give time= a column or 'none'."
            )
            raise ValueError(f"{error} {hint}") from None
        raise
    if (np.diff(run.times) < 0).any():
        request.note("Sorted the rows by time.")
    if grid.deviation > 1e-4:
        request.note("The times are rounded, and were read as an even grid.")
    # A step that the file states is more exact than one fitted to its times.
    if run.dt and isclose(run.dt, grid.dt or run.dt, rel_tol=grid.tolerance):
        return Grid(grid.steps, grid.start, run.dt, grid.deviation)
    return grid


def _match_channels(item: _Placed, first: _Placed) -> None:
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
            "such as -999 and empty its cell, or set kind= to 'observables'."
        )
    raise ValueError(
        f"{item.run.source}: {item.run.name!r} has {listing(signal.names)}, but "
        f"{first.run.name!r} has {listing(wanted.names)}. Choose shared columns with "
        "columns=, or read them separately."
    )


def _common_step(placed: list[_Placed], request: Request) -> float:
    timed = [item for item in placed if item.grid.dt is not None]
    untimed = [p for p in placed if p.grid.dt is None and p.run.times is None]
    if not timed:
        if request.dt is None:
            request.note("Found no time step, so time counts rows. Set it with dt=.")
        return request.dt or 1.0
    if untimed and request.dt is None:
        raise ValueError(
            f"{untimed[0].run.source}: it has no times, but {timed[0].run.source} has. "
            "Name the column with time=, or give the step of all runs with dt=."
        )
    best = min(timed, key=lambda item: item.grid.tolerance)
    dt, unit = best.grid.dt or 1.0, time_unit(best.run.time_name or "")
    for item in timed:
        step, own_unit = item.grid.dt or dt, time_unit(item.run.time_name or "")
        tolerance = item.grid.tolerance + best.grid.tolerance
        other_unit = unit and own_unit and unit != own_unit
        if other_unit or not isclose(step, dt, rel_tol=tolerance):
            raise ValueError(
                f"{item.run.source}, row {item.run.rows[:2][-1]}: {item.run.name!r} "
                f"has a time step of {step:.7g}{own_unit or ''}, but {best.run.name!r} "
                f"has {dt:.7g}{unit or ''}. Resample them to one step, or read them "
                "separately."
            )
    origin = repr(best.run.time_name) if best.run.time_name else "the file's 'dt'"
    replaced = f", which dt= replaces by {request.dt:g}" if request.dt else ""
    request.note(f"The time is from {origin}, in steps of {dt:g}{replaced}.")
    return request.dt or dt


def _times(item: _Placed, dt: float, request: Request) -> Array:
    grid = item.grid
    start = grid.start * dt / grid.dt if request.dt and grid.dt else grid.start
    times = start + dt * np.arange(grid.length)
    if item.run.stored_kind and request.dt is None:
        times[grid.steps] = item.run.times
    return times


def _sigma(placed: list[_Placed], request: Request) -> float | None:
    variances = np.concatenate([item.signal.variances.ravel() for item in placed])
    known = variances[~np.isnan(variances)]
    if not known.any():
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
