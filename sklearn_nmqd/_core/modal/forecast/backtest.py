"""The back-test: fit all but the last fifth of the runs, and forecast that."""

from typing import NamedTuple

import numpy as np

from ... import Array
from ..fit.first_guess import first_guess, look_through_windows
from ..fit.linear_fit import Fit
from ..fit.mode_selection import select_modes
from ..fit.noise_level import NoiseRule, random_noise
from ..modes import Modes, waves_at
from ..observations import Observations

_HELD_OUT = 0.2
# An error within this many times the variance of the noise confirms a fit.
_CONFIRMED = 6
# With fewer times to fit, a back-test is shown, but nothing is concluded from it.
_FEWEST_TIMES = 12


class EarlyFit(NamedTuple):
    """The `modes` that are found up to time `end`, from `n_times` different times.

    `excess` is the mean square by which they miss the rest, over the most that the
    noise explains. Below 1, the back-test confirms the best fit.
    """

    modes: Modes
    end: float
    n_times: int
    excess: float

    def signal(self, times: Array, runs: Array) -> Array:
        """As (n_runs, n_times, n_channels)."""
        waves = waves_at(self.modes.exponents, times)
        return self.modes.signal(waves, runs).swapaxes(0, 1)

    @property
    def is_refuted(self) -> bool:
        return self.excess >= 1 and self.n_times >= _FEWEST_TIMES


class Backtest(NamedTuple):
    """The `forecasts` of each run's times past `end`, from the `early` fit's ensemble.

    `error` is their weighted mean square, and `error_of_holding` that of each series'
    last value.
    """

    early: EarlyFit
    forecasts: list[Array]
    error: float
    error_of_holding: float

    @property
    def end(self) -> float:
        return self.early.end


def fit_early_part(fit: Fit, rule: NoiseRule, is_large: bool) -> EarlyFit | None:
    """None if the runs are too short to spare their last fifth."""
    data = fit.data
    times = np.unique(data.times[data.kept.any(axis=2)])
    # At most a fifth of the span is held out, and at most a fifth of the times.
    end = times[0] + (1 - _HELD_OUT) * (times[-1] - times[0])
    n_times = int(times.searchsorted(end, "right"))
    n_times = max(n_times, int((1 - _HELD_OUT) * (len(times) - 1)) + 1)
    end = float(times[n_times - 1])
    early = data.until(end)
    if n_times < 3 or not early.kept.any(axis=(0, 1)).all():
        return None
    weights = _weights_after(data, end)
    # The mean square of a few values scatters widely.
    most = _CONFIRMED * (1 + 2 / max(int(np.count_nonzero(weights)), 1))
    least = 1e-22 * data.peak_power

    def excess(modes: Modes, noise: float) -> float:
        residual = data.residual(modes, data.waves(modes.exponents))
        return float(np.sum(weights * abs(residual) ** 2)) / most / max(noise, least)

    # The whole fit only fills the gaps: started from its modes, this one would cheat.
    windows = look_through_windows(early, fit.modes, None, rule.binding)
    guess, is_enough = first_guess(windows, rule, fit.noise, is_final=is_large)
    # Selecting modes is the costly part, and a guess that is right needs none.
    is_final = is_large or (is_enough and windows.grid.is_exact)
    if not is_final and excess(guess.modes, fit.noise) >= 1:
        guess = select_modes(guess, rule)
    modes = guess.modes.rescaled(data.scales)
    # The windows of a large system may be too shallow to tell its modes from noise.
    noise = 0.0 if is_large else random_noise(fit)
    return EarlyFit(modes, end, n_times, excess(guess.modes, noise))


def score(data: Observations, early: EarlyFit, forecasts: Array) -> Backtest:
    """`forecasts` are laid out and scaled as the values of `data` are."""
    weights, is_held_out = _weights_after(data, early.end), data.times > early.end
    kept = data.kept & ~is_held_out[..., None]
    latest = len(kept) - 1 - kept[::-1].argmax(axis=0)
    held = np.take_along_axis(data.values, latest[None], axis=0)
    return Backtest(
        early,
        [
            forecasts[:length, run][is_held_out[:length, run]] * data.scales
            for run, length in enumerate(data.lengths)
        ],
        float(np.sum(weights * abs(data.values - forecasts) ** 2)),
        float(np.sum(weights * abs(data.values - held) ** 2)),
    )


def _weights_after(data: Observations, end: float) -> Array:
    """Of a mean over the held-out values, of the series that began before `end`."""
    is_late = (data.times > end)[..., None]
    weights = data.weights * is_late * (data.kept & ~is_late).any(axis=0)
    return weights / max(np.count_nonzero(weights[..., data.varying]), 1)
