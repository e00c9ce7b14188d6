"""From series to a modal model: the whole fit of `MarkovianEmbedding`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import Array
from ..hankel.subspace import Subspace
from .first_guess import auto_depth, first_fit, typical_length
from .fitted_model import Model
from .gaps import fill_gaps, has_gaps, interpolate_gaps, interpolation_error, stretches
from .linear_fit import Fit, fit_readout
from .measurements import Record
from .mode_selection import select_modes
from .noise import CLEAN, channel_scales, is_varying, relative_scales
from .parameter_errors import estimate_uncertainty, pool_decay_rates, residual_variance
from .refinement import FULL_REFINEMENT, refine
from .roughness import find_outlier, noisiest_stretch, roughness
from .sketch import sketch

_MAX_REFILLS = 8
# With fewer values than this, only a fit can show whether the noise is even.
_SMALL = 600


class Identification(NamedTuple):
    """A model, and what it was found from.

    `scatter` is the noise that the residual implies, in the units of `sigma`.
    `outlier` is the run and the time of a stray value.
    """

    model: Model
    fit: Fit
    subspace: Subspace
    sigma: float
    scatter: float
    is_clean: bool
    depth: int
    outlier: tuple[int, int] | None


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
    raw = Record(series)
    misses = roughness(raw)
    pieces, scales, level = _prepare(series, raw, misses, depth, sigma)
    if list(map(len, pieces)) != list(raw.lengths):
        depth = min(depth, auto_depth(pieces))
    record = Record([run / scales for run in series])
    varying = is_varying(np.concatenate(series))
    fit, subspace = first_fit(
        record, [piece / scales for piece in pieces], depth, level, rank
    )

    def leftover(fit: Fit) -> float:
        return max(
            residual_variance(fit, varying) or fit.noise, record.rounding_variance
        )

    is_clean = min(fit.noise, leftover(fit)) < CLEAN**2 * record.peak_power
    if is_clean or rank is not None:
        # What a simulation leaves over is not noise, and modes that chase it do harm.
        fit = refine(record, fit.modes, fit.noise, FULL_REFINEMENT)
    else:
        fit = select_modes(fit)
        if level is None and leftover(fit) < 0.7 * fit.noise:
            fit = select_modes(fit_readout(record, fit.modes, leftover(fit)))
    noise = leftover(fit) if level is None else max(leftover(fit), fit.noise)
    scatter = float(np.sqrt(leftover(fit) / record.numbers_per_entry) * varying.any())
    if sigma is None:
        sigma = min(scatter, subspace.cut.sigma) if is_clean else scatter

    modes = (fit if is_clean else pool_decay_rates(fit)).modes.by_lifetime()
    uncertainty = estimate_uncertainty(fit_readout(record, modes, noise))
    power = max(record.peak_power, noise)
    model = Model(modes, uncertainty, scales, noise, power, typical_length(series))
    return Identification(
        model, fit, subspace, sigma, scatter, is_clean, depth, find_outlier(raw, misses)
    )


def _prepare(
    series: Sequence[Array],
    record: Record,
    misses: Array,
    depth: int,
    sigma: float | None,
) -> tuple[Sequence[Array], Array, float | None]:
    """Pieces without gaps, scales that even the noise, and its level if known."""
    ones, is_gapped = np.ones(record.n_channels), has_gaps(series)
    simple = None
    pieces: Sequence[Array]
    if is_gapped or (sigma is None and _may_be_uneven(record, misses)):
        simple = sketch(series, record, misses)
    if simple and (is_gapped or simple.is_uneven):
        pieces = fill_gaps(series, simple.signals, 0)
        if sigma is not None:
            return pieces, ones, sigma
        varying = is_varying(np.concatenate(series))
        sigmas = np.sqrt(simple.variances[varying] / record.numbers_per_entry)
        level = np.linalg.norm(sigmas) / np.sqrt(max(len(sigmas), 1))
        return pieces, relative_scales(sigmas, varying), float(level)
    pieces = _refilled_stretches(series, depth) if is_gapped else series
    return pieces, _scales(pieces) if sigma is None else ones, sigma


def _may_be_uneven(record: Record, misses: Array) -> bool:
    return record.values.size < _SMALL or noisiest_stretch(misses)[1]


def _scales(series: Sequence[Array]) -> Array:
    depth = auto_depth(series)
    return channel_scales([run for run in series if len(run) > depth], depth)


def _refilled_stretches(series: Sequence[Array], depth: int) -> list[Array]:
    """Cut out long gaps, and refill short ones from fits until those settle."""
    parts = stretches(series)
    filled = fill_gaps(series, interpolate_gaps(series), interpolation_error(series))
    pieces, noise = [filled[run][times] for run, times in parts], np.inf
    depth = min(depth, auto_depth(pieces))
    for _ in range(_MAX_REFILLS):
        scales = _scales(pieces)
        record = Record([run / scales for run in series])
        fit, _ = first_fit(
            record, [piece / scales for piece in pieces], depth, None, None
        )
        guesses = record.series(fit.modes.signal(record.n_times) * scales)
        filled = fill_gaps(series, guesses, np.sqrt(fit.noise) * scales)
        pieces = [filled[run][times] for run, times in parts]
        if fit.noise > 0.9 * noise:
            break
        noise = fit.noise
    return pieces
