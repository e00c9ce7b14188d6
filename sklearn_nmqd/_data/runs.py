"""The one place where every form of input becomes a list of arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._core import Array
from .grid import Grid, fit_grid, shared_step
from .objects import Contents, as_array, as_list_of_runs, has_tables, is_list, unpack
from .trajectory import Trajectory, check_std, check_times
from .units import conversion
from .wording import run_name

SINGLE_TRAJECTORY_FIX = "If this is a single trajectory, pass X[None] or [X]."


@dataclass(frozen=True)
class Trajectories:
    """Validated input: float64 or complex128 arrays, with time along axis 0.

    The arrays may be views of the user's data, so they are never written to.
    `table` is the input itself if that was 2-D, and `names` are those of the channels.

    `times` has an item for each run if any is a `Trajectory` or has uneven times, and
    `std` if any has errors, in the shape of its array. They are otherwise empty. An
    item is None if that run has none; its clock is then `dt` times its index.

    Tables and QuTiP results whose own times are even have no `times`: a skipped time is
    a row of NaN, and `step` is their step. `own_times` has the time of each row, if the
    object knew it. All times are in `time_unit`, the first that a run states.
    `counts_rows` is as in `Contents`, and `source` is the input if it had DataFrames.
    """

    arrays: list[Array]
    table: Array | None = None
    names: tuple[str, ...] = ()
    step: float | None = None
    times: Sequence[Array | None] = ()
    std: Sequence[Array | None] = ()
    own_times: Sequence[Array | None] = ()
    time_unit: str = ""
    labels: Sequence[dict[str, Any] | None] = ()
    counts_rows: bool = False
    source: Any = None

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of the data at one time: (), (c,) or (d, d)."""
        return self.arrays[0].shape[1:]

    def in_unit(self, unit: str) -> "Trajectories":
        """With the times converted, if they and `unit` are both stated."""
        if (factor := conversion(self.time_unit, unit, "X")) == 1:
            return self
        times, own = (
            [None if axis is None else factor * axis for axis in axes]
            for axes in (self.times, self.own_times)
        )
        step = self.step and factor * self.step
        return replace(self, step=step, times=times, own_times=own, time_unit=unit)

    def with_channels(self, names: tuple[str, ...]) -> "Trajectories":
        """With each column of a DataFrame as a channel, if those are the `names`."""
        if names and names != self.names and is_list(self.source):
            runs = [unpack(run) for run in self.source]
            if runs[0].names == names:
                return _gather_runs(runs, "X")
        return self

    def require_length(self, needed: int, reason: str, fix: str) -> None:
        """Name the first trajectory that has fewer than `needed` times."""
        for index, array in enumerate(self.arrays):
            if len(array) < needed:
                # scikit-learn calls the columns of a table its features.
                columns = "" if self.table is None else f" (n_features={len(array)})"
                raise ValueError(
                    f"Trajectory {run_name(index)} is too short: it has length "
                    f"{len(array)}{columns}, and {reason} needs at least {needed}. "
                    f"{fix}"
                )


def as_trajectories(
    X: Any, *, name: str = "X", allow_nan: bool = False
) -> Trajectories:
    """Read an array, a ragged list or QuTiP objects, and check the values."""
    trajectories = gather(X, name)
    require_finite(trajectories.arrays, name, allow_nan=allow_nan)
    return trajectories


def as_even_trajectories(X: Any, *, name: str = "X") -> Trajectories:
    """As `as_trajectories`, for the steps of the pipeline."""
    trajectories = on_even_times(gather(X, name), name)
    require_finite(trajectories.arrays, name)
    return trajectories


def on_even_times(data: Trajectories, name: str) -> Trajectories:
    """`data` with a step in place of its times, which must allow that."""
    if not data.times:
        return replace(data, std=())
    fix = "The pipeline needs one even step; MarkovianEmbedding takes any times."
    grids = []
    for index, times in enumerate(data.times):
        if times is None:
            continue
        if (grid := fit_grid(times)) is None or grid.has_gaps:
            steps = np.diff(times)
            raise ValueError(
                f"Trajectory {run_name(index)} of {name} is not evenly spaced: it has "
                f"time steps from {steps.min():g} to {steps.max():g}. {fix}"
            )
        grids.append(grid)
    step, found = shared_step(grids), [grid.dt for grid in grids if grid.dt]
    if found and step is None:
        raise ValueError(
            f"The trajectories of {name} have time steps from {min(found):g} to "
            f"{max(found):g}. {fix}"
        )
    return replace(data, step=step, times=(), std=())


def gather(X: Any, name: str) -> Trajectories:
    """Check shapes and types alone, which never touches the windows of a view."""
    if isinstance(X, Trajectories):
        return X
    runs = as_list_of_runs(X)
    if not is_list(runs) or not len(runs) or np.isscalar(runs[0]) or runs[0] is pd.NA:
        return _gather_array(runs, name)
    data = _gather_runs([unpack(run) for run in runs], name)
    return replace(data, source=X) if has_tables(X) else data


def _gather_array(X: Any, name: str) -> Trajectories:
    array = as_array(X, name)
    if array.ndim < 2:
        raise ValueError(
            f"{name} has shape {array.shape}, but axis 0 must count trajectories and "
            f"axis 1 is time. Reshape your data. {SINGLE_TRAJECTORY_FIX}"
        )
    if array.size == 0 and array.ndim == 2:
        check_array(array, input_name=name)  # Raises scikit-learn's usual message.
    arrays = _with_matching_shapes(list(array), name)
    return Trajectories(arrays, array if array.ndim == 2 else None)


def _gather_runs(runs: list[Contents], name: str) -> Trajectories:
    names = _shared_names(runs, name)
    arrays = [as_array(run.values, name) for run in runs]
    is_plain = all(
        run.times is None and run.std is None and run.clock != "given" for run in runs
    )
    if is_plain and len({array.shape for array in arrays}) == 1 and arrays[0].ndim < 2:
        return _gather_array(np.array(arrays), name)
    arrays = _with_matching_shapes(arrays, name, is_table=is_plain)
    unit = next((run.time_unit for run in runs if run.time_unit), "")
    data = Trajectories(
        arrays, None, names, time_unit=unit, labels=[run.labels for run in runs]
    )
    return data if is_plain else _with_times(data, runs)


def _with_times(data: Trajectories, runs: list[Contents]) -> Trajectories:
    """Keep the runs on the clock of their index if their own times allow it."""
    arrays = list(data.arrays)
    times: list[Array | None] = [None] * len(runs)
    std, grids = times.copy(), {}
    for index, run in enumerate(runs):
        whose = f"trajectory {run_name(index)}"
        if run.std is not None:
            std[index] = check_std(run.std, arrays[index].shape, whose)
        if run.times is None and run.clock != "given":
            continue
        own = check_times(run.times, len(arrays[index]), whose)
        own = own * conversion(run.time_unit, data.time_unit, whose)
        if grid := _even_grid(own, run.clock):
            grids[index] = grid
        if not grid or run.clock != "rows":
            times[index] = own

    timed = [grid for index, grid in grids.items() if times[index] is not None]
    step = shared_step(timed)
    is_even = len(timed) == sum(own is not None for own in times) and (
        step is not None or not any(grid.dt for grid in timed)
    )
    for index, grid in grids.items():
        if grid.has_gaps and (is_even or times[index] is None):
            arrays[index] = grid.spread(arrays[index])
            if (errors := std[index]) is not None:
                std[index] = grid.spread(errors)
            if times[index] is not None:
                times[index] = grid.start + (grid.dt or 0) * np.arange(grid.length)
    counts_rows = any(run.counts_rows for run in runs)
    data = replace(data, arrays=arrays, own_times=times, counts_rows=counts_rows)
    if not is_even:
        return replace(data, times=times, std=std)
    return replace(data, step=step, std=std if any(s is not None for s in std) else ())


def _even_grid(times: Array, clock: str) -> Grid | None:
    if clock == "given" or (grid := fit_grid(times)) is None:
        return None
    if clock == "recorded" or not grid.dt:
        return grid
    # Only single precision can have moved a time that was never written out.
    rounding = np.finfo(np.float32).eps * np.abs(times).max() / grid.dt
    return grid if grid.deviation <= 1e-4 + rounding else None


def require_finite(
    arrays: Sequence[Array], name: str, *, allow_nan: bool = False
) -> None:
    """Name the first NaN or infinity."""
    for index, array in enumerate(arrays):
        if np.isfinite(array).all():
            continue
        bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
        if bad.any():
            where = tuple(np.argwhere(bad)[0])
            value, fix = (
                "NaN",
                "MarkovianEmbedding takes NaN or a skipped time as a gap.",
            )
            if np.isinf(array[where]):
                value, fix = "infinity", "Correct the value, or remove the trajectory."
            raise ValueError(
                f"{name} contains {value} in trajectory {run_name(index)} at time "
                f"index {where[0]}. {fix}"
            )


def cut_runs(data: Trajectories, lengths: Sequence[int]) -> list[Any]:
    """The first rows of each run, as input that still has its names and its clock."""
    runs: list[Any] = []
    for index, (array, length) in enumerate(zip(data.arrays, lengths, strict=True)):
        times, std = (
            None if not own or (rows := own[index]) is None else rows[:length]
            for own in (data.times or data.own_times, data.std)
        )
        labels, unit = data.labels[index] if data.labels else None, data.time_unit
        run: Any = array[:length]
        if data.times and times is not None:
            run = pd.DataFrame(run, columns=data.names) if data.names else run
            run = Trajectory(run, times, std, labels=labels, time_unit=unit)
        elif data.names or data.step or std is not None:
            if data.step:
                start = 0 if times is None else times[0]
                times = start + data.step * np.arange(len(run))
            run = Contents(
                run, data.names or None, times, "recorded", unit, std, labels
            )
        runs.append(run)
    return runs


def is_tall_table(data: Trajectories) -> bool:
    """Whether 2-D input may well have time down its rows."""
    if data.table is None:
        return False
    n_rows, n_columns = data.table.shape
    return n_rows > (n_columns if n_columns <= 16 else 3 * n_columns)


def stack_if_even(arrays: list[Array]) -> Array | list[Array]:
    """One array if the trajectories are equally long, and the list if not."""
    return np.stack(arrays) if len(set(map(len, arrays))) == 1 else arrays


def _with_matching_shapes(
    arrays: list[Array], name: str, *, is_table: bool = True
) -> list[Array]:
    if not arrays:
        raise ValueError(f"{name} is empty. Pass at least one trajectory.")
    shape = arrays[0].shape[1:]
    for index, array in enumerate(arrays):
        if array.ndim == 0 or len(array) == 0:
            raise ValueError(
                f"Trajectory {run_name(index)} of {name} has no times. Remove it."
            )
        if array.shape[1:] != shape:
            raise ValueError(
                f"Trajectory {run_name(index)} of {name} has shape {array.shape}, but "
                f"trajectory 0 has {arrays[0].shape}. Lengths may differ; the channels "
                "must match."
            )
    if len(shape) > 2 or (len(shape) == 2 and shape[0] != shape[1]):
        raise ValueError(
            f"{name} has states of shape {shape}. Pass square density matrices "
            "(n_trajectories, n_times, d, d), or observables (n_trajectories, "
            "n_times, c)."
        )
    if any(array.dtype.kind == "c" for array in arrays):
        if is_table and not shape:
            raise ValueError(
                "Complex data not supported in 2-D. If each row is a trajectory of "
                f"one signal, pass [row[:, None] for row in {name}]. If each row is a "
                f"time, pass [{name}]."
            )
        arrays = [array.astype(complex, copy=False) for array in arrays]
    return arrays


def _shared_names(runs: Sequence[Contents], name: str) -> tuple[str, ...]:
    distinct = {run.names: None for run in runs if run.names is not None}
    if len(distinct) > 1:
        first, second, *_ = distinct
        raise ValueError(
            f"The runs in {name} have different columns, {list(first)} and "
            f"{list(second)}. Select the same channels, in the same order, in each."
        )
    names = next(iter(distinct), ())
    return names if all(isinstance(label, str) for label in names) else ()
