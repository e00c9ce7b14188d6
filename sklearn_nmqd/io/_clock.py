"""Put all runs on one clock: an even grid if there is one, or else their own times."""

from collections.abc import Callable
from dataclasses import replace
from math import isclose
from typing import TypeAlias

import numpy as np

from .._core import Array
from .._data.grid import MAX_STEPS_PER_ROW, Grid, fit_grid, shared_step
from .._data.tables.records import Request, Run
from .._data.tables.time_column import refuse_doubtful_time
from .._data.units import conversion
from .._data.wording import arg

# The times of a run, and what puts its rows at those.
Axis: TypeAlias = tuple[Array, Callable[[Array], Array]]


def find_grid(run: Run, request: Request) -> Grid | None:
    """The even grid of a run, if it has one."""
    if run.times is None:
        if run.dt is not None and not 0 < run.dt < np.inf:
            raise ValueError(f"{run.source}: its dt is {run.dt}. Make it positive.")
        if run.row_numbers is None:
            return Grid(np.arange(len(run.rows)), 0.0, run.dt)
        grid = fit_grid(run.row_numbers)
        return grid and Grid(grid.steps, 0.0, run.dt)
    if (np.diff(run.times) < 0).any():
        request.note("Sorted the rows by time.")
    if (run.stored_kind and not run.dt) or not (grid := fit_grid(run.times)):
        return None
    # A step that the file states is more exact than one fitted to its times.
    if run.dt and isclose(run.dt, grid.dt or run.dt, rel_tol=grid.tolerance):
        return replace(grid, dt=run.dt)
    return grid


def find_clock(
    runs: list[Run], grids: list[Grid | None], request: Request
) -> tuple[list[Axis], float | None, str]:
    """The axes of `runs`, any even step, and their unit: that of the first with one."""
    unit = next((run.time_unit for run in runs if run.time_unit), "")
    for index, run in enumerate(runs):
        if run.time_unit not in ("", unit):
            runs[index] = _in_unit(run, unit, request)
            grids[index] = find_grid(runs[index], request)
    timed = [run for run in runs if run.times is not None or run.dt]
    untimed = [run for run in runs if run.times is None and not run.dt]
    even = [grid for grid in grids if grid]
    is_stepless = len(even) == len(runs) and not any(grid.dt for grid in even)
    if untimed and timed and not is_stepless and request.dt is None:
        raise ValueError(
            f"{untimed[0].source}: it has no times, but {timed[0].source} has. Name "
            f"the column with {arg('time')}, or give the step of all runs with "
            f"{arg('dt')}."
        )
    name = timed[0].time_name if timed else None
    origin = repr(name) if name else "the file's 'dt'" if timed else "the index"
    if is_stepless:
        if request.dt is None:
            request.note(
                f"Found no time step, so time counts rows. Set it with {arg('dt')}."
            )
        dt = 1.0
    elif len(even) == len(runs) and (step := shared_step(even)):
        dt = step
        if max(grid.deviation for grid in even) > 1e-4:
            request.note("The times are rounded, and were read as an even grid.")
        replaced = (
            f", which {arg('dt')} replaces by {request.dt:g}" if request.dt else ""
        )
        request.note(f"The time is from {origin}, in steps of {dt:g}{replaced}.")
    else:
        axes = [_own_axis(run, request) for run in runs]
        request.note(
            f"The time is from {origin}. It has no single even step, so each "
            "measurement keeps its own time."
        )
        return axes, None, unit
    dt = request.dt or dt
    axes = [_even_axis(*pair, dt, request) for pair in zip(runs, even, strict=True)]
    return axes, dt * request.stride, "" if request.dt else unit


def _in_unit(run: Run, unit: str, request: Request) -> Run:
    factor = conversion(run.time_unit, unit, run.source)
    request.note(f"Converted times from {run.time_unit} to {unit}.")
    times = None if run.times is None else run.times * factor
    return replace(run, times=times, dt=run.dt and run.dt * factor, time_unit=unit)


def _even_axis(run: Run, grid: Grid, dt: float, request: Request) -> Axis:
    start = grid.start * dt / grid.dt if request.dt and grid.dt else grid.start
    times = start + dt * np.arange(grid.length)
    if run.stored_kind and request.dt is None:
        times[grid.steps] = run.times
    kept = slice(None, None, request.stride)
    return times[kept], lambda values: grid.spread(values)[kept].copy()


def _own_axis(run: Run, request: Request) -> Axis:
    if request.dt:
        raise ValueError(
            f"{run.source}: the times have no single step for {arg('dt')} to replace. "
            "Leave it out; or, to take the rows as evenly spaced, also give "
            f"{arg('time', 'none')}."
        )
    numbers = np.arange(len(run.rows)) if run.row_numbers is None else run.row_numbers
    times = (run.dt or 1.0) * numbers if run.times is None else run.times
    order = np.argsort(times, kind="stable")
    distinct, ordinals = np.unique(times[order], return_inverse=True)
    intervals = np.sort(np.diff(distinct))
    if len(intervals) > 2 and intervals[-1] > MAX_STEPS_PER_ROW * intervals[:-1].sum():
        after = order[np.diff(times[order]).argmax() + 1]
        request.warn(
            "time_jump",
            f"in {run.source}, row {run.rows[after]}, the time jumps to "
            f"{times[after]:g}. If that is a slip, correct it or use {arg('rows')}.",
        )
    refuse_doubtful_time(run, request)
    kept = order[ordinals % request.stride == 0]
    return times[kept], lambda values: values[kept]
