"""The one place where every form of input becomes a list of arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._core import Array
from .trajectory import Trajectory, check_std, check_times

SINGLE_TRAJECTORY_FIX = "If this is a single trajectory, pass X[None] or [X]."


@dataclass(frozen=True)
class Trajectories:
    """Validated input: float64 or complex128 arrays, with time along axis 0.

    The arrays may be views of the user's data, so they are never written to.
    `table` is the input itself if that was 2-D, and `names` are the columns of a
    list of DataFrames. `step` is the time step of QuTiP results.

    `times` and `std` have an item for each run if any is a `Trajectory`, and are
    otherwise empty. An item is None if that run has none, and `std` has the shape of
    the run's array.
    """

    arrays: list[Array]
    table: Array | None = None
    names: tuple[str, ...] = ()
    step: float | None = None
    times: Sequence[Array | None] = ()
    std: Sequence[Array | None] = ()

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of the data at one time: (), (c,) or (d, d)."""
        return self.arrays[0].shape[1:]

    def require_length(self, needed: int, reason: str, fix: str) -> None:
        """Name the first trajectory that has fewer than `needed` times."""
        for index, array in enumerate(self.arrays):
            if len(array) < needed:
                # scikit-learn calls the columns of a table its features.
                columns = "" if self.table is None else f" (n_features={len(array)})"
                raise ValueError(
                    f"Trajectory {index} is too short: it has length {len(array)}"
                    f"{columns}, and {reason} needs at least {needed}. {fix}"
                )


def as_trajectories(
    X: Any, *, name: str = "X", allow_nan: bool = False
) -> Trajectories:
    """Read an array, a ragged list or QuTiP objects, and check the values."""
    trajectories = gather(X, name)
    require_finite(trajectories.arrays, name, allow_nan=allow_nan)
    return trajectories


def gather(X: Any, name: str) -> Trajectories:
    """Check shapes and types alone, which never touches the windows of a view."""
    is_one_run = isinstance(X, Trajectory) or _is_qutip_result(X)
    if is_one_run or (_is_list(X) and len(X) and _is_qobj(X[0])):
        X = [X]
    if _is_list(X) and any(isinstance(run, Trajectory) for run in X):
        return _gather_timed(X, name)
    if _is_list(X) and len(X) and not np.isscalar(X[0]):
        names = _shared_columns(X, name)
        step = _shared_step([run for run in X if _is_qutip_result(run)], name)
        arrays = [_as_array(qutip_to_arrays(run), name) for run in X]
        if len({array.shape for array in arrays}) > 1 or arrays[0].ndim > 1:
            return Trajectories(_from_list(arrays, name), names=names, step=step)
        X = np.array(arrays)

    array = _as_array(X, name)
    if array.ndim < 2:
        raise ValueError(
            f"{name} has shape {array.shape}, but axis 0 must count trajectories and "
            f"axis 1 is time. Reshape your data. {SINGLE_TRAJECTORY_FIX}"
        )
    if array.size == 0 and array.ndim == 2:
        check_array(array, input_name=name)  # Raises scikit-learn's usual message.
    arrays = _from_list(list(array), name)
    return Trajectories(arrays, array if array.ndim == 2 else None)


def _gather_timed(runs: Sequence[Any], name: str) -> Trajectories:
    values = [run.values if isinstance(run, Trajectory) else run for run in runs]
    arrays = [_as_array(qutip_to_arrays(run), name) for run in values]
    arrays = _from_list(arrays, name, is_table=False)
    times: list[Array | None] = [None] * len(runs)
    std = times.copy()
    for index, (run, array) in enumerate(zip(runs, arrays, strict=True)):
        if isinstance(run, Trajectory):
            times[index] = check_times(run.times, len(array), f"trajectory {index}")
            if run.std is not None:
                std[index] = check_std(run.std, array.shape, f"trajectory {index}")
    return Trajectories(arrays, None, _shared_columns(values, name), None, times, std)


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
                ("infinity", "Correct the value, or remove the trajectory.")
                if np.isinf(array[where])
                else ("NaN", "MarkovianEmbedding takes NaN as a missing measurement.")
            )
            raise ValueError(
                f"{name} contains {value} in trajectory {index} at time index "
                f"{where[0]}. {fix}"
            )


def stack_if_even(arrays: list[Array]) -> Array | list[Array]:
    """One array if the trajectories are equally long, and the list if not."""
    return np.stack(arrays) if len(set(map(len, arrays))) == 1 else arrays


def _is_list(X: Any) -> bool:
    is_ragged_array = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    return isinstance(X, list | tuple) or is_ragged_array


def _as_array(X: Any, name: str) -> Array:
    if sparse.issparse(X):
        raise TypeError(
            f"{name} is sparse, but dense data is required: use .toarray()."
        )
    try:
        array = np.asarray(X)
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    except ValueError as error:
        raise ValueError(
            f"{name} must hold only numbers, with states of one shape in each "
            f"trajectory ({error}). Files are read by io.read_trajectories."
        ) from error
    return np.where(X.mask, np.nan, array) if np.ma.is_masked(X) else array


def _from_list(arrays: list[Array], name: str, *, is_table: bool = True) -> list[Array]:
    if not arrays:
        raise ValueError(f"{name} is empty. Pass at least one trajectory.")
    shape = arrays[0].shape[1:]
    for index, array in enumerate(arrays):
        if array.ndim == 0 or len(array) == 0:
            raise ValueError(f"Trajectory {index} of {name} has no times. Remove it.")
        if array.shape[1:] != shape:
            raise ValueError(
                f"Trajectory {index} of {name} has shape {array.shape}, but trajectory "
                f"0 has {arrays[0].shape}. Lengths may differ; the channels must match."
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
                f"Complex data not supported in 2-D. Pass {name}[..., None] if each "
                f"row is a trajectory of one observable. {SINGLE_TRAJECTORY_FIX}"
            )
        arrays = [array.astype(complex, copy=False) for array in arrays]
    return arrays


def _shared_columns(runs: Sequence[Any], name: str) -> tuple[str, ...]:
    columns = {tuple(run.columns): None for run in runs if hasattr(run, "columns")}
    if len(columns) > 1:
        first, second, *_ = columns
        raise ValueError(
            f"The tables in {name} have different columns, {list(first)} and "
            f"{list(second)}. Select the same channels, in the same order, in each."
        )
    names = next(iter(columns), ())
    return names if all(isinstance(column, str) for column in names) else ()


# QuTiP's objects are known by their attributes, so that it need not be imported.
def _is_qobj(X: Any) -> bool:
    return hasattr(type(X), "isket") and hasattr(X, "full")


def _is_qutip_result(X: Any) -> bool:
    return hasattr(type(X), "expect") and hasattr(X, "times")


def _shared_step(results: Sequence[Any], name: str) -> float | None:
    steps = np.concatenate([[], *(np.diff(result.times) for result in results)])
    if steps.size and not np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        raise ValueError(
            f"The QuTiP results in {name} have time steps from {steps.min():g} to "
            f"{steps.max():g}. Solve them all on one evenly spaced tlist."
        )
    return float(steps.mean()) if steps.size else None


def qutip_to_arrays(X: Any) -> Any:
    """`X` with every QuTiP state or result in it replaced by plain numbers."""
    if _is_qobj(X):
        return (X.proj() if X.isket or X.isbra else X).full()
    if _is_qutip_result(X):
        # A Monte Carlo result stands for its ensemble average.
        if states := getattr(X, "average_states", X.states):
            return qutip_to_arrays(states)
        if len(values := getattr(X, "average_expect", X.expect)):
            return np.transpose(values)
        raise ValueError(
            "A QuTiP result holds neither states nor expectation values. Solve with "
            "options={'store_states': True}, or with e_ops."
        )
    if _is_list(X) and len(X) and not np.isscalar(X[0]):
        return [qutip_to_arrays(item) for item in X]
    return X
