"""A run that carries its own times and error bars."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._core import Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One run, with the times at which it was measured and its error bars.

    A list of these is an estimator's `X`, which checks them. `MarkovianEmbedding`
    takes any times; the steps of the pipeline need even ones, and do not use `std`.

    Parameters
    ----------
    values : array-like of shape (n_times, ...)
        Density matrices or observables, in any form that one run may have.
    times : array-like of shape (n_times,)
        Any numbers that do not decrease; they may repeat. All runs share one clock,
        and results are in its units.
    std : float or array-like, optional
        Standard errors: one for all values, one for each time, or in the shape of
        `values`. For a complex value or a matrix entry it is the root-mean-square
        modulus of the error. NaN is an error that is not known.
    labels : dict, optional
        What tells this run from others, such as ``{"qubit": "q3", "flux": 0.1}``. They
        become columns of tables, and titles of plots.
    time_unit : str, optional
        That of `times`, such as ``"us"``. Runs that state different units are
        converted to the first.

    See Also
    --------
    sklearn_nmqd.io.read_trajectories : Makes these from files.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, Trajectory
    >>> delays = np.geomspace(0.1, 200, 25)
    >>> noise = np.random.default_rng(0).normal(0, 0.005, 25)
    >>> scan = Trajectory(np.exp(-delays / 40) + noise, delays, std=0.005)
    >>> len(scan)
    25
    """

    values: Any
    times: Any
    std: Any = None
    _: KW_ONLY
    labels: dict[str, Any] | None = None
    time_unit: str = ""

    def __len__(self) -> int:
        return len(self.times)


def check_times(times: Any, n_times: int, run: str) -> Array:
    """The `times` of a `run` that has `n_times` values."""
    times = real_numbers(times, f"The times of {run}")
    if times.shape != (n_times,):
        raise ValueError(
            f"The times of {run} have shape {times.shape}, but its values have length "
            f"{n_times}. Give one time for each row of values, with time along axis 0."
        )
    if not (is_finite := np.isfinite(times)).all():
        index = is_finite.argmin()
        raise ValueError(
            f"The times of {run} are not finite: {times[index]} at index {index}. "
            "Correct it, or remove that row."
        )
    if (falls := np.diff(times) < 0).any():
        index = falls.argmax() + 1
        raise ValueError(
            f"The times of {run} decrease, from {times[index - 1]:g} to "
            f"{times[index]:g} at index {index}. Sort the rows by time, or make each "
            "sweep a run of its own."
        )
    return times


def check_std(std: Any, shape: tuple[int, ...], run: str) -> Array:
    """The errors of a `run`, spread to the `shape` of its values."""
    std = real_numbers(std, f"The std of {run}")
    if std.shape not in ((), shape[:1], shape):
        raise ValueError(
            f"The std of {run} has shape {std.shape}, but its values have {shape}. "
            "Give one number, one for each time, or one for each value."
        )
    if (is_bad := (std < 0) | np.isinf(std)).any():
        raise ValueError(
            f"The std of {run} is negative or infinite: {std[is_bad].flat[0]:g}. Give "
            "standard errors. To leave a value out, make the value NaN."
        )
    return np.broadcast_to(std.T, shape[::-1]).T


def real_numbers(numbers: Any, what: str) -> Array:
    array = np.asarray(numbers)
    if array.dtype.kind not in "iuf":
        raise ValueError(
            f"{what} must be real numbers, not {array.dtype}. Convert to floats."
        )
    return array.astype(float, copy=False)
