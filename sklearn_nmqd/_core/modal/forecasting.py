"""Forecasting and denoising series of any length with a modal model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import Array
from .fitted_model import Model
from .measurements import equal_groups
from .run_posterior import Posterior
from .run_priors import Priors

# A posterior costs the cube of its times, so it takes at most twice this many: those
# nearest to what is asked for, and as many again from all over the series.
_MAX_TIMES = 500
_MAX_MEASUREMENTS = 6000
_MAX_RUNS = 200
_PIECE_SIZE = 2**21


class Forecast(NamedTuple):
    """`mean` and `variance` are (n_runs, n_steps, n_channels)."""

    mean: Array
    variance: Array
    is_outside: Array


def forecast(
    model: Model, series: Sequence[Array], n_steps: int, *, with_variance: bool
) -> Forecast:
    """Continue each series; the variance is left 0 unless it is asked for."""
    priors, shape = Priors(model), (len(series), n_steps, len(model.scales))
    mean, variance = np.empty(shape, dtype=series[0].dtype), np.zeros(shape)
    is_outside = np.empty(len(series), dtype=bool)
    for runs, values, measured in _batches(model, series):
        length = values.shape[1]
        times = _support(model, measured, measured[-_block_size(model) :])
        posterior = Posterior(priors, times, values[:, times])
        is_outside[runs], excess = _outside(model, posterior, length)
        for steps in _pieces(model, np.arange(n_steps), len(times)):
            where = np.ix_(runs, steps)
            mean[where] = posterior.mean(length + steps).T
            if with_variance:
                of_state = posterior.state_variance(length + steps) + excess[:, None]
                variance[where] = (
                    of_state + posterior.model_variance(length + steps)
                ).T
    mean *= model.scales
    variance *= model.scales**2
    if with_variance and model.rival:
        gaps = (
            abs(forecast(model.rival, series, n_steps, with_variance=False).mean - mean)
            ** 2
        )
        # Two forecasts cross now and then, so the gap so far counts too.
        variance += gaps + gaps.cumsum(axis=1) / np.arange(1, n_steps + 1)[:, None]
    return Forecast(mean, variance, is_outside)


def smooth(model: Model, series: Sequence[Array]) -> tuple[list[Array], Array]:
    """The expected clean series, gaps included, and which of them lie outside."""
    priors, clean = Priors(model), [np.empty_like(run) for run in series]
    is_outside = np.zeros(len(series), dtype=bool)
    for runs, values, measured in _batches(model, series):
        size = _block_size(model)
        blocks = np.array_split(
            measured, -(-len(measured) // size) if len(measured) > 2 * size else 1
        )
        edges = [0, *(block[0] for block in blocks[1:]), values.shape[1]]
        for block, start, stop in zip(blocks, edges, edges[1:], strict=False):
            times = _support(model, measured, block)
            posterior = Posterior(priors, times, values[:, times])
            is_outside[runs] |= _excess_misfit(model, posterior).any(axis=0)
            for piece in _pieces(model, np.arange(start, stop), len(times)):
                for run, signal in zip(runs, posterior.mean(piece).T, strict=True):
                    clean[run][piece] = signal * model.scales
    return clean, is_outside


def _batches(
    model: Model, series: Sequence[Array]
) -> Iterator[tuple[Array, Array, Array]]:
    """Runs with the same gaps: their indices, scaled values, and measured times."""
    for group in equal_groups(np.isnan(run) for run in series):
        measured = np.flatnonzero(~np.isnan(series[group[0]]).all(axis=1))
        for runs in np.array_split(group, -(-len(group) // _MAX_RUNS)):
            yield (
                runs,
                np.array([series[run] / model.scales for run in runs]).T,
                measured,
            )


def _block_size(model: Model) -> int:
    return int(np.clip(_MAX_MEASUREMENTS // len(model.scales), 10, _MAX_TIMES))


def _support(model: Model, measured: Array, block: Array) -> Array:
    others = np.setdiff1d(measured, block)
    count = min(len(others), _block_size(model))
    return np.union1d(block, others[np.linspace(0, len(others) - 1, count, dtype=int)])


def _pieces(model: Model, times: Array, n_measured: int) -> list[Array]:
    width = len(model.scales) * max(len(model.modes), n_measured, 32)
    return np.array_split(times, min(1 + len(times) * width // _PIECE_SIZE, len(times)))


def _excess_misfit(model: Model, posterior: Posterior) -> Array:
    """The misfit (n_channels, n_runs) where it is large beside noise and signal."""
    misfit = posterior.misfit()
    return misfit * (misfit > max(25 * model.noise, 0.01 * model.power))


def _outside(model: Model, posterior: Posterior, length: int) -> tuple[Array, Array]:
    """Which histories the training runs do not cover, and their excess misfit.

    Either the modes cannot reproduce the history, or it is no mixture of the training
    runs and is too short to make up for that.
    """
    excess = _excess_misfit(model, posterior)
    is_outside = excess.max(axis=0) > 0
    if (is_new := posterior.likeness < 0.5).any():
        ahead = length + np.unique(np.linspace(0, model.n_times / 4, 12, dtype=int))
        doubt = posterior.state_variance(ahead).mean(axis=(0, 1))
        is_outside |= is_new & (doubt > max(0.05 * model.power, 4 * model.noise))
    return is_outside, excess
