"""Frequencies that uneven times confuse: a line, and the side lobes of its peak."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import fft

from ... import Array
from ...stats.selection import model_probabilities
from .linear_fit import Fit, fit_amplitudes, fit_readout
from .mode_selection import settle
from .noise_level import NoiseRule
from .refinement import FULL_REFINEMENT

# A lobe that fits under half of what its line does is never taken for it.
_LOWEST_LOBE = np.sqrt(0.5)
# The search goes on from any lobe that is within this chi-squared of the best.
_UNLIKELY = 6
_MOST_LINES, _MOST_HOPS = 4, 10


def on_best_lobes(fit: Fit, rule: NoiseRule) -> tuple[Fit, Array]:
    """Hop each strong line from lobe to lobe, and keep the one that fits best.

    Also returns, for each mode, the variance of its angular frequency over the lobes
    that were tried, each weighted by its likelihood.
    """
    modes, variances = fit.modes, np.zeros(len(fit.modes))
    lines = np.flatnonzero(modes.mirror == 1 if modes.is_real else modes.exponents)
    strongest = np.argsort(-np.linalg.norm(modes.readout[:, lines], axis=0))
    for line in lines[strongest[:_MOST_LINES]]:
        if not (gap := _nearest_lobe(fit, fit.modes.exponents[line].real)):
            continue
        trials = {0: fit}
        for _ in range(_MOST_HOPS):
            least = min(own.rss for own in trials.values()) + _UNLIKELY * fit.noise
            likely = [lobe for lobe, own in trials.items() if own.rss <= least]
            for lobe, side in product(likely, (-1, 1)):
                if lobe + side not in trials:
                    trials[lobe + side] = _shifted(trials[lobe], line, side * gap, rule)
        fit = min(trials.values(), key=lambda own: own.rss)
        shares = model_probabilities([own.rss / fit.noise for own in trials.values()])
        offsets = [
            (own.modes.exponents - fit.modes.exponents)[line].imag
            for own in trials.values()
        ]
        variances[[line, modes.partner[line]]] = shares @ np.square(offsets)
    return fit, variances


def _nearest_lobe(fit: Fit, growth: float) -> float:
    """The angular frequency of the first high peak of the spectral window, or 0."""
    data = fit.data
    width = max(data.spacing / 2, data.duration / 2**16)
    count = int(data.duration / width) + 1
    weights = data.deposit(data.weights, 0, width, count).sum(axis=(1, 2))
    weights *= np.exp((2 * growth * width * np.arange(count)).clip(min=-90))
    window = abs(fft.rfft(weights, 8 * count))[: 2 * count] / (weights.sum() or 1)
    inner = window[1:-1]
    peaks = (inner > window[:-2]) & (inner >= window[2:]) & (inner > _LOWEST_LOBE)
    return 2 * np.pi * (1 + peaks.argmax()) / (8 * count * width) * peaks.any()


def _shifted(fit: Fit, line: int, shift: float, rule: NoiseRule) -> Fit:
    data, exponents = fit.data, fit.modes.exponents.copy()
    exponents[fit.modes.partner[line]] = exponents[line].conj() - 1j * shift
    exponents[line] = fit.modes.exponents[line] + 1j * shift
    trial = fit_readout(data, replace(fit.modes, exponents=exponents), fit.noise)
    trial = fit_readout(data, fit_amplitudes(data, trial.modes, fit.noise), fit.noise)
    return settle(trial, rule, FULL_REFINEMENT)
