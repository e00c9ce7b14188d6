"""Doubt about the model itself: rival forecasts, weighted by a back-test.

The best fit takes all that is smooth for signal, and all of that for lasting modes. If
so, it forecasts held-out data to within the noise, and needs no rivals. If it does not,
forecasts that take more for noise, and trust only the recent past, get their say.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import Array
from ..fit.even_grid import onto_even_grid, typical_length
from ..fit.linear_fit import Fit
from ..modes import Modes, waves_at
from .backtest import Backtest
from .continuation import Continuation, fit_continuations

_N_LEADS = 8
_FEWEST_TIMES = 10
_BEST_SHARE = 0.25
# The band, as calibrated on the tuning half of benchmarks.broad. Members share some of
# their error. Past the back-test, the misses grow at least as this power of the lead.
_WIDENING, _SHARED = 2, 0.3
_GROWTH, _FURTHEST = 1.5, 50


class Ensemble(NamedTuple):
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
        Past the end of the back-test, it is an estimate.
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

    def misses_at(self, leads: Array) -> Array:
        """In `units`, with shape (n_leads, n_channels)."""
        return _interpolated(self.misses, self.leads, leads).T

    def forecast(
        self, past: Array, leads: Array, best: Array, best_variance: Array
    ) -> tuple[Array, Array]:
        """The consensus and its variance; `best` is (n_runs, n_leads, n_channels)."""
        members = _members(
            self.continuations, past / self.units, leads / self.width, best / self.units
        )
        weights = _interpolated(self.weights, self.leads, leads)
        agreed, spread = _consensus(members, weights)
        doubt = _WIDENING * (spread + self.misses_at(leads))
        # One back-test says little of each channel, so they share some of their doubt.
        doubt += _SHARED * (doubt.mean(axis=2, keepdims=True) - doubt)
        share = (weights[0] / weights.sum(axis=0))[:, None]
        return agreed * self.units, doubt * self.units**2 + share * best_variance


class _Record:
    """The training runs on an even grid, in the `units` in which they are compared."""

    def __init__(self, fit: Fit) -> None:
        data = fit.data
        self.grid, self.units = onto_even_grid(fit, may_bin=True), _units(fit)
        self.factors = data.scales / self.units
        lengths = np.array(list(map(len, self.grid.series)))
        self.length = int(typical_length(lengths))
        times = self.grid.start + self.grid.width * np.arange(lengths.max())
        residuals = np.where(data.kept, fit.residual * self.factors, np.nan)
        runs = self._signal(fit.modes, times), residuals.swapaxes(0, 1), data.times.T
        self.series = [
            with_residual(own, times, left, at)[:n]
            for own, left, at, n in zip(*runs, lengths, strict=True)
        ]
        self.whole = np.flatnonzero(lengths >= self.length)
        self.values = np.array([self.series[k][: self.length] for k in self.whole])

    def forecasts(
        self, best: Modes, rivals: Sequence[Continuation], n_seen: int, steps: Array
    ) -> Array:
        """Of every member, for the whole runs, at `steps` past `n_seen` times."""
        times = self.grid.start + self.grid.width * (n_seen - 1 + steps)
        signal = self._signal(best, times)[self.whole]
        return _members(rivals, self.values[:, :n_seen], steps, signal)

    def _signal(self, modes: Modes, times: Array) -> Array:
        waves = waves_at(modes.exponents, times)
        return modes.signal(waves).swapaxes(0, 1) * self.factors


def build_ensemble(fit: Fit, backtest: Backtest | None) -> Ensemble | None:
    """The ensemble, unless the back-test confirms the best fit."""
    if backtest is None or backtest.confirms(fit):
        return None
    record = _Record(fit)
    grid, length = record.grid, record.length
    n_seen = min(int((backtest.end - grid.start) / grid.width) + 1, length - 1)
    if n_seen < _FEWEST_TIMES:
        return None
    n_held, held_out = length - n_seen, record.values[:, n_seen:]
    near = np.unique(np.geomspace(min(3, n_held), n_held, _N_LEADS).round().astype(int))
    far = np.unique((n_held * np.geomspace(1, _FURTHEST, 40)).round())[1:]
    steps, leads = np.append(np.arange(1, n_held + 1), far), np.append(near, far)
    noises = fit.noise * record.factors[:, None] ** 2

    rivals = fit_continuations([run[:n_seen] for run in record.series], n_seen)
    trials = record.forecasts(backtest.fit.modes, rivals, n_seen, steps)
    squares = np.mean(abs(trials[:, :, :n_held] - held_out) ** 2, axis=(1, 3))
    errors = _up_to_each_lead(squares, near, noises.mean())
    weights = np.sqrt(errors.min(axis=0) / errors)
    # The rivals are much alike, so the best fit counts for a share of them; and for
    # all of them together, if it only just failed.
    weights[0] *= len(weights) * (_BEST_SHARE + 1 / backtest.doubt(fit))
    trial, _ = _consensus(trials, _interpolated(weights, near, steps))

    # Where the data end, the trial is judged by the forecast that has seen them all.
    rivals = fit_continuations(record.series, length)
    finals = record.forecasts(fit.modes, rivals, length, far - n_held)
    final, _ = _consensus(finals, _interpolated(weights, near, far - n_held))
    squares = np.mean(abs(trial - np.hstack([held_out, final])) ** 2, axis=0).T
    misses = _up_to_each_lead(squares[:, :n_held], near, noises)
    revised = np.cumsum(squares * np.diff(steps, prepend=0), axis=1)[:, n_held:] / far
    grown = misses[:, -1:] * (far / n_held) ** _GROWTH
    return Ensemble(
        rivals,
        grid.width,
        fit.data.duration - 1,
        record.units,
        grid.width * leads,
        _interpolated(weights, near, leads),
        np.hstack([misses, np.maximum(grown, revised)]),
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
