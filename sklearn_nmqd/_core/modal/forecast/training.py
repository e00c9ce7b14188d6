"""Make the ensemble, and weigh its members by the back-test."""

import numpy as np

from ... import Array
from ..fit.even_grid import onto_even_grid, typical_length
from ..fit.linear_fit import Fit
from ..fit.noise_level import random_noise
from ..model import Model
from .backtest import Backtest, EarlyFit, score
from .band import few_of, less_noise, with_band
from .continuation import fit_continuations
from .ensemble import Ensemble, window_of, with_residual
from .limit import with_limit

# The best fit counts for this share of the members, which are much alike. Those in
# which several runs share their limit are few, and count this many times over.
_BEST_SHARE, _SHARED_LIMIT = 0.25, 12
# The leads at which the band is measured, in lengths of the runs.
_LEADS = np.append(np.geomspace(0.01, 20, 40), [100, 1e3, 1e4])


class _Record:
    """The training runs on an even grid, in the `units` in which they are compared."""

    def __init__(self, fit: Fit, model: Model, is_large: bool) -> None:
        data, self.model, self.units = fit.data, model, _units(fit)
        self._is_large = is_large
        self.grid = grid = onto_even_grid(fit.data, fit.modes, may_bin=True)
        self.lengths = np.array(list(map(len, grid.series)))
        self.length = int(typical_length(self.lengths))
        self.times = grid.start + grid.width * np.arange(self.lengths.max())
        self._at = data.times.T
        residuals = data.residual(model.modes, data.waves(model.modes.exponents))
        residuals = np.where(data.kept, residuals * data.scales, np.nan)
        self._residuals = residuals.swapaxes(0, 1)
        self.series = self.values(self.times) / self.units

    def values(self, times: Array) -> Array:
        runs = zip(self.model.signal(times), self._residuals, self._at, strict=True)
        return np.array([with_residual(own, times, left, at) for own, left, at in runs])

    def with_members(self, ensemble: Ensemble, n_seen: int | None = None) -> Ensemble:
        """`ensemble`, with continuations of the first `n_seen` times or of all."""
        model, width = self.model, self.grid.width
        series = [
            run[:n][:n_seen] for run, n in zip(self.series, self.lengths, strict=True)
        ]
        members = fit_continuations(
            series,
            n_seen or self.length,
            len(model.modes),
            model.has_intercept,
            self._is_large,
        )
        end = self.times[n_seen - 1] if n_seen else ensemble.end
        pasts = self.values(window_of(members, width, end))
        return ensemble._replace(
            continuations=members, width=width, end=end, pasts=pasts
        )


def train_ensemble(
    fit: Fit, model: Model, early: EarlyFit, is_large: bool
) -> tuple[Ensemble, Backtest]:
    """Two ensembles with the same weights: of all the data, and of the early part."""
    data = fit.data
    final = trial = _best_fit_alone(fit, model)
    if early.is_refuted:
        record = _Record(fit, model, is_large)
        n_seen = min(int(np.sum(record.times <= early.end)), record.length - 1)
        if n_seen >= 10:
            trial = record.with_members(final, n_seen)
            final = record.with_members(final)
            errors = _errors(trial, record, n_seen, early, fit)
            weights = _weights(errors, final, early.excess)
            final, trial = (own._replace(weights=weights) for own in (final, trial))
            if data.is_faint(fit.noise):
                final = final._replace(starts=record.values(np.zeros(1))[:, 0])
    forecasts = _held_out_forecasts(fit, trial, early)
    final = with_band(final, trial, fit, model, early, forecasts)
    if trial.continuations:  # With hindsight, the last value would pass for a forecast.
        weights = trial.weights * (np.arange(len(trial.weights)) != 1)[:, None]
        forecasts = _held_out_forecasts(fit, trial._replace(weights=weights), early)
    return with_limit(final, model), score(data, early, forecasts)


def _best_fit_alone(fit: Fit, model: Model) -> Ensemble:
    data = fit.data
    leads, end = data.duration * _LEADS, data.duration - 1
    return Ensemble(
        continuations=[],
        width=1.0,
        end=end,
        units=_units(fit),
        starts=model.signal(np.zeros(1))[:, 0],
        pasts=model.signal(np.array([end])),
        leads=leads,
        weights=np.outer([1, 0], np.ones(len(leads))),
        misses=np.zeros((data.n_channels, len(leads))),
        widening=np.zeros(len(leads)),
        trust=np.ones(len(leads)),
        limit=np.zeros(data.n_channels),
        limit_variance=np.zeros(data.n_channels),
        settling=np.inf,
    )


def _units(fit: Fit) -> Array:
    """One for all channels, unless some are too small to be of the same kind."""
    data = fit.data
    sizes = np.sqrt(data.powers) * data.scales
    units = np.where(data.varying, np.minimum(30 * sizes, sizes.max()), sizes.max())
    return np.where(units > 0, units, 1)


def _errors(
    trial: Ensemble, record: _Record, n_seen: int, early: EarlyFit, fit: Fit
) -> Array:
    """The root-mean-square error of each member in the back-test."""
    runs = few_of(np.flatnonzero(record.lengths >= record.length))
    times = record.times[n_seen : record.length]
    best = early.signal(times, runs)
    members = trial.members(trial.pasts[runs])(times - trial.end, best)
    squares = abs(members - record.series[runs, n_seen : record.length]) ** 2
    noise = random_noise(fit) * float(np.mean((fit.data.scales / trial.units) ** 2))
    return np.sqrt(less_noise(squares.mean(axis=(1, 2, 3)), noise))


def _weights(errors: Array, final: Ensemble, excess: float) -> Array:
    """One over each member's error, times what its kind counts for."""
    # The members in which several runs share their limit come last.
    ranks = final.continuations[-1].ranks[: None if len(final.pasts) > 1 else 0]
    end = len(errors) - len(ranks)
    # One depth's lead over the others is luck, which the longer runs do not repeat.
    by_depth = errors[2:end].reshape(-1, len(final.continuations[0].ranks))
    errors[2:end] = errors[2:end].clip(min=np.sort(by_depth.min(axis=1))[:2].max())
    weights = errors.min() / errors
    # Levels of noise that give those the same rank give one member, which counts once.
    weights[end:] *= _SHARED_LIMIT / (ranks[:, None] == ranks).sum(axis=0)
    # If the best fit only just failed, it counts for all of the members together.
    weights[0] *= len(weights) * (_BEST_SHARE + 1 / excess)
    return np.outer(weights, np.ones(len(final.leads)))


def _held_out_forecasts(fit: Fit, trial: Ensemble, early: EarlyFit) -> Array:
    """Laid out and scaled as the values of the fit."""
    data = fit.data
    forecasts = np.zeros_like(data.values)
    for index, clock in enumerate(data.clocks):
        runs = np.flatnonzero(data.clock_of == index)
        rows = np.flatnonzero(clock > early.end)
        best = early.signal(clock[rows], runs)
        mean, _ = trial.consensus(trial.pasts[runs], clock[rows] - trial.end, best)
        forecasts[np.ix_(rows, runs)] = mean.swapaxes(0, 1) / data.scales
    return forecasts
