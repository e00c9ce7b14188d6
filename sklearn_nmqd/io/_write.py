"""Write trajectories to a file."""

from collections.abc import Sequence
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Array
from .._files import PathLike, atomic_write
from .._input.runs import as_trajectories
from ._grid import fit_grid
from ._names import entry_names
from ._stored import Stored, write_csv, write_npz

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
) -> None:
    """Write trajectories to a file that `read_trajectories` reads back unchanged.

    If writing fails, an earlier file at `path` stays whole.

    Parameters
    ----------
    path : str or path-like
        The file. Its suffix, ``.csv`` or ``.npz``, sets the format.
    data : array-like or list of array-like
        Density matrices (n_runs, n_times, d, d), observables (n_runs, n_times,
        n_channels), or a list of runs of any lengths. NaN marks a missing value.
    dt : float, optional
        The time step. By default that of `times`, or else 1.
    times : array-like or list of array-like, optional
        Evenly spaced times, for all runs or for each. By default they start at 0.
    feature_names : sequence of str, optional
        A different name for each channel, or for each entry, row by row.
    run_names : sequence of str, optional
        A different name for each run.
    std : array-like or list of array-like, optional
        Standard errors, in the shape of `data`. For a complex value, the root mean
        square of the modulus of its error.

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
    runs = as_trajectories(data, allow_nan=True).arrays
    values = _end_to_end(runs)
    if runs[0].ndim == 3:
        form, features = "states", entry_names(runs[0].shape[-1])
    else:
        form = "complex" if np.iscomplexobj(values) else "real"
        features = [f"channel_{index}" for index in range(values.shape[1])]
    lengths = [len(run) for run in runs]
    axes, dt = _time_axes(times, dt, lengths)
    stored = Stored(
        form,
        dt,
        _names(feature_names, features, "feature_names"),
        _names(run_names, [f"run_{index}" for index in range(len(runs))], "run_names"),
        np.array(lengths),
        np.concatenate(axes),
        np.ascontiguousarray(values, float if form == "real" else complex),
        None if std is None else _errors(std, runs),
    )
    with atomic_write(path) as file:
        write(file, stored)


def _end_to_end(runs: Sequence[Array]) -> Array:
    return np.concatenate([run.reshape(len(run), -1) for run in runs])


def _names(given: Sequence[str] | None, default: list[str], argument: str) -> list[str]:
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


def _time_axes(
    times: Any, dt: float | None, lengths: list[int]
) -> tuple[list[Array], float]:
    """The times of each run, and their step."""
    if dt is not None and not 0 < dt < np.inf:
        raise ValueError(f"dt= must be a positive number, not {dt!r}.")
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
        if not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
            raise ValueError(f"times= must be finite and rising, unlike run {index}.")
        grid = fit_grid(axis, np.arange(len(axis)), f"times= of run {index}")
        dt = dt or grid.dt
        if grid.length != len(axis) or (
            dt and grid.dt and not isclose(dt, grid.dt, rel_tol=grid.tolerance)
        ):
            raise ValueError(
                f"times= of run {index} do not rise in even steps of {dt:g}. Check "
                "dt=, and give each skipped time a row of NaN."
            )
    return axes, float(dt or 1)
