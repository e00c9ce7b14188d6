"""The variance of a forecast that is due to what the model leaves out.

Noise can be propagated, and this cannot. It shows in three ways: the members disagree,
the forecast moves when the last fifth of the data is withheld, and that fifth is
missed. `python -m benchmarks.ablation` shows what each constant below does.
"""

import numpy as np

from ... import Array
from ..fit.linear_fit import Fit
from ..fit.noise_level import random_noise
from ..model import Model
from .backtest import EarlyFit
from .ensemble import Ensemble
from .run_forecast import training_variance

# The factors of the squared spread, move and miss. The first is for one series: members
# of n independent ones share less of their error, so it falls as 1 / n².
SPREAD, MOVE, MISS = 13.0, 0.8, 12.0
# Members run away, and the truth does not. Past this share of the signal's variance,
# the estimate grows only as this power of itself.
SATURATION, POWER = 0.025, 0.6
# A series that departs from a mixture of the others by this share is half independent.
_INDEPENDENT = 0.01
_MOST_RUNS = 16


def with_band(
    final: Ensemble,
    trial: Ensemble,
    fit: Fit,
    model: Model,
    early: EarlyFit,
    forecasts: Array,
) -> Ensemble:
    """`final`, with the band that `trial` and its held-out `forecasts` imply."""
    data, units, leads = fit.data, final.units, final.leads
    runs, times = few_of(np.arange(data.n_runs)), final.end + leads
    mean, spread = final.consensus(final.pasts[runs], leads, model.signal(times, runs))
    before, spread_before = trial.consensus(
        trial.pasts[runs], times - trial.end, early.signal(times, runs)
    )
    moves = np.mean(abs(mean - before) ** 2, axis=0) / units**2
    moves = np.cumsum(moves * np.diff(leads, prepend=0)[:, None], 0) / leads[:, None]
    # The level of a solver's error is a ceiling, which overstates the fit's errors.
    trust = np.full(
        len(leads), min(fit.scatter / model.noise, 1) if not random_noise(fit) else 1.0
    )
    if not final.continuations:
        # Noise alone moves a forecast by a few of its standard errors.
        explained = 9 * training_variance(model, times, runs[:1])[0] / units**2
        return final._replace(misses=(moves - explained).clip(min=0).T / 3, trust=trust)

    spread, spread_before = (
        _smoothed(own.mean(axis=0)) for own in (spread, spread_before)
    )
    reach = (leads / (final.end - early.end)).clip(min=0.3)[:, None]
    misses = MOVE * moves + MISS * _missed(fit, early, forecasts) / units**2 * reach
    # If the last fifth drew the members together, it cut the error in the same measure.
    shrinking = spread.mean(axis=1) / (spread_before.mean(axis=1) + 1e-300)
    misses *= shrinking.clip(max=1)[:, None]
    # Half of the spread is each run's own, and half is pooled over runs and leads.
    half = SPREAD / _n_independent(fit, runs, units) ** 2 / 2
    misses += half * spread

    total = (misses + half * spread).mean(axis=1)
    signal = np.mean(data.powers * (data.scales / units) ** 2)
    damping = (1 + total / (SATURATION * signal + 1e-300)) ** (POWER - 1)
    return final._replace(
        misses=misses.T * damping,
        widening=half * damping,
        trust=trust * damping * final.weights[0] / final.weights.sum(axis=0),
    )


def _n_independent(fit: Fit, runs: Array, units: Array) -> float:
    """How many series the channels of `runs` amount to; two populations are one."""
    signal = fit.modes.signal(fit.waves[0], runs) * fit.data.scales / units
    series = (signal - signal.mean(axis=0)).reshape(len(signal), -1)
    powers = np.linalg.svd(series, compute_uv=False) ** 2
    return max(np.sum(powers / (powers + _INDEPENDENT**2 * powers[0] + 1e-300)), 1)


def _missed(fit: Fit, early: EarlyFit, forecasts: Array) -> Array:
    """The mean square by which each channel's clean signal was."""
    data = fit.data
    is_late = data.kept & (data.times > early.end)[..., None]
    squares = np.sum(is_late * abs(data.values - forecasts) ** 2, axis=(0, 1))
    squares /= is_late.sum(axis=(0, 1)).clip(min=1)
    return less_noise(squares, random_noise(fit)) * data.scales**2


def less_noise(squares: Array, noise: float) -> Array:
    """The noise in held-out values is no forecast's fault."""
    return np.maximum(squares - noise, 0.3 * squares) + 0.01 * noise + 1e-300


def few_of(runs: Array) -> Array:
    """An evenly spread sample, which is enough for a mean."""
    return runs[:: -(-len(runs) // _MOST_RUNS)]


def _smoothed(values: Array) -> Array:
    """The mean over each lead and its two neighbours to either side."""
    index = np.arange(len(values))
    is_near = abs(index[:, None] - index) <= 2
    return is_near @ values / is_near.sum(axis=1, keepdims=True)
