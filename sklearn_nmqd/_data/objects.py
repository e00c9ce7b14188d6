"""The values, times and names in the objects of pandas, xarray and QuTiP.

Those of xarray and QuTiP are known by their attributes, so that neither is imported.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Array
from .._warnings import emit
from .frames import frame_table, needs_reading, runs_in, states_its_times, time_level
from .names import is_time_name
from .tables import table_runs
from .tables.records import Request
from .tables.states import interpret
from .tables.time_column import refuse_doubtful_time
from .trajectory import Trajectory
from .units import in_seconds, scaled_unit, time_unit


@dataclass(frozen=True)
class Contents:
    """One run, taken out of its object.

    Attributes
    ----------
    values : array-like
        With time along axis 0.
    names : tuple or None
        The labels of the channels.
    times : array-like or None
    clock : {"given", "solved", "recorded", "rows"}
        What the times are: those of a `Trajectory`; a solver's, which are exact; an
        index, which may be rounded; or row numbers, which show gaps but no step.
    time_unit : str
    std : array-like or None
    labels : dict or None
    counts_rows : bool
        Whether `dt` sets the unit of even times, whatever their own step.
    """

    values: Any
    names: tuple[Any, ...] | None = None
    times: Any = None
    clock: str = "recorded"
    time_unit: str = ""
    std: Any = None
    labels: dict[str, Any] | None = None
    counts_rows: bool = False


def unpack(run: Any) -> Contents:
    """What one run holds, in whatever form it came."""
    if isinstance(run, Contents):
        return run
    if hasattr(run, "initial_state") and hasattr(run, "pulses"):
        raise TypeError(
            "An Experiment says what was done, and holds no measurements. Use "
            "LindbladRegressor().fit(experiments, results); or, for free evolution, "
            "pass Trajectory(values, times)."
        )
    if isinstance(run, Trajectory):
        inner = unpack(run.values)
        unit = time_unit(run.time_unit or "") or run.time_unit or ""
        return Contents(
            inner.values, inner.names, run.times, "given", unit, run.std, run.labels
        )
    if _is_table(run):
        names = _labels(getattr(run, "columns", None))
        return _with_index(Contents(run, names), run.index)
    if is_xarray(run):
        return _unpack_xarray(run)
    if _is_qutip_result(run):
        values, names = _qutip_values(run)
        times = run.times if len(run.times) == len(values) else None
        is_heom = type(run).__name__ == "HEOMResult"
        return Contents(values, names, times, "solved", counts_rows=not is_heom)
    return Contents(qutip_to_arrays(run), _labels(getattr(run, "columns", None)))


def as_list_of_runs(X: Any) -> Any:
    """`X` as a list of runs, if it is an object that says where its time axis is."""
    if isinstance(X, Trajectory) or _is_qutip_result(X):
        return [X]
    if is_list(X) and len(X) and _is_qobj(X[0]):
        return [X]
    if has_tables(X):
        items = X if is_list(X) else [X]
        return [run for item in items for run in _runs_of(item)]
    if not is_xarray(X):
        return X
    dims = list(X.sizes)
    if hasattr(X, "data_vars"):
        others = [dim for dim in dims if dim != _time_dim(X)]
    elif any(map(is_time_name, dims)):
        others = dims[: dims.index(_time_dim(X))]
    else:
        return X
    if not others:
        return [X]
    return [X.isel({others[0]: index}) for index in range(X.sizes[others[0]])]


def as_array(X: Any, name: str) -> Array:
    if sparse.issparse(X):
        raise TypeError(
            f"{name} is sparse, but dense data is required: use .toarray()."
        )
    try:
        array = np.asarray(X)
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
            if any(isinstance(item, complex) for item in array.flat):
                array = array.astype(complex)
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    except ValueError as error:
        raise ValueError(
            f"{name} must hold only numbers, with states of one shape in each "
            f"trajectory ({error}). Files are read by io.read_trajectories."
        ) from error
    return np.where(X.mask, np.nan, array) if np.ma.is_masked(X) else array


def is_list(X: Any) -> bool:
    is_ragged_array = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    return isinstance(X, list | tuple) or is_ragged_array


def _is_table(X: Any) -> bool:
    return isinstance(X, pd.DataFrame | pd.Series)


def has_tables(X: Any) -> bool:
    """Whether `X` is, or lists, a table of pandas with time down its rows."""
    return (
        any(map(_is_table, X)) if is_list(X) else _is_table(X) and states_its_times(X)
    )


def _runs_of(item: Any) -> Iterator[Any]:
    for run in runs_in(item) if _is_table(item) else [item]:
        yield from _read(run) if _is_table(run) and needs_reading(run) else [run]


def _read(frame: pd.DataFrame) -> Iterator[Contents]:
    """The runs of a DataFrame, as `io.read_trajectories` has them."""
    request = Request()
    try:
        runs = list(table_runs(frame_table(frame, "The DataFrame"), request))
        for run in runs:
            refuse_doubtful_time(run, request)
        signals = [interpret(run, request) for run in runs]
    except ValueError as error:
        raise ValueError(f"{error} Arguments go to io.read_trajectories.") from None
    emit(request.notices.values())
    for run, signal in zip(runs, signals, strict=True):
        names = tuple(signal.names) if signal.data.ndim == 2 else None
        if run.times is None:
            yield _with_index(Contents(signal.data, names, std=signal.std), frame.index)
            continue
        rows = np.argsort(run.times, kind="stable")
        std = None if signal.std is None else signal.std[rows]
        times, unit = run.times[rows], run.time_unit
        yield Contents(signal.data[rows], names, times, "recorded", unit, std)


def _labels(labels: Any) -> tuple[Any, ...] | None:
    return None if labels is None else tuple(labels)


def _with_index(contents: Contents, index: pd.Index, unit: str = "") -> Contents:
    index = index.get_level_values(time_level(index))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind in "mM":
        return replace(contents, times=in_seconds(index.to_series()), time_unit="s")
    if index.dtype.kind not in "iuf":
        return contents
    times = index.to_numpy(float, na_value=np.nan)
    if index.dtype.kind == "f" or is_time_name(index.name):
        factor, unit = scaled_unit(unit or str(index.name or ""))
        return replace(contents, times=factor * times, time_unit=time_unit(unit))
    # Sorting or joining tables leaves row numbers that say nothing about the time.
    steps = np.diff(times)
    has_gaps = (steps > 0).all() and len(np.unique(steps)) > 1
    return replace(contents, times=times, clock="rows") if has_gaps else contents


def is_xarray(X: Any) -> bool:
    return hasattr(type(X), "isel") and hasattr(type(X), "coords")


def _time_dim(X: Any) -> Any:
    """The dimension that is named as a time, or has such a coordinate, or is first."""
    named = [dim for dim in X.sizes if is_time_name(dim)]
    named += [c.dims[0] for c in X.coords.values() if c.ndim == 1 and _is_time(c)]
    return next(iter(named or X.sizes), None)


def _is_time(coordinate: Any) -> bool:
    return (
        is_time_name(coordinate.name)
        or coordinate.dtype.kind in "mM"
        or bool(time_unit(str(coordinate.attrs.get("units"))))
    )


def _unpack_xarray(run: Any) -> Contents:
    if (time := _time_dim(run)) is None:
        return Contents(run)
    if hasattr(run, "data_vars"):
        if any(variable.dims != (time,) for variable in run.data_vars.values()):
            raise ValueError(
                f"Each variable of a Dataset must be one channel along {time!r}. Pass "
                "the variable that holds the data, or use io.read_trajectories."
            )
        run = run.to_dataarray("channel")
    run = run.transpose(time, ...)
    has_names = run.ndim == 2 and run.dims[1] in run.coords
    names = run[run.dims[1]].to_numpy().tolist() if has_names else None
    contents = Contents(run.to_numpy(), _labels(names))
    along = [c for c in run.coords.values() if c.dims == (time,)]
    along.sort(key=lambda c: (not _is_time(c), c.name != time))
    if not along or not (_is_time(along[0]) or along[0].name == time):
        return contents
    index = pd.Index(along[0].to_numpy(), name="time" if _is_time(along[0]) else None)
    return _with_index(contents, index, str(along[0].attrs.get("units", along[0].name)))


def _is_qobj(X: Any) -> bool:
    return hasattr(type(X), "isket") and hasattr(X, "full")


def _is_qutip_result(X: Any) -> bool:
    return hasattr(type(X), "expect") and hasattr(X, "times")


def _qutip_values(result: Any) -> tuple[Any, tuple[str, ...] | None]:
    # A Monte Carlo result stands for its ensemble average.
    if states := getattr(result, "average_states", result.states):
        return qutip_to_arrays(states), None
    values = getattr(result, "average_expect", result.expect)
    if not len(values):
        raise ValueError(
            "A QuTiP result holds neither states nor expectation values. Solve with "
            "options={'store_states': True}, or with e_ops."
        )
    if any(_is_qobj(series[0]) for series in values):
        if len(values) > 1:
            raise ValueError(
                "The e_ops of a QuTiP result return a state among other things. Pass "
                "the states alone, as [result.expect[i]]."
            )
        return qutip_to_arrays(values[0]), None
    keys = tuple(getattr(result, "average_e_data", getattr(result, "e_data", ())))
    return np.transpose(values), keys if keys != tuple(range(len(keys))) else None


def qutip_to_arrays(X: Any) -> Any:
    """`X` with every QuTiP state or result in it replaced by plain numbers."""
    if _is_qobj(X):
        return (X.proj() if X.isket or X.isbra else X).full()
    if _is_qutip_result(X):
        return _qutip_values(X)[0]
    if isinstance(X, Trajectory):
        return qutip_to_arrays(X.values)
    if is_list(X) and len(X) and not np.isscalar(X[0]):
        return [qutip_to_arrays(item) for item in X]
    return X
