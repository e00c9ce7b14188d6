"""Find the even grid on which recorded times lie, if there is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose

import numpy as np

from .._core import Array

MAX_STEPS_PER_ROW = 100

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
    def has_gaps(self) -> bool:
        return self.length > len(self.steps)

    @property
    def tolerance(self) -> float:
        """The relative error that rounded times may have left in `dt`."""
        return 1e-6 + 4 * self.deviation / self.length

    def spread(self, values: Array) -> Array:
        """Rows placed on the grid, with NaN at the times that were skipped."""
        missing = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
        placed = np.full((self.length, *values.shape[1:]), missing)
        placed[self.steps] = values
        return placed


def fit_grid(times: Array) -> Grid | None:
    """The even grid through `times`, which may be rounded, unordered or have gaps.

    None if they are uneven or repeat.
    """
    order = np.argsort(times, kind="stable")
    times = times[order]
    if len(times) == 1:
        return Grid(np.zeros(1, int), float(times[0]), None)
    intervals = np.diff(times)
    if not intervals.all():
        return None

    # Rounding stretches an interval by up to half; a skipped time doubles it.
    short = np.quantile(intervals, 0.25, method="lower")
    unit = intervals[(intervals > short / 1.6) & (intervals < short * 1.6)].mean()
    if times[-1] - times[0] > unit * MAX_STEPS_PER_ROW * len(times):
        return None
    counts = np.maximum(np.rint(intervals / unit), 1)
    steps = np.concatenate([[0], np.cumsum(counts)])
    if not _keeps_its_step(steps):
        return None
    elapsed = (times - times[0]) / unit
    slope, offset = np.polyfit(steps, elapsed, 1)
    deviation = np.abs((elapsed - offset) / slope - steps)
    dt = float(f"{slope * unit:.12g}")
    if deviation.max() > _JITTER:
        allowed = _JITTER + 0.75 * _last_digit(times) / dt
        if (deviation > np.minimum(allowed, _COARSEST_ROUNDING)).any():
            return None
    in_given_order = steps.astype(int)[np.argsort(order)]
    return Grid(in_given_order, float(times[0]), dt, float(deviation.max()))


def shared_step(grids: Sequence[Grid]) -> float | None:
    """The step of the most exact of `grids`; None if they differ, or have none."""
    stepped = [(grid.tolerance, grid.dt) for grid in grids if grid.dt]
    if not stepped:
        return None
    least, dt = min(stepped, key=lambda pair: pair[0])
    agree = all(isclose(step, dt, rel_tol=own + least) for own, step in stepped)
    return dt if agree else None


def _keeps_its_step(steps: Array) -> bool:
    """Whether the gaps are skipped times, and not a spacing that was meant to grow.

    Whole numbers on a log scale fit a grid too, but are neighbours only at one end.
    """
    is_late = steps[1:][np.diff(steps) == 1] > steps[-1] / 2
    return bool(steps[-1] < 2 * len(steps) or 0 < is_late.sum() < len(is_late))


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
