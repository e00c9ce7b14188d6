"""Frequencies that uneven times confuse: a line, and the side lobes of its peak."""

from dataclasses import replace
from itertools import product

import numpy as np

from ... import Array
from ...spectral_window import nearest_lobe
from ...stats.selection import model_probabilities
from .linear_fit import Fit, fit_amplitudes, fit_readout
from .mode_selection import settle
from .noise_level import NoiseRule
from .refinement import FULL_REFINEMENT

# The search goes on from any lobe that is within this chi-squared of the best.
_UNLIKELY = 6
_MOST_LINES, _MOST_HOPS = 4, 10


def on_best_lobes(fit: Fit, rule: NoiseRule) -> tuple[Fit, Array]:
    """Hop each strong line from lobe to lobe, and keep the one that fits best.

    Also returns, for each mode, the variance of its angular frequency over the lobes
    that were tried, each weighted by its likelihood.
    """
    data, modes, variances = fit.data, fit.modes, np.zeros(len(fit.modes))
    times, weights = data.times, data.weights.sum(axis=2)
    lines = np.flatnonzero(modes.mirror == 1 if modes.is_real else modes.exponents)
    strongest = np.argsort(-np.linalg.norm(modes.readout[:, lines], axis=0))
    for line in lines[strongest[:_MOST_LINES]]:
        rate = -fit.modes.exponents[line].real
        if not (gap := nearest_lobe(times, weights, rate, data.spacing)):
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


def _shifted(fit: Fit, line: int, shift: float, rule: NoiseRule) -> Fit:
    data, exponents = fit.data, fit.modes.exponents.copy()
    exponents[fit.modes.partner[line]] = exponents[line].conj() - 1j * shift
    exponents[line] = fit.modes.exponents[line] + 1j * shift
    trial = fit_readout(data, replace(fit.modes, exponents=exponents), fit.noise)
    trial = fit_readout(data, fit_amplitudes(data, trial.modes, fit.noise), fit.noise)
    return settle(trial, rule, FULL_REFINEMENT)
