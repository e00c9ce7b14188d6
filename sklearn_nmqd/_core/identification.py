"""From series to a modal model: the whole fit of `MarkovianEmbedding`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import Array
from .hankel import Hankel
from .linear_fit import Fit, fit_readout
from .memory import require_memory
from .model import Model
from .noise import CLEAN, channel_scales, is_varying
from .record import Record
from .refinement import FULL_REFINEMENT, QUICK_REFINEMENT, refine
from .selection import modes_from_windows, select_modes
from .subspace import MEMORY_ADVICE, Subspace, principal_subspace
from .threshold import ThresholdRule
from .uncertainty import estimate_uncertainty, pool_decay_rates, residual_variance

_MAX_REFILLS = 8


class Identification(NamedTuple):
    """A model, and what it was found from.

    `scatter` is the noise that the residual implies, in the units of `sigma`.
    """

    model: Model
    fit: Fit
    subspace: Subspace
    sigma: float
    scatter: float
    is_clean: bool
    depth: int


def auto_depth(series: Sequence[Array]) -> int:
    """A third to a half of the typical length, within limits of cost.

    In that range it makes the matrix of windows square, which holds the most modes.
    """
    n_runs, n_channels = len(series), series[0].shape[1]
    share = np.clip(n_runs / (n_runs + n_channels), 1 / 3, 1 / 2)
    depth = int(share * np.median([len(run) for run in series]))
    return max(min(depth, 500, max(8000 // n_channels, 10)), 1)


def identify(
    series: Sequence[Array], depth: int, sigma: float | None, rank: int | None
) -> Identification:
    """Fit the modal model; `sigma` and `rank` are found from the data if None."""
    found = _identify(series, depth, sigma, rank)
    if not found.is_clean:
        return found
    # Without noise the error comes from cutting an endless spectrum short, which no
    # residual shows. How much the last tenth of the data changed the forecast does.
    shorter = [run[: len(run) - max(len(run) // 10, 2)] for run in series]
    shorter = [
        run for run in shorter if len(run) > 1 and not np.isnan(run).all(axis=0).any()
    ]
    if not shorter:
        return found
    rival = _identify(shorter, min(depth, auto_depth(shorter)), sigma, None).model
    return found._replace(model=replace(found.model, rival=rival))


def _identify(
    series: Sequence[Array], depth: int, sigma: float | None, rank: int | None
) -> Identification:
    filled = _fill_gaps(series, depth)
    scales = _scales(filled) if sigma is None else np.ones(series[0].shape[1])
    fit, subspace = _first_fit(series, filled, scales, depth, sigma, rank)
    record, varying = fit.record, is_varying(np.concatenate(series))

    def leftover(fit: Fit) -> float:
        return max(
            residual_variance(fit, varying) or fit.noise, _rounding_variance(record)
        )

    is_clean = min(fit.noise, leftover(fit)) < CLEAN**2 * record.peak_power
    if is_clean or rank is not None:
        # What a simulation leaves over is not noise, and modes that chase it do harm.
        fit = refine(record, fit.modes, fit.noise, FULL_REFINEMENT)
    else:
        fit = select_modes(fit)
        if sigma is None and leftover(fit) < 0.7 * fit.noise:
            fit = select_modes(fit_readout(record, fit.modes, leftover(fit)))
    noise = leftover(fit) if sigma is None else max(leftover(fit), fit.noise)
    numbers_per_entry = 1 if fit.modes.is_real else 2
    scatter = float(np.sqrt(leftover(fit) / numbers_per_entry) * varying.any())
    if sigma is None:
        sigma = min(scatter, subspace.cut.sigma) if is_clean else scatter

    modes = (fit if is_clean else pool_decay_rates(fit)).modes.by_lifetime()
    uncertainty = estimate_uncertainty(fit_readout(record, modes, noise))
    power, n_times = max(record.peak_power, noise), int(np.median(record.lengths))
    model = Model(modes, uncertainty, scales, noise, power, n_times)
    return Identification(model, fit, subspace, sigma, scatter, is_clean, depth)


def _scales(series: Sequence[Array]) -> Array:
    depth = auto_depth(series)
    return channel_scales([run for run in series if len(run) > depth], depth)


def _rounding_variance(record: Record) -> float:
    return float(max(16 * np.finfo(float).eps * abs(record.values).max(), 1e-100) ** 2)


def _first_fit(
    series: Sequence[Array],
    filled: Sequence[Array],
    scales: Array,
    depth: int,
    sigma: float | None,
    rank: int | None,
) -> tuple[Fit, Subspace]:
    """The published method on `filled`, then a few steps towards the best fit."""
    record = Record([run / scales for run in series])
    hankel = Hankel([run / scales for run in filled if len(run) > depth], depth)
    subspace = principal_subspace(ThresholdRule(hankel, sigma, rank))
    noise = subspace.cut.sigma**2 * (2 if hankel.is_complex else 1)
    if sigma is None:  # What fills the gaps is free of noise.
        noise /= record.counts.sum() / (record.lengths.sum() * record.n_channels)
    noise = max(noise, _rounding_variance(record))
    require_memory(
        subspace.cut.rank * (8 * hankel.shape[0] + 150 * record.n_times),
        f"Fitting {subspace.cut.rank:,} modes to runs of {record.n_times:,} times",
        MEMORY_ADVICE,
    )
    modes = modes_from_windows(record, hankel, subspace, noise, rank)
    return refine(record, modes, noise, QUICK_REFINEMENT), subspace


def _fill_gaps(series: Sequence[Array], depth: int) -> Sequence[Array]:
    """Windows need whole series: interpolate, then let each fit refill the gaps."""
    if not any(np.isnan(run).any() for run in series):
        return series
    filled = interpolate_gaps(series)
    noise = np.inf
    for _ in range(_MAX_REFILLS):
        scales = _scales(filled)
        fit, _ = _first_fit(series, filled, scales, depth, None, None)
        guesses = fit.record.series(fit.modes.signal(fit.record.n_times) * scales)
        filled = [
            np.where(np.isnan(run), guess, run)
            for run, guess in zip(series, guesses, strict=True)
        ]
        if fit.noise > 0.9 * noise:
            break
        noise = fit.noise
    return filled


def interpolate_gaps(series: Sequence[Array]) -> list[Array]:
    """Bridge NaN with straight lines; a channel that a run lacks gets its mean."""
    means = np.ma.masked_invalid(np.concatenate(series)).mean(axis=0).filled(0)
    return [np.column_stack(list(map(_interpolate, run.T, means))) for run in series]


def _interpolate(values: Array, default: complex) -> Array:
    times = np.flatnonzero(~np.isnan(values))
    if not times.size:
        return np.full_like(values, default)
    return np.interp(np.arange(len(values)), times, values[times])
