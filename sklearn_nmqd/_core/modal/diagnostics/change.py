"""A change of regime within the runs, such as a jump of a frequency.

One sum of modes draws it with many false ones. Two sums, one on each side, need few.
"""

from collections.abc import Sequence

import numpy as np

from ... import Array
from ...hankel.threshold import SOLVER_ERROR
from ...hankel.windows import sliding_windows
from ...stats.selection import critical_gain
from ..fit.driver import Settings, find_modes
from ..fit.even_grid import onto_even_grid
from ..fit.linear_fit import Fit
from ..fit.mode_selection import critical_value
from ..observations import Observations, Run

_FEWEST_TIMES, _WIDEST_WINDOW = 36, 60
# The chance that a stationary signal seems so hard to predict at one time.
_FALSE_ALARM = 1e-4
# Shorter runs resolve fewer modes of anything, so any two parts cost a little less.
_CLEARLY_LESS = 0.8


def time_of_change(fit: Fit, runs: Sequence[Run], is_suspect: bool) -> float | None:
    """The last time of the first regime, if two explain `runs` better than `fit`.

    That takes four fits. So it needs one time at which the runs are hard to predict,
    or a fit that `is_suspect` on other grounds.
    """
    is_whole = np.array_equal(fit.data.kept, fit.data.measured)
    if len(fit.modes) < (8 if is_whole else 4) and fit.leaves_only_noise:
        return None
    is_exact = is_whole and fit.scatter < _floor(fit)  # No sum of modes has a kink.
    if is_exact or min(map(len, fit.data.measured_times)) < _FEWEST_TIMES:
        return None
    span = _least_predictable(fit)
    if span is None and is_suspect:
        span = 0.3 * fit.data.duration, 0.75 * fit.data.duration
    if span is None:
        return None
    settings = Settings(has_intercept=fit.data.has_intercept)

    def fits_around(last: float, first: float) -> list[Fit]:
        early = [run.rows(run.times <= last) for run in runs]
        late = [run.rows(run.times > first) for run in runs]
        late = [run._replace(times=run.times - first) for run in late]
        if any(np.isnan(run.values).all(axis=0).any() for run in early + late):
            return []
        return [find_modes(part, settings).fit for part in (early, late)]

    if not (parts := fits_around(*span)):
        return None
    time = _crossover(fit.data, parts[0], parts[1], span)
    parts = fits_around(time, time)
    noise = max(min(fit.noise, max(part.noise for part in parts)), _floor(fit))
    cost = sum(_cost(part, noise) for part in parts)
    return time if cost < _CLEARLY_LESS * _cost(fit, noise) else None


def _floor(fit: Fit) -> float:
    return SOLVER_ERROR**2 * fit.data.peak_power


def _cost(fit: Fit, noise: float) -> float:
    """In modes: an outlier counts as one, and the residual as those it could pay."""
    data = fit.data
    n_outliers = (data.measured & ~data.kept).any(axis=2).sum()
    return len(fit.modes) + n_outliers + fit.rss / noise / critical_value(data)


def _least_predictable(fit: Fit) -> tuple[float, float] | None:
    """The window whose next values the other windows predict worst, if that stands out.

    These are the deleted residuals of a linear prediction.
    """
    grid, width = onto_even_grid(fit.data, fit.modes, may_bin=True), fit.data.n_channels
    length = min(map(len, grid.series))
    depth = min(length // 12, _WIDEST_WINDOW // width)
    if depth < 2:
        return None
    series = np.array([run[:length] for run in grid.series]) - fit.data.mean
    rows = sliding_windows(series, depth + 1).reshape(-1, (depth + 1) * width)
    past, now = (
        np.column_stack([rows[:, :-width], np.ones(len(rows))]),
        rows[:, -width:],
    )
    past[:, -1] *= np.sqrt(fit.data.peak_power)
    gram = past.conj().T @ past + len(rows) * _floor(fit) * np.eye(past.shape[1])
    gains = np.linalg.solve(gram, past.conj().T)
    leverages = np.einsum("ij,ji->i", past, gains).real
    squares = (
        np.sum(abs(now - past @ (gains @ now)) ** 2, axis=1) / (1 - leverages) ** 2
    )
    squares = np.convolve(squares.reshape(len(series), -1).mean(axis=0), [1 / 3] * 3)
    # Fast modes make the first windows unlike all others, and a new regime needs room.
    worst = depth + int(squares[depth : -depth - 2].argmax())
    dof = 3 * len(series) * width * fit.data.numbers_per_value
    ratio = critical_gain(dof, _FALSE_ALARM) / critical_gain(dof, 0.5)
    # A signal that is still large is harder to predict too, but was so all along.
    usual = max(np.median(squares), np.median(squares[2 : max(worst - depth, 5)]))
    if squares[worst] < max(ratio, 3) * max(usual, 10 * _floor(fit)):
        return None
    first, last = grid.start + grid.width * np.array([worst - 2, worst + depth])
    return first, last


def _crossover(
    data: Observations, early: Fit, late: Fit, span: tuple[float, float]
) -> float:
    """The time within `span` at which the `late` fit best takes over."""
    times = np.unique(data.times[(data.times >= span[0]) & (data.times <= span[1])])

    def squares(fit: Fit, origin: float) -> Array:
        modes = fit.modes.rescaled(fit.data.scales / data.scales)
        # Backwards in time, a fast mode would overflow.
        lags = [(clock - origin).clip(min=span[0] - span[1]) for clock in data.clocks]
        waves = [np.exp(_capped(np.outer(own, modes.exponents))) for own in lags]
        return np.sum(data.weights * abs(data.residual(modes, waves)) ** 2, axis=2)

    gaps = squares(early, 0) - squares(late, span[1])
    totals = [gaps[(data.times > span[0]) & (data.times <= end)].sum() for end in times]
    return float(times[np.argmin(totals)]) if times.size else span[0]


def _capped(phases: Array) -> Array:
    return phases.real.clip(-90, 20) + 1j * phases.imag
