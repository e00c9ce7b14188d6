"""Notes on data that were read as they stand, but may not be what was meant."""

import numpy as np
from scipy.fft import dct

from .._core import Array
from .._core.stats.whiteness import is_correlated_in_time
from .._data.tables.numbers import is_numeral, without_overflow
from .._data.tables.records import Request
from .._data.trajectory import Trajectory
from .._data.wording import arg

_MOST_CALIBRATION_POINTS = 8
_FEWEST_STEPS_BEFORE_A_JUMP = 10
_POINTS_PER_PERIOD = 8
_POINTS_TO_KEEP = 200


def advise(
    runs: list[Trajectory], names: list[str], is_even: bool, request: Request
) -> None:
    """Note missing values, repeats that disagree and oversampling in the runs."""
    series = [run.values.reshape(len(run), -1) for run in runs]
    incomplete = [int(np.isnan(run).any(axis=1).sum()) for run in series]
    if any(incomplete):
        first = next(name for name, n in zip(names, incomplete, strict=True) if n)
        request.note(
            f"Measurements are missing at {sum(incomplete):,} of "
            f"{sum(map(len, series)):,} times, first in {first!r}."
        )
    if not is_even:
        for name, run in zip(names, runs, strict=True):
            note_repeats(run, name, request)
        return
    changes = [np.nan_to_num(np.diff(run, axis=0)) for run in series]
    changes = [change / (np.abs(change).max(initial=0) or 1) for change in changes]
    if (stride := min(map(_harmless_stride, changes))) > 1:
        request.note(
            "The signal changes little from one time to the next. Setting "
            f"{arg('stride')} to {stride * request.stride} would keep its detail, and "
            "fit faster."
        )


def note_second_sweep(channels: list[str], request: Request) -> None:
    """Columns under numbers, such as 4.70, 4.71 and 4.72, are a setting's values."""
    is_numbered = len(channels) > 2 and all(map(is_numeral, channels))
    if is_numbered and not all(map(str.isdecimal, channels)):
        request.warn_of_sweep("the columns are named by numbers.")


def note_repeats(run: Trajectory, name: str, request: Request) -> None:
    """Warn if the first two measurements of each time differ in a smooth way."""
    _, first, counts = np.unique(run.times, return_index=True, return_counts=True)
    first, values = first[counts > 1], run.values.reshape(len(run), -1)
    differences = np.nan_to_num(values[first + 1] - values[first])
    if len(first) > 2 and is_correlated_in_time([differences.view(float)]):
        request.warn(
            "repeats_disagree",
            f"the times of {name!r} repeat, and the repeats differ by more than noise. "
            "If they are different runs, add a column that tells them apart, and name "
            f"it with {arg('by' if request.wants_traces else 'run')}.",
        )


def warn_of_calibration(name: str, count: int, request: Request) -> None:
    rows = [slice(-count)] * (request.rows == slice(None))
    request.warn(
        "calibration_points",
        f"the last {count} point(s) of {name} jump away from the rest. If they are "
        f"calibration points, drop them with {arg('rows', *rows)}.",
    )


def count_calibration_points(values: Array, times: Array | None) -> int:
    """How many final rows of a file follow a jump far larger than the steps before."""
    values = without_overflow(values).reshape(len(values), -1)
    sizes = np.abs(np.nan_to_num(np.diff(values, axis=0)))
    sizes = np.linalg.norm(sizes / (sizes.max(initial=0) or 1), axis=1)
    intervals = np.ones(len(sizes)) if times is None else np.diff(times)
    first = max(len(sizes) - _MOST_CALIBRATION_POINTS, _FEWEST_STEPS_BEFORE_A_JUMP)
    if first >= len(sizes) or (intervals[:first] < 0).any():
        return 0
    for jump in range(first, len(sizes)):
        recent = slice(jump // 2, jump)
        # A longer wait explains a larger step.
        stretch = intervals[jump:].max() / (intervals[recent].max() or np.inf)
        usual = sizes[recent].max() * max(stretch, 1)
        is_large = sizes[jump:].max() > max(3 * usual, sizes[:jump].max())
        if is_large and sizes[jump] > 2 * usual:
            return len(sizes) - jump
    return 0


def _harmless_stride(changes: Array) -> int:
    """The stride that still resolves the frequencies with 99% of the change."""
    if len(changes) < 2 * _POINTS_TO_KEEP:
        return 1
    power = np.cumsum((np.abs(dct(changes, axis=0)) ** 2).sum(axis=1))
    periods = (np.searchsorted(power, 0.99 * power[-1]) + 1) / 2
    return int(len(changes) / max(periods * _POINTS_PER_PERIOD, _POINTS_TO_KEEP))
