"""Notes on data that were read as they stand, but may not be what was meant."""

import numpy as np
from scipy.fft import dct

from ..._core import Array
from ..._core.whiteness import is_correlated_in_time
from ..._input.trajectory import Trajectory
from .records import Request

_MOST_CALIBRATION_POINTS = 8
_POINTS_PER_PERIOD = 8
_POINTS_TO_KEEP = 200


def advise(
    runs: list[Trajectory], names: list[str], is_even: bool, request: Request
) -> None:
    """Note missing values, calibration points and oversampling in the runs."""
    series = [run.values.reshape(len(run), -1) for run in runs]
    incomplete = [int(np.isnan(run).any(axis=1).sum()) for run in series]
    if any(incomplete):
        first = next(name for name, n in zip(names, incomplete, strict=True) if n)
        request.note(
            f"Measurements are missing at {sum(incomplete):,} of "
            f"{sum(map(len, series)):,} times, first in {first!r}."
        )
    if not is_even:
        for name, run, values in zip(names, runs, series, strict=True):
            if _repeats_disagree(run.times, values):
                request.note(
                    f"Warning: the times of {name!r} repeat, and the repeats differ by "
                    "more than noise. If they are different runs, add a column that "
                    "tells them apart, and name it with run=."
                )
        return
    changes = [np.nan_to_num(np.diff(run, axis=0)) for run in series]
    changes = [change / (np.abs(change).max(initial=0) or 1) for change in changes]
    for name, change in zip(names, changes, strict=True):
        if count := _count_calibration_points(change):
            is_whole = request.rows == slice(None) and request.stride == 1
            rows = f"slice(-{count})" if is_whole else ""
            request.note(
                f"Warning: the last {count} point(s) of {name!r} jump away from the "
                f"rest. If they are calibration points, drop them with rows={rows}."
            )
            break
    if (stride := min(map(_harmless_stride, changes))) > 1:
        request.note(
            "The signal changes little from one time to the next. Setting stride= to "
            f"{stride * request.stride} would keep its detail, and fit faster."
        )


def _repeats_disagree(times: Array, values: Array) -> bool:
    """Whether the first two measurements of each time differ in a smooth way."""
    _, first, counts = np.unique(times, return_index=True, return_counts=True)
    first = first[counts > 1]
    differences = np.nan_to_num(values[first + 1] - values[first])
    return len(first) > 2 and is_correlated_in_time([differences.view(float)])


def _count_calibration_points(changes: Array) -> int:
    """How many final points follow a jump far larger than the steps before it."""
    if len(changes) < 3 * _MOST_CALIBRATION_POINTS:
        return 0
    sizes = np.linalg.norm(changes, axis=1)
    body, tail = np.split(sizes, [-_MOST_CALIBRATION_POINTS])
    usual = body[len(body) // 2 :].max()
    if tail.max() <= max(3 * usual, body.max()):
        return 0
    return len(tail) - int(np.argmax(tail > 2 * usual))


def _harmless_stride(changes: Array) -> int:
    """The stride that still resolves the frequencies with 99% of the change."""
    if len(changes) < 2 * _POINTS_TO_KEEP:
        return 1
    power = np.cumsum((np.abs(dct(changes, axis=0)) ** 2).sum(axis=1))
    periods = (np.searchsorted(power, 0.99 * power[-1]) + 1) / 2
    return int(len(changes) / max(periods * _POINTS_PER_PERIOD, _POINTS_TO_KEEP))
