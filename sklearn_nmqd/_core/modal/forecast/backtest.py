"""Fit all but the end of the runs, and see how well that end is forecast."""

from typing import NamedTuple

import numpy as np

from ... import Array
from ..fit.driver import Found, first_guess
from ..fit.first_guess import look_through_windows
from ..fit.linear_fit import Fit, fit_readout
from ..fit.mode_selection import select_modes
from ..modes import waves_at

_HELD_OUT = 0.2
# An error within this many times the variance of the noise confirms a fit.
_CONFIRMED = 6
_FEWEST_TIMES = 3


class Backtest(NamedTuple):
    """The `fit` up to time `end`, and the mean squares by which forecasts then missed.

    `error` is that of the fit, and `error_of_holding` that of each series' last value.
    """

    fit: Fit
    end: float
    n_held_out: int
    error: float
    error_of_holding: float
    forecasts: list[Array]

    def doubt(self, fit: Fit) -> float:
        """The error, over the most that the noise of the whole `fit` explains."""
        # The mean square of a few values scatters widely.
        most = _CONFIRMED * (1 + 2 / max(self.n_held_out, 1))
        return self.error / most / max(fit.noise, 1e-14 * fit.data.peak_power)

    def confirms(self, fit: Fit) -> bool:
        return self.doubt(fit) < 1


def run_backtest(found: Found) -> Backtest | None:
    """None if the runs are too short to spare their last fifth."""
    data, rule = found.fit.data, found.rule
    times = np.unique(data.times[data.kept.any(axis=2)])
    end = max(
        times[0] + (1 - _HELD_OUT) * np.ptp(times), np.quantile(times, 1 - _HELD_OUT)
    )
    end = times[np.searchsorted(times, end, "right") - 1]
    early = data.until(end)
    if np.sum(times <= end) < _FEWEST_TIMES or not early.kept.any(axis=(0, 1)).all():
        return None
    # The whole fit only fills the gaps: started from its modes, this one would cheat.
    filler = fit_readout(early, found.fit.modes, found.fit.noise)
    windows = look_through_windows(filler, None, rule.binding)
    fit, is_enough = first_guess(windows, rule, filler.noise)

    weights = data.weights * (data.times > end)[..., None] * early.kept.any(axis=0)
    weights /= max(np.count_nonzero(weights[..., data.varying]), 1)
    latest = len(early.kept) - 1 - early.kept[::-1].argmax(axis=0)
    changes = data.values - np.take_along_axis(data.values, latest[None], axis=0)
    held = float(np.sum(weights * abs(changes) ** 2))

    def scored(fit: Fit) -> Backtest:
        residual = data.residual(fit.modes, data.waves(fit.modes.exponents))
        error = float(np.sum(weights * abs(residual) ** 2))
        forecasts = [
            fit.modes.signal(
                waves_at(fit.modes.exponents, at[at > end]), np.s_[run : run + 1]
            )[:, 0]
            * data.scales
            for run, at in enumerate(
                data.times[:n, k] for k, n in enumerate(data.lengths)
            )
        ]
        count = int(np.count_nonzero(weights))
        return Backtest(fit, float(end), count, error, held, forecasts)

    # Selecting modes is the costly part, and a guess that is right needs none.
    backtest = scored(fit)
    if backtest.confirms(found.fit) or (is_enough and windows.grid.is_exact):
        return backtest
    return scored(select_modes(fit, rule))
