"""Place recorded times on an even grid."""

from dataclasses import dataclass

import numpy as np

from .._core import Array
from ._limits import MAX_STEPS_PER_ROW

_JITTER = 0.02  # of a step, allowed however many digits the times have
_COARSEST_ROUNDING = 0.3  # of a step


@dataclass(frozen=True)
class Grid:
    """Row i lies at ``start + dt * steps[i]``, to within `deviation` steps.

    A single time has no `dt`.
    """

    steps: Array
    start: float
    dt: float | None
    deviation: float = 0.0

    @property
    def length(self) -> int:
        return int(self.steps.max()) + 1

    @property
    def tolerance(self) -> float:
        """The relative error that rounded times may have left in `dt`."""
        return 1e-6 + 4 * self.deviation / self.length


def fit_grid(times: Array, rows: Array, source: str) -> Grid:
    """The even grid through `times`, which may be rounded, unordered or have gaps."""
    order = np.argsort(times, kind="stable")
    times, rows = times[order], rows[order]
    if len(times) == 1:
        return Grid(np.zeros(1, int), float(times[0]), None)
    intervals = np.diff(times)
    if not intervals.all():
        index = int(intervals.argmin())
        raise ValueError(
            f"{source}, row {rows[index + 1]}: the time {times[index]:g} repeats row "
            f"{rows[index]}. Name the column that tells runs apart with run=, or keep "
            "some rows with where= or rows=."
        )

    # Rounding stretches an interval by up to half; a skipped time doubles it.
    short = np.quantile(intervals, 0.25, method="lower")
    unit = intervals[(intervals > short / 1.6) & (intervals < short * 1.6)].mean()
    if times[-1] - times[0] > unit * MAX_STEPS_PER_ROW * len(times):
        index = int(intervals.argmax())
        raise ValueError(
            f"{source}, row {rows[index + 1]}: the time jumps from {times[index]:g} to "
            f"{times[index + 1]:g}, which is over the limit of {MAX_STEPS_PER_ROW} "
            "steps for each row. Correct it, or leave it out with rows=."
        )
    counts = np.maximum(np.rint(intervals / unit), 1)
    steps = np.concatenate([[0], np.cumsum(counts)])
    elapsed = (times - times[0]) / unit
    slope, offset = np.polyfit(steps, elapsed, 1)
    deviation = np.abs((elapsed - offset) / slope - steps)
    dt = float(f"{slope * unit:.12g}")
    if deviation.max() > _JITTER:
        allowed = np.minimum(
            _JITTER + 0.75 * _last_digit(times) / dt, _COARSEST_ROUNDING
        )
        if (deviation > allowed).any():
            usual = np.median(intervals / counts)
            misfit = np.abs(intervals - counts * usual)
            index = int(np.argmax(misfit > 0.9 * misfit.max()))
            raise ValueError(
                f"{source}, row {rows[index + 1]}: the times are uneven, with a step "
                f"of {intervals[index]:g} to {times[index + 1]:g} where most are "
                f"{usual:g}. Keep an even stretch with rows=, or resample the data."
            )
    in_file_order = steps.astype(int)[np.argsort(order)]
    return Grid(in_file_order, float(times[0]), dt, float(deviation.max()))


def _last_digit(times: Array) -> Array:
    """The unit of the last digit of each time, for fixed decimals or fixed digits."""
    magnitudes = np.abs(times)
    magnitudes[times == 0] = magnitudes[times != 0].min()
    leading = 10 ** np.floor(np.log10(magnitudes))

    def coarsest(scale: Array) -> Array:
        for digits in range(9):
            scaled = times / scale * 10**digits
            if np.abs(scaled - np.rint(scaled)).max() < 1e-6:
                break
        return scale / 10**digits

    return np.maximum(coarsest(leading), coarsest(leading.max()))


def spread(values: Array, grid: Grid) -> Array:
    """Rows placed on the grid, with NaN at the times that were skipped."""
    missing = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    placed = np.full((grid.length, *values.shape[1:]), missing)
    placed[grid.steps] = values
    return placed
