"""Write trajectories to a file."""

import re
from collections.abc import Sequence
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Array
from .._data.grid import fit_grid, shared_step
from .._data.names import entry_names
from .._data.runs import Trajectories, as_trajectories
from .._files import PathLike, atomic_write
from .formats.stored import Stored, write_csv, write_npz

_WRITERS = {".csv": write_csv, ".npz": write_npz}


def write_trajectories(
    path: PathLike,
    data: Any,
    *,
    dt: float | None = None,
    times: Any = None,
    feature_names: Sequence[str] | None = None,
    run_names: Sequence[str] | None = None,
    std: Any = None,
    time_unit: str | None = None,
) -> None:
    """Write trajectories to a file that `read_trajectories` reads back unchanged.

    If writing fails, an earlier file at `path` stays whole.

    Parameters
    ----------
    path : str or path-like
        The file. Its suffix, ``.csv`` or ``.npz``, sets the format.
    data : array-like or list of array-like
        Density matrices (n_runs, n_times, d, d), observables (n_runs, n_times,
        n_channels), or a list of runs of any lengths. NaN marks a missing value. The
        times, errors, labels and names in a `Trajectory`, a DataFrame or a QuTiP result
        are written too, unless the arguments below replace them.
    dt : float, optional
        The time step. By default that of `times`, or else 1.
    times : array-like or list of array-like, optional
        Times that do not decrease, for all runs or for each. By default they start
        at 0.
    feature_names : sequence of str, optional
        A different name for each channel, or for each entry, row by row.
    run_names : sequence of str, optional
        A different name for each run.
    std : array-like or list of array-like, optional
        Standard errors, in the shape of `data`. For a complex value, the root mean
        square of the modulus of its error.
    time_unit : str, optional
        Such as ``"us"``.

    See Also
    --------
    read_trajectories : Read these files, and many others.

    Examples
    --------
    >>> from sklearn_nmqd.io import read_trajectories, write_trajectories
    >>> write_trajectories("decay.csv", [[[1.0], [0.5], [0.25]]], dt=0.1)
    >>> decay = read_trajectories("decay.csv")
    >>> decay.data.ravel().tolist(), decay.dt
    ([1.0, 0.5, 0.25], 0.1)
    """
    if not (write := _WRITERS.get(Path(path).suffix.lower())):
        raise ValueError(f"Cannot write {path}: end its name in .csv or .npz.")
    given = as_trajectories(data, allow_nan=True)
    runs = given.arrays
    values = _end_to_end(runs)
    if runs[0].ndim == 3:
        form, features = "states", entry_names(runs[0].shape[-1])
    else:
        form = "complex" if np.iscomplexobj(values) else "real"
        features = [f"channel_{index}" for index in range(values.shape[1])]
        if len(set(given.names)) == len(features):
            features = list(given.names)
    lengths = [len(run) for run in runs]
    if dt is not None and not 0 < dt < np.inf:
        raise ValueError(f"dt= must be a positive number, not {dt!r}.")
    if time_unit is None:
        is_own = times is None and dt is None
        time_unit = given.time_unit if is_own else ""
    if not isinstance(time_unit, str) or not re.fullmatch(r"[^\0\s]*", time_unit):
        raise ValueError(f"time_unit= must be a word such as 'us', not {time_unit!r}.")
    axes, dt = _time_axes(
        _own_times(given, dt) if times is None else times, dt, lengths
    )
    if std is None and any(errors is not None for errors in given.std):
        std = [
            np.full(run.shape, np.nan) if errors is None else errors
            for run, errors in zip(runs, given.std, strict=True)
        ]
    stored = Stored(
        form,
        dt,
        _labels(feature_names, features, "feature_names"),
        _labels(run_names, [f"run_{index}" for index in range(len(runs))], "run_names"),
        np.array(lengths),
        np.concatenate(axes),
        np.ascontiguousarray(values, float if form == "real" else complex),
        None if std is None else _errors(std, runs),
        time_unit,
        [labels or {} for labels in given.labels or [None] * len(runs)],
    )
    with atomic_write(path) as file:
        write(file, stored)


def _end_to_end(runs: Sequence[Array]) -> Array:
    return np.concatenate([run.reshape(len(run), -1) for run in runs])


def _labels(
    given: Sequence[str] | None, default: list[str], argument: str
) -> list[str]:
    names = default if given is None else [str(name) for name in given]
    if not len(names) == len(set(names)) == len(default) or "\0" in "".join(names):
        raise ValueError(
            f"{argument}= needs {len(default)} different name(s) with no NUL "
            f"character, and has {len(set(names))} among {len(names)}."
        )
    return names


def _errors(std: Any, runs: Sequence[Array]) -> Array:
    errors = [np.asarray(run) for run in std] if np.iterable(std) else []
    if [run.shape for run in errors] != [run.shape for run in runs]:
        raise ValueError("std= needs the shape of the data: an error for each value.")
    joined = _end_to_end(errors)
    if np.iscomplexobj(joined) or (joined < 0).any() or np.isinf(joined).any():
        raise ValueError("std= must be real, finite and not negative; NaN if unknown.")
    return joined.astype(float)


def _own_times(given: Trajectories, dt: float | None) -> list[Array] | None:
    """The times that came with the runs. `dt` may rescale those of an even index."""
    own = given.times if dt else given.own_times
    if all(times is None for times in own):
        return None
    return [
        (dt or given.step or 1) * np.arange(len(run)) if times is None else times
        for run, times in zip(given.arrays, own, strict=True)
    ]


def _time_axes(
    times: Any, dt: float | None, lengths: list[int]
) -> tuple[list[Array], float]:
    """The times of each run, and their step, which is NaN if they have none."""
    if times is None:
        step = float(dt or 1)
        return [step * np.arange(length) for length in lengths], step
    is_shared = not np.iterable(times) or not all(map(np.iterable, times))
    axes = [
        np.asarray(t, float) for t in ([times] * len(lengths) if is_shared else times)
    ]
    if [axis.shape for axis in axes] != [(length,) for length in lengths]:
        raise ValueError("times= needs one time for each row of each run.")
    for index, axis in enumerate(axes):
        if not np.isfinite(axis).all() or (np.diff(axis) < 0).any():
            raise ValueError(f"times= must be finite and not fall, unlike run {index}.")
    grids = [grid for axis in axes if (grid := fit_grid(axis)) and not grid.has_gaps]
    if len(grids) == len(axes):
        if not any(grid.dt for grid in grids):
            return axes, float(dt or 1)
        if dt is None:
            return axes, shared_step(grids) or np.nan
        if all(isclose(dt, grid.dt or dt, rel_tol=grid.tolerance) for grid in grids):
            return axes, float(dt)
    if dt is not None:
        raise ValueError(
            f"times= do not rise in even steps of {dt:g}. Correct dt=, or leave it out."
        )
    return axes, np.nan
