"""Doubt about the model itself: rival forecasts, weighted by a back-test.

The best fit takes all that is smooth for signal, and all of that for lasting modes. If
so, it forecasts held-out data to within the noise, and needs no rivals. If it does not,
forecasts that take more for noise, and trust only the recent past, get their say.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import Array
from .backtest import Backtest
from .continuation import Continuation, fit_continuations
from .even_grid import onto_even_grid, typical_length
from .linear_fit import Fit
from .modes import Modes, waves_at

_N_LEADS = 8
_FEWEST_TIMES = 10
_BEST_SHARE = 0.25
# The band, as calibrated on the tuning half of benchmarks.broad. Members share some of
# their error. Past the back-test, its variance grows as this power of the lead.
_WIDENING, _SHARED = 2, 0.3
_GROWTH, _FURTHEST = 1.5, 50


class Committee(NamedTuple):
    """The rivals of the best fit, and how each fared.

    Attributes
    ----------
    continuations : list of Continuation
    width : float
        Their step.
    end : float
        The last training time. Until then, the best fit alone has a say.
    units : ndarray of shape (n_channels,)
        In which the channels are compared.
    leads : ndarray of shape (n_leads,)
        Steps past the end of the data.
    weights : ndarray of shape (n_members, n_leads)
        Of the best fit, the last value, and each rank of each continuation.
    misses : ndarray of shape (n_channels, n_leads)
        The mean square by which the consensus missed the clean signal, up to each lead.
    """

    continuations: list[Continuation]
    width: float
    end: float
    units: Array
    leads: Array
    weights: Array
    misses: Array

    @property
    def window(self) -> Array:
        """The times of the past that the members need, relative to its end."""
        depth = max((len(own.directions) for own in self.continuations), default=0)
        return self.width * np.arange(-depth, 1)

    def forecast(
        self, past: Array, leads: Array, best: Array, best_variance: Array
    ) -> tuple[Array, Array]:
        """The consensus and its variance; `best` is (n_runs, n_leads, n_channels)."""
        members = _members(
            self.continuations, past / self.units, leads / self.width, best / self.units
        )
        weights = _interpolated(self.weights, self.leads, leads)
        agreed, spread = _consensus(members, weights)
        misses = _interpolated(self.misses, self.leads, leads).T
        growth = (leads / self.leads[-1]).clip(1, _FURTHEST)[:, None] ** _GROWTH
        doubt = _WIDENING * (spread + misses * growth)
        # One back-test says little of each channel, so they share some of their doubt.
        doubt += _SHARED * (doubt.mean(axis=2, keepdims=True) - doubt)
        share = (weights[0] / weights.sum(axis=0))[:, None]
        return agreed * self.units, doubt * self.units**2 + share * best_variance


def convene(fit: Fit, backtest: Backtest | None) -> Committee | None:
    """The committee, unless the back-test confirms the best fit."""
    data, noise = fit.data, fit.noise
    if backtest is None or backtest.confirms(fit):
        return None
    grid = onto_even_grid(fit, may_bin=True)
    lengths = np.array(list(map(len, grid.series)))
    length = int(typical_length(lengths))
    n_seen = min(int((backtest.end - grid.start) / grid.width) + 1, length - 1)
    if n_seen < _FEWEST_TIMES:
        return None
    times = grid.start + grid.width * np.arange(lengths.max())
    units = _units(fit)
    factors = data.scales / units

    def signal(modes: Modes) -> Array:
        return modes.signal(waves_at(modes.exponents, times)).swapaxes(0, 1) * factors

    residuals = np.where(data.kept, fit.residual * factors, np.nan).swapaxes(0, 1)
    runs = zip(signal(fit.modes), residuals, data.times.T, lengths, strict=True)
    series = [with_residual(own, times, left, at)[:n] for own, left, at, n in runs]

    whole = np.flatnonzero(lengths >= length)
    past, future = np.split(np.array([series[k][:length] for k in whole]), [n_seen], 1)
    steps = np.arange(1, length - n_seen + 1)
    trials = fit_continuations([run[:n_seen] for run in series], n_seen)
    best = signal(backtest.fit.modes)[whole, n_seen:length]
    members = _members(trials, past, steps, best)

    leads = np.geomspace(steps[:3][-1], steps[-1], _N_LEADS)
    leads = np.unique(leads.round().astype(int))
    noises = noise * factors[:, None] ** 2
    squares = np.mean(abs(members - future) ** 2, axis=(1, 3))
    errors = _up_to_each_lead(squares, leads, noises.mean())
    weights = np.sqrt(errors.min(axis=0) / errors)
    # The rivals are much alike, so the best fit counts for a share of them; and for
    # all of them together, if it only just failed.
    weights[0] *= len(weights) * (_BEST_SHARE + 1 / backtest.doubt(fit))
    agreed, _ = _consensus(members, _interpolated(weights, leads, steps))
    squares = np.mean(abs(agreed - future) ** 2, axis=0).T
    return Committee(
        fit_continuations(series, length),
        grid.width,
        data.duration - 1,
        units,
        grid.width * leads,
        weights,
        _up_to_each_lead(squares, leads, noises),
    )


def with_residual(signal: Array, times: Array, residual: Array, at: Array) -> Array:
    """A fit's `signal` at `times`, plus what it left over `at` the measured times.

    Where a value was measured, that is the value itself.
    """
    values = signal.copy()
    for channel, own in enumerate(residual.T):
        if (seen := ~np.isnan(own)).any():
            values[:, channel] += np.interp(times, at[seen], own[seen], 0, 0)
    return values


def _units(fit: Fit) -> Array:
    """One for all channels, unless some are too small to be of the same kind."""
    data = fit.data
    sizes = np.sqrt(data.powers) * data.scales
    return np.where(data.varying, np.minimum(30 * sizes, sizes.max()), sizes.max())


def _members(
    continuations: Sequence[Continuation], past: Array, steps: Array, best: Array
) -> Array:
    """The `best` fit's forecast, the last value, and the rest, along a new axis 0."""
    held = np.broadcast_to(past[:, -1:], best.shape)
    return np.concatenate([[best, held], *(own(past, steps) for own in continuations)])


def _up_to_each_lead(squares: Array, leads: Array, noise: Array | float) -> Array:
    """Running means along axis 1, less the `noise`, which is no forecast's fault."""
    means = squares.cumsum(axis=1)[:, leads - 1] / leads
    return np.maximum(means - noise, 0.3 * means) + 0.01 * noise


def _interpolated(rows: Array, known: Array, leads: Array) -> Array:
    return np.array([np.interp(leads, known, row) for row in rows])


def _consensus(members: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted geometric median over the channels, and the squared spread about it.

    It is a weighted mean, so it keeps any linear law that all members keep. But no
    minority can drag it along, however far that runs away.
    """

    def mean(values: Array, weights: Array) -> Array:
        return np.sum(weights * values, axis=0) / weights.sum(axis=0)

    weights = weights[:, None, :, None]
    centre = np.median(members.view(float), axis=0).view(members.dtype)
    for _ in range(8):
        distances = np.linalg.norm(members - centre, axis=-1, keepdims=True) + 1e-150
        typical = np.exp(mean(np.log(distances), weights))
        shares = weights / np.hypot(distances, typical / 2)
        centre = mean(members, shares)
    return centre, mean(abs(members - centre), weights) ** 2
